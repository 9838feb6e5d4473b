pub(crate) use std::net::SocketAddr;

use axum::extract::{ConnectInfo, Request, WebSocketUpgrade};
use axum::routing::any;
use http_body_util::BodyExt;
pub(crate) use ng911_gateway::{Config, Gateway};
use ng911_testkit::{KeyKind, Manifest};
pub(crate) use ng911_testkit::{TestPki, eventually, soon};
pub(crate) use ng911_tls::{HandshakeError, Ng911Tls};
pub(crate) use ng911_tower::{Client, HttpsConnector};
pub(crate) use tokio::io::{AsyncReadExt, AsyncWriteExt};
pub(crate) use tokio::net::TcpListener;

pub(crate) const HEAD: &str = "[trust]\nanchors = ['anchors.pem']\n\
                               [identity]\ncertificate = 'psap.pem'\nkey = 'psap.key'\n";

/// A test PKI in a folder, where a configuration file can be written.
pub(crate) struct Site {
    pub(crate) pki: TestPki,
    pub(crate) folder: tempfile::TempDir,
}

impl Site {
    pub(crate) fn new() -> Self {
        let manifest = Manifest::standard()
            .unwrap()
            .only(&["psap", "esrp", "lis", "foreign"]);
        let pki = TestPki::options()
            .key_kind(KeyKind::P256)
            .build(&manifest)
            .unwrap();
        let folder = tempfile::tempdir().unwrap();
        pki.save(folder.path(), None).unwrap();
        Self { pki, folder }
    }

    pub(crate) fn write(&self, text: impl AsRef<[u8]>) -> std::path::PathBuf {
        let path = self.folder.path().join("gateway.toml");
        std::fs::write(&path, text).unwrap();
        path
    }

    pub(crate) async fn start(&self, rest: &str) -> Gateway {
        Gateway::start(Config::load(self.write(format!("{HEAD}{rest}")), None).unwrap())
            .await
            .unwrap()
    }

    pub(crate) fn tls(&self, name: &str) -> Ng911Tls {
        self.pki
            .tls(&self.pki.get(name).unwrap())
            .unwrap()
            .build()
            .unwrap()
    }

    pub(crate) fn client(&self, name: &str) -> Client {
        Client::new(self.tls(name).connector())
    }
}

pub(crate) async fn bind() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

/// Answers with the request as it arrived. `/ws` echoes messages, and `/stream` the body.
pub(crate) async fn mirror() -> SocketAddr {
    let describe = async |ConnectInfo(from): ConnectInfo<SocketAddr>, request: Request| {
        let (head, body) = request.into_parts();
        let body = body.collect().await.unwrap();
        let fields = head
            .headers
            .iter()
            .chain(body.trailers().into_iter().flatten());
        let fields: String = fields
            .map(|(n, v)| format!("{n}: {}\n", v.to_str().unwrap()))
            .collect();
        let body = String::from_utf8(body.to_bytes().into()).unwrap();
        format!("{} {}\n{fields}from: {from}\n{body}", head.method, head.uri)
    };
    let echo = async |upgrade: WebSocketUpgrade| {
        upgrade.on_upgrade(async |mut socket| {
            while let Some(Ok(message)) = socket.recv().await {
                _ = socket.send(message).await;
            }
        })
    };
    let app = axum::Router::new()
        .route("/ws", any(echo))
        .route("/stream", any(async |body: axum::body::Body| body))
        .fallback(describe);
    let (listener, address) = bind().await;
    let app = app.into_make_service_with_connect_info::<SocketAddr>();
    tokio::spawn(axum::serve(listener, app).into_future());
    address
}

/// `/admin` for ESRPs, and the rest for any member.
pub(crate) fn http_section(upstream: SocketAddr, extra: &str) -> String {
    format!(
        "[[http]]\nlisten = '127.0.0.1:0'\nupstream = '{upstream}'\nwhoami = '/whoami'\n{extra}\n\
         [[http.route]]\npath = '/admin'\nany_role = ['ESRP']\n\
         [[http.route]]\npath = '/'\nmethods = ['GET', 'post']\nallow = 'member'\n"
    )
}

pub(crate) async fn get(client: &Client, gateway: &Gateway, path: &str) -> (u16, String) {
    let uri = format!("https://{}{path}", gateway.addresses("http")[0])
        .parse()
        .unwrap();
    let (head, body) = soon(client.get(uri)).await.unwrap().into_parts();
    (
        head.status.as_u16(),
        String::from_utf8(body.collect().await.unwrap().to_bytes().into()).unwrap(),
    )
}

/// Sends bytes that no client library would. The request must close its connection.
pub(crate) async fn raw(tls: &Ng911Tls, gateway: &Gateway, request: &str) -> String {
    let connector = tls.connector();
    exchange(
        connector
            .connect("localhost", gateway.addresses("http")[0])
            .await
            .unwrap(),
        request,
    )
    .await
}

pub(crate) async fn plain_get(address: SocketAddr, path: &str) -> String {
    let request = format!("GET {path} HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n");
    exchange(
        tokio::net::TcpStream::connect(address).await.unwrap(),
        &request,
    )
    .await
}

async fn exchange(mut io: impl AsyncReadExt + AsyncWriteExt + Unpin, request: &str) -> String {
    io.write_all(request.as_bytes()).await.unwrap();
    io.flush().await.unwrap();
    let mut response = Vec::new();
    _ = soon(io.read_to_end(&mut response)).await;
    String::from_utf8(response).unwrap()
}

pub(crate) fn field<'a>(text: &'a str, name: &str) -> Vec<&'a str> {
    text.lines()
        .filter_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
        .collect()
}
