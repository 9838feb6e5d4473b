//! Plain hyper on both sides, with your own accept loop and no framework.

use std::convert::Infallible;

use http::{Request, Response};
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::{client::legacy::Client, service::TowerToHyperService};
use ng911_testkit::TestPki;
use ng911_tower::{HttpsConnector, RequireLayer, Role};
use tower::ServiceBuilder;

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let pki = TestPki::new()?;
    let tcp = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("https://{}/", tcp.local_addr()?);
    let mut listener = pki.element([Role::PSAP])?.acceptor().listen(tcp);
    tokio::spawn(async move {
        loop {
            let stream = listener.accept().await;
            let (info, peer) = (stream.info(), stream.peer().cloned());
            let service = ServiceBuilder::new()
                .map_request(move |mut request: Request<Incoming>| {
                    request.extensions_mut().insert(info);
                    peer.clone()
                        .and_then(|peer| request.extensions_mut().insert(peer));
                    request
                })
                .layer(RequireLayer::any_role([Role::ESRP]))
                .service_fn(async |_| Ok::<_, Infallible>(Response::new("hello".to_owned())));
            let (io, service) = (TokioIo::new(stream), TowerToHyperService::new(service));
            tokio::spawn(hyper::server::conn::http1::Builder::new().serve_connection(io, service));
        }
    });

    for (role, expected) in [(Role::ESRP, 200), (Role::LIS, 403)] {
        let connector = HttpsConnector::new(pki.element([&role])?.connector());
        let client = Client::builder(TokioExecutor::new()).build::<_, String>(connector);
        let response = client.get(url.parse()?).await?;
        println!("{role}: {}", response.status());
        assert_eq!(response.status(), expected);
    }
    Ok(())
}

#[test]
fn runs() -> anyhow::Result<()> {
    main()
}
