use std::net::SocketAddr;
use std::sync::Arc;
pub(crate) use std::time::Duration;

use axum::Router;
use axum::extract::WebSocketUpgrade;
use axum::routing::get;
use http_body_util::BodyExt;
pub(crate) use ng911_testkit::{Channel, Credential, Fault, Spec, TestPki, eventually, soon};
pub(crate) use ng911_tower::tls::{Acceptor, HandshakeError, Limits};
pub(crate) use ng911_tower::*;
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, oneshot};
use tokio::task::JoinHandle;

pub(crate) const HOUR: Duration = Duration::from_secs(3600);

pub(crate) struct Server {
    pub(crate) address: SocketAddr,
    /// `/slow` adds a permit here when it starts, and then waits for one on `release`.
    pub(crate) entered: Arc<Semaphore>,
    pub(crate) release: Arc<Semaphore>,
    pub(crate) stop: oneshot::Sender<()>,
    pub(crate) task: JoinHandle<std::io::Result<()>>,
}

impl Server {
    pub(crate) async fn start(acceptor: Acceptor) -> Self {
        let (entered, release) = (Arc::new(Semaphore::new(0)), Arc::new(Semaphore::new(0)));
        let gates = (entered.clone(), release.clone());
        let slow = move || async move {
            gates.0.add_permits(1);
            gates.1.acquire().await.unwrap().forget();
            "done"
        };
        let echo = async |upgrade: WebSocketUpgrade| {
            upgrade.on_upgrade(async |mut socket| {
                while let Some(Ok(message)) = socket.recv().await {
                    _ = socket.send(message).await;
                }
            })
        };
        let app = Router::new()
            .route(
                "/whoami",
                get(async |peer: Peer| format!("{peer} {}", peer.status())),
            )
            .route(
                "/open",
                get(async |peer: Option<Peer>| peer.is_some().to_string()),
            )
            .route(
                "/esrp",
                get("routed").layer(RequireLayer::any_role([Role::ESRP, Role::BCF])),
            )
            .route(
                "/confirmed",
                get("sure").layer(RequireLayer::new(Requirement::confirmed())),
            )
            .route("/slow", get(slow))
            .route(
                "/echo",
                get(echo).layer(RequireLayer::any_role([Role::ESRP])),
            );

        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (address, (stop, stopped)) = (listener.local_addr().unwrap(), oneshot::channel());
        let server =
            serve(listener, acceptor, app).with_graceful_shutdown(async { _ = stopped.await });
        Self {
            address,
            entered,
            release,
            stop,
            task: tokio::spawn(server.shutdown_grace(HOUR).into_future()),
        }
    }

    pub(crate) fn uri(&self, path: &str) -> http::Uri {
        format!("https://localhost:{}{path}", self.address.port())
            .parse()
            .unwrap()
    }

    pub(crate) async fn get(&self, client: &Client, path: &str) -> (u16, String) {
        read(soon(client.get(self.uri(path))).await.unwrap()).await
    }

    /// A request that has reached its handler and waits there.
    pub(crate) async fn in_flight(&self, client: &Client) -> JoinHandle<Option<(u16, String)>> {
        let response = client.get(self.uri("/slow"));
        let task = tokio::spawn(async { Some(read(response.await.ok()?).await) });
        soon(self.entered.acquire()).await.unwrap().forget();
        task
    }
}

pub(crate) async fn read<B: http_body::Body<Error: std::fmt::Debug>>(
    response: http::Response<B>,
) -> (u16, String) {
    let status = response.status().as_u16();
    (
        status,
        String::from_utf8(
            response
                .into_body()
                .collect()
                .await
                .unwrap()
                .to_bytes()
                .into(),
        )
        .unwrap(),
    )
}

/// A client for HTTP/1.1 and one for HTTP/2.
pub(crate) fn clients(tls: &Ng911Tls) -> [Client; 2] {
    [
        Client::new(HttpsConnector::new(tls.connector()).http1_only()),
        Client::new(tls.connector()),
    ]
}

pub(crate) fn element(pki: &TestPki, spec: Spec) -> (Credential, Ng911Tls) {
    let credential = pki.issue(spec).unwrap();
    let mut limits = Limits::default();
    (limits.expiry_grace, limits.handshake_timeout) = (24 * HOUR, HOUR);
    let tls = pki
        .tls(&credential)
        .unwrap()
        .wait(HOUR)
        .limits(limits)
        .build()
        .unwrap();
    (credential, tls)
}

pub(crate) fn esrp() -> Spec {
    Spec::element("esrp.test", [Role::ESRP]).owner("state.test")
}

pub(crate) fn psap() -> Spec {
    Spec::element("psap.test", [Role::PSAP])
}
