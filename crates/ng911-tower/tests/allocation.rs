//! This replaces the allocator, so it is a program of its own.
#![allow(clippy::unwrap_used)]

use std::convert::Infallible;
use std::future::ready;

use futures_util::FutureExt;
use http::{Request, Response};
use ng911_testkit::TestPki;
use ng911_tower::{Peer, RequireLayer, Requirement, Role, Rule, Rules, RulesLayer};
use tower::{Layer, Service, service_fn};

/// The status of a request from `peer`, and whether the decision allocated.
fn call<S, B>(service: &mut S, peer: &Peer) -> (u16, bool)
where
    S: Service<Request<()>, Response = Response<B>, Error = Infallible>,
{
    let mut status = 0;
    let mut count = || {
        let request = Request::get("/rule-99/.well-known/jo@psap.test?a=%20");
        let request = request.extension(peer.clone()).body(()).unwrap();
        let call = || {
            let response = service.call(request).now_or_never().unwrap();
            status = response.unwrap().status().as_u16();
        };
        allocation_counter::measure(call).count_total
    };

    // The first call after new evidence works the status out again.
    let fewest = (0..3).map(|_| count()).min().unwrap();
    (status, fewest > 0)
}

#[tokio::test]
async fn an_allowed_request_allocates_nothing() {
    let pki = TestPki::new().unwrap();
    let requirement = Requirement::any_id(["other.test"])
        .or(Requirement::any_role([Role::BCF, Role::ESRP]))
        .and(Requirement::id_within(["state.test"]));
    let rules = (0..100).map(|n| Rule::new(&format!("/rule-{n}"), requirement.clone()).unwrap());

    let inner = service_fn(|_: Request<()>| ready(Ok::<_, Infallible>(Response::new(()))));
    let mut table = RulesLayer::new(Rules::new(rules)).layer(inner);
    let mut single = RequireLayer::new(requirement).layer(inner);

    for (role, expected) in [(Role::ESRP, (200, false)), (Role::LIS, (403, true))] {
        let peer = pki.peer([role]).await.unwrap();
        assert_eq!(call(&mut single, &peer), expected);
        assert_eq!(call(&mut table, &peer), expected);
    }
}
