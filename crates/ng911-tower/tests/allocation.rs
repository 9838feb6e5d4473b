//! This replaces the allocator, so it is a program of its own.
#![allow(clippy::unwrap_used)]

use std::convert::Infallible;
use std::future::ready;

use futures_util::FutureExt;
use http::{Request, Response};
use ng911_testkit::TestPki;
use ng911_tower::{RequireLayer, Requirement, Role};
use tower::{Layer, Service, service_fn};

#[tokio::test]
async fn an_allowed_request_allocates_nothing() {
    let pki = TestPki::new().unwrap();
    let requirement =
        Requirement::any_role([Role::BCF, Role::ESRP]).and(Requirement::id_within(["state.test"]));
    let inner = service_fn(|_: Request<()>| ready(Ok::<_, Infallible>(Response::new(()))));
    let mut service = RequireLayer::new(requirement).layer(inner);

    for (role, status) in [(Role::ESRP, 200), (Role::LIS, 403)] {
        let peer = pki.peer([role]).await.unwrap();
        let mut count = || {
            let request = Request::builder().extension(peer.clone()).body(()).unwrap();
            let call = || {
                assert_eq!(
                    service
                        .call(request)
                        .now_or_never()
                        .unwrap()
                        .unwrap()
                        .status(),
                    status
                )
            };
            allocation_counter::measure(call).count_total
        };
        // The first call after new evidence works the status out again.
        let fewest = (0..3).map(|_| count()).min().unwrap();
        assert_eq!(fewest == 0, status == 200, "{fewest} allocations");
    }
}
