pub(crate) use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU32, Ordering};
pub(crate) use std::time::Duration;

use bytes::BytesMut;
pub(crate) use ng911_sip::*;
pub(crate) use ng911_testkit::{Spec, TestPki, soon};
pub(crate) use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tokio_util::codec::Decoder;

pub(crate) const SOS: &str = "urn:service:sos";

/// A request of call `call`, from tag `a` unless `tags` says otherwise.
pub(crate) fn draft(method: &str, uri: &str, call: &str, tags: (&str, &str)) -> Builder<Request> {
    static BRANCH: AtomicU32 = AtomicU32::new(1);
    let number = BRANCH.fetch_add(1, Ordering::Relaxed);
    let to = if tags.1.is_empty() {
        String::new()
    } else {
        format!(";tag={}", tags.1)
    };
    Request::builder(method.parse().unwrap(), uri)
        .header("Via", format!("SIP/2.0/TLS a.test;branch=z9hG4bK{number}"))
        .header("From", format!("<sip:a@a.test>;tag={}", tags.0))
        .header("To", format!("<sip:b@b.test>{to}"))
        .header("Call-ID", call)
        .header("CSeq", format!("{number} {method}"))
}

pub(crate) fn request(method: &str, uri: &str) -> Request {
    draft(method, uri, "call", ("a", "")).build().unwrap()
}

pub(crate) fn within(method: &str, call: &str, tags: (&str, &str)) -> Request {
    draft(method, "sip:b@b.test", call, tags).build().unwrap()
}

/// Feeds `chunks` to a codec one by one.
pub(crate) fn decode<'a>(
    codec: &mut Codec,
    chunks: impl IntoIterator<Item = &'a [u8]>,
) -> Result<Vec<Vec<u8>>, FrameError> {
    let (mut buffer, mut frames) = (BytesMut::new(), Vec::new());
    for chunk in chunks {
        buffer.extend_from_slice(chunk);
        while let Some(frame) = codec.decode(&mut buffer)? {
            frames.push(match frame {
                Frame::Message(message) => message.as_bytes().to_vec(),
                _ => b"ping".to_vec(),
            });
        }
    }
    Ok(frames)
}

/// Emergency calls from anyone, and element state for ESRPs.
pub(crate) fn border() -> Router {
    let state = Route::new()
        .method(Method::SUBSCRIBE)
        .event("emergency-ElementState");
    Router::new()
        .route(
            Route::new().method(Method::INVITE).uri(SOS),
            RequireLayer::new(Requirement::anyone()),
        )
        .route(state, RequireLayer::any_role([Role::ESRP]))
}

/// Answers 200 to what its router lets through, 486 if that has `Busy`, and hands each request on.
pub(crate) struct Server {
    pub(crate) pki: TestPki,
    pub(crate) address: SocketAddr,
    pub(crate) passed: mpsc::UnboundedReceiver<Request>,
}

impl Server {
    pub(crate) async fn start(router: Router, limits: Limits) -> Self {
        let pki = TestPki::new().unwrap();
        let (pass, passed) = mpsc::unbounded_channel();
        let service = service_fn(move |request: Request| {
            let is_busy = request.headers().get("Busy").is_some();
            let reply = request.reply(if is_busy {
                StatusCode::BUSY_HERE
            } else {
                StatusCode::OK
            });
            _ = pass.send(request);
            async { Ok::<_, Infallible>(reply) }
        });
        let acceptor = pki
            .element([Role::PSAP])
            .unwrap()
            .acceptor()
            .optional_certificate(true);
        let (listener, address) = bind().await;
        let server = serve(listener, acceptor, router.layer(service));
        tokio::spawn(server.endpoint(Endpoint::with_limits(limits)).into_future());
        Self {
            pki,
            address,
            passed,
        }
    }

    pub(crate) async fn border() -> Self {
        Self::start(border(), Limits::default()).await
    }

    pub(crate) async fn caller(&self, role: Role) -> Link {
        dial(&self.pki.element([role]).unwrap(), self.address).await
    }

    pub(crate) async fn anonymous(&self) -> Link {
        dial(&self.pki.trust().unwrap().build().unwrap(), self.address).await
    }

    pub(crate) async fn raw(&self) -> tls::TlsStream {
        let connector = self.pki.element([Role::ESRP]).unwrap().connector();
        connector.connect("localhost", self.address).await.unwrap()
    }
}

pub(crate) async fn bind() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

/// A link whose own end answers 200 to everything.
pub(crate) async fn dial(tls: &Ng911Tls, address: SocketAddr) -> Link {
    let (link, incoming) = Endpoint::new()
        .dial(&tls.connector(), "localhost", address)
        .await
        .unwrap();
    let agree = async |request: Request| Ok::<_, Infallible>(request.reply(StatusCode::OK));
    tokio::spawn(incoming.serve(service_fn(agree)));
    link
}

pub(crate) async fn ask(link: &Link, request: Request) -> Response {
    soon(link.request(request).await.unwrap().last())
        .await
        .unwrap()
}

pub(crate) async fn status(link: &Link, request: Request) -> u16 {
    ask(link, request).await.status().as_u16()
}

/// Places a call, and gives the callee's tag.
pub(crate) async fn call(link: &Link, id: &str) -> String {
    let answer = ask(link, draft("INVITE", SOS, id, ("a", "")).build().unwrap()).await;
    assert_eq!(answer.status(), StatusCode::OK);
    answer.headers().to_tag().unwrap().to_owned()
}

pub(crate) fn warning(response: &Response) -> String {
    response.headers().get("Warning").unwrap().into_owned()
}

/// Our end of a link in memory, for tests that move the clock.
pub(crate) struct Wire(tokio::io::DuplexStream, pub(crate) Link, Incoming);

impl Wire {
    pub(crate) fn new() -> Self {
        Self::to(&Endpoint::new())
    }

    pub(crate) fn to(endpoint: &Endpoint) -> Self {
        let (theirs, ours) = tokio::io::duplex(1 << 16);
        let (link, incoming) = endpoint.plain_link(ours);
        Self(theirs, link, incoming)
    }

    /// Returns once our end has let go of the link.
    pub(crate) async fn close(self) {
        let Self(mut theirs, link, incoming) = self;
        link.close();
        drop((link, incoming));
        soon(theirs.read_to_end(&mut Vec::new())).await.unwrap();
    }

    /// Whether it arrives as a request inside a dialog.
    pub(crate) async fn receive(&mut self, message: impl Into<Message>) -> bool {
        self.0.write_all(message.into().as_bytes()).await.unwrap();
        matches!(self.2.next().await.unwrap(), Message::Request(request) if request.is_in_dialog())
    }
}

pub(crate) fn tagged(request: &Request, status: u16, tag: &str) -> Response {
    let reply = request
        .reply(StatusCode::new(status).unwrap())
        .unwrap()
        .edit()
        .remove("To");
    reply
        .header("To", format!("<sip:b@b.test>;tag={tag}"))
        .build()
        .unwrap()
}

/// Moves tokio's clock on, in a test that otherwise runs in real time over sockets.
pub(crate) async fn skip(time: Duration) {
    tokio::time::pause();
    tokio::time::advance(time).await;
    tokio::time::resume();
}
