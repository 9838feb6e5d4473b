//! One HTTP/2 connection.
//!
//! A stream whose request is unfinished is reset as soon as hyper drops it, and curl then loses the
//! answer. The service owns the request's body, so we cannot read the rest. Instead we keep the
//! stream for a while, and h2 discards what arrives, up to the stream's window.

use std::cell::Cell;
use std::collections::VecDeque;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::FutureExt;
use http::{Request, Response};
use http_body::{Body, Frame, SizeHint};
use hyper::body::Incoming;
use hyper::rt::Executor;
use hyper::server::conn::http2::Builder;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use ng911_tls::TlsStream;
use parking_lot::Mutex;
use pin_project_lite::pin_project;
use tokio::sync::oneshot;
use tokio::time::timeout;
use tower::BoxError;

use super::drain::DRAIN_TIME;
use super::intake::{Lifetime, drive, yield_once};
use super::pause::{Pause, ends_upload};

pub(super) const PING_INTERVAL: Duration = Duration::from_secs(60);
/// What a client may send before we read it, on a stream and on its connection.
pub(super) const WINDOW: u32 = 1 << 20;
/// How many answered streams one connection keeps.
const KEPT_STREAMS: usize = 64;

tokio::task_local! {
    /// Whether this task's stream has sent its whole answer to a request with a body.
    static IS_WORTH_KEEPING: Cell<bool>;
    /// Whether its answer is an error, and the client may still be sending.
    static MUST_BE_WHOLE: Cell<bool>;
}

pub(super) fn spawn<S, B>(stream: TlsStream, service: S, lifetime: Lifetime)
where
    S: Service<Request<Incoming>, Response = Response<B>> + Send + 'static,
    S::Future: Send + 'static,
    S::Error: Into<BoxError> + Send + 'static,
    B: Body<Data: Send, Error: Into<BoxError>> + Send + 'static,
{
    let has_asked = Arc::new(AtomicBool::new(false));
    let asks = has_asked.clone();
    let service = service_fn(move |request: Request<Incoming>| {
        asks.store(true, Ordering::Relaxed);
        let to_upload = !request.body().is_end_stream();
        service.call(request).then(move |outcome| async move {
            let response = outcome?;
            if to_upload && ends_upload(response.status()) {
                // hyper queues the answer in this task's next step, which is then exclusive.
                _ = MUST_BE_WHOLE.try_with(|flag| flag.set(true));
                yield_once().await;
            }
            Ok::<_, S::Error>(response.map(|body| Answer::new(body, to_upload)))
        })
    });

    let shared = Arc::<Shared>::default();
    let connection = Builder::new(Streams(Arc::downgrade(&shared)))
        .timer(TokioTimer::new())
        .keep_alive_interval(PING_INTERVAL)
        .initial_stream_window_size(WINDOW)
        .initial_connection_window_size(WINDOW)
        .serve_connection(TokioIo::new(stream), service);
    let mut connection = Box::pin(connection);

    tokio::spawn(async move {
        let header_timeout = lifetime.header_timeout;
        let stop = pin!(lifetime.ended());
        let serving = pin!(drive(&mut connection, stop, |connection| {
            connection.as_mut().graceful_shutdown();
        }));
        let mut serving = pin!(shared.pause.run(serving));

        // Pings begin only after the client's preface, which may never come.
        let is_open = timeout(header_timeout, &mut serving).await.is_err();
        if is_open && has_asked.load(Ordering::Relaxed) {
            _ = serving.await;
        }
    });
}

/// What a connection's streams share, for as long as it lasts.
#[derive(Default)]
struct Shared {
    pause: Pause,
    /// A stream is kept until its sender here is dropped. The oldest is first.
    kept: Mutex<VecDeque<oneshot::Sender<()>>>,
}

/// Runs each of a connection's streams in a task.
#[derive(Clone)]
struct Streams(Weak<Shared>);

impl Streams {
    async fn run(self, mut stream: Pin<Box<impl Future<Output = ()>>>) {
        poll_fn(|cx| {
            let mut step = || stream.as_mut().poll(cx);
            match MUST_BE_WHOLE.with(Cell::take).then(|| self.0.upgrade()) {
                Some(Some(shared)) => shared.pause.exclusively(step),
                _ => step(),
            }
        })
        .await;

        if IS_WORTH_KEEPING.with(Cell::get) {
            _ = timeout(DRAIN_TIME, self.keep()).await;
        }
    }

    fn keep(&self) -> oneshot::Receiver<()> {
        let (sender, released) = oneshot::channel();
        if let Some(shared) = self.0.upgrade() {
            let mut kept = shared.kept.lock();
            if kept.len() == KEPT_STREAMS {
                kept.pop_front();
            }
            kept.push_back(sender);
        }
        released
    }
}

impl<F: Future<Output = ()> + Send + 'static> Executor<F> for Streams {
    fn execute(&self, stream: F) {
        let task = self.clone().run(Box::pin(stream));
        let task = MUST_BE_WHOLE.scope(Cell::new(false), task);
        tokio::spawn(IS_WORTH_KEEPING.scope(Cell::new(false), task));
    }
}

pin_project! {
    /// A response's body that is dropped at its end, so that a kept stream holds nothing of the
    /// service's.
    struct Answer<B> {
        #[pin]
        body: Option<B>,
        to_upload: bool,
    }
}

impl<B: Body> Answer<B> {
    fn new(body: B, to_upload: bool) -> Self {
        let body = (!body.is_end_stream()).then_some(body);
        if body.is_none() {
            note_end(to_upload);
        }
        Self { body, to_upload }
    }
}

impl<B: Body> Body for Answer<B> {
    type Data = B::Data;
    type Error = B::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<B::Data>, B::Error>>> {
        let mut this = self.project();
        let Some(mut body) = this.body.as_mut().as_pin_mut() else {
            return Poll::Ready(None);
        };

        let frame = ready!(body.as_mut().poll_frame(cx)).transpose()?;
        if frame.as_ref().is_none_or(Frame::is_trailers) || body.is_end_stream() {
            this.body.set(None);
            note_end(*this.to_upload);
        }
        Poll::Ready(frame.map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_none()
    }

    fn size_hint(&self) -> SizeHint {
        self.body
            .as_ref()
            .map_or(SizeHint::with_exact(0), Body::size_hint)
    }
}

fn note_end(to_upload: bool) {
    _ = IS_WORTH_KEEPING.try_with(|flag| flag.set(to_upload));
}
