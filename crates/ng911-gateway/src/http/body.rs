use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::{Body as _, Frame, SizeHint};
use hyper::body::Incoming;
use ng911_tower::internal::RequestBody;
use tower::BoxError;

use super::headers::{is_forgeable, remove_if};
use crate::upstream::Lease;

/// A body that streams through, or a short one of our own.
#[derive(Default)]
pub(super) struct Body {
    source: Source,
    /// Set whenever a frame passes.
    progress: Option<Arc<AtomicBool>>,
}

#[derive(Default)]
enum Source {
    #[default]
    Ended,
    Text(Bytes),
    Request(RequestBody),
    /// The lease goes back to its pool once the body has been read to its end.
    Response(Incoming, Option<Lease<Body>>),
}

impl Body {
    pub(super) fn text(text: impl Into<Bytes>) -> Self {
        Self::new(Source::Text(text.into()))
    }

    pub(super) fn request(body: RequestBody) -> Self {
        Self::new(Source::Request(body))
    }

    pub(super) fn response(body: Incoming, lease: Option<Lease<Self>>) -> Self {
        Self::new(Source::Response(body, lease))
    }

    pub(super) fn watch(&mut self) -> Option<Arc<AtomicBool>> {
        self.progress = (!self.is_end_stream()).then(Arc::default);
        self.progress.clone()
    }

    fn new(source: Source) -> Self {
        let mut body = Self {
            source,
            progress: None,
        };
        if body.is_end_stream() {
            body.end();
        }
        body
    }

    fn end(&mut self) {
        if let Source::Response(_, Some(lease)) = std::mem::take(&mut self.source) {
            lease.release();
        }
    }
}

impl http_body::Body for Body {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let mut frame = match &mut self.source {
            Source::Ended => None,
            Source::Text(text) => Some(Frame::data(std::mem::take(text))),
            Source::Request(body) => ready!(Pin::new(body).poll_frame(cx)).transpose()?,
            Source::Response(body, _) => ready!(Pin::new(body).poll_frame(cx)).transpose()?,
        };

        if let Some(trailers) = frame.as_mut().and_then(Frame::trailers_mut) {
            remove_if(trailers, is_forgeable);
        }
        if let Some(progress) = &self.progress {
            progress.store(true, Ordering::Relaxed);
        }
        if frame.as_ref().is_none_or(Frame::is_trailers) || self.is_end_stream() {
            self.end();
        }
        Poll::Ready(frame.map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        match &self.source {
            Source::Ended => true,
            Source::Text(text) => text.is_empty(),
            Source::Request(body) => body.is_end_stream(),
            Source::Response(body, _) => body.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match &self.source {
            Source::Ended => SizeHint::with_exact(0),
            Source::Text(text) => SizeHint::with_exact(text.len() as u64),
            Source::Request(body) => body.size_hint(),
            Source::Response(body, _) => body.size_hint(),
        }
    }
}
