use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::{Frame, SizeHint};
use hyper::body::Incoming;

use super::headers::{is_forgeable, remove_if};
use crate::upstream::Lease;

/// A body that streams through, or a short one of our own.
#[derive(Default)]
pub(super) struct Body {
    stream: Option<Incoming>,
    text: Option<Bytes>,
    /// Goes back to its pool once the stream has been read to its end.
    lease: Option<Lease<Self>>,
    /// Set whenever a frame passes.
    progress: Option<Arc<AtomicBool>>,
}

impl Body {
    pub(super) fn text(text: impl Into<Bytes>) -> Self {
        Self {
            text: Some(text.into()),
            ..Self::default()
        }
    }

    pub(super) fn stream(stream: Incoming, lease: Option<Lease<Self>>) -> Self {
        let mut body = Self {
            stream: Some(stream),
            lease,
            ..Self::default()
        };
        body.release_at_end(false);
        body
    }

    pub(super) fn watch(&mut self) -> Option<Arc<AtomicBool>> {
        self.progress = self.stream.is_some().then(Arc::default);
        self.progress.clone()
    }

    fn release_at_end(&mut self, has_ended: bool) {
        if has_ended
            || self
                .stream
                .as_ref()
                .is_some_and(http_body::Body::is_end_stream)
        {
            self.stream = None;
            self.lease.take().into_iter().for_each(Lease::release);
        }
    }
}

impl http_body::Body for Body {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        let Some(stream) = &mut self.stream else {
            return Poll::Ready(self.text.take().map(|text| Ok(Frame::data(text))));
        };
        let mut frame = ready!(Pin::new(stream).poll_frame(cx)).transpose()?;
        if let Some(trailers) = frame.as_mut().and_then(Frame::trailers_mut) {
            remove_if(trailers, is_forgeable);
        }
        self.progress
            .iter()
            .for_each(|progress| progress.store(true, Ordering::Relaxed));
        self.release_at_end(frame.is_none());
        Poll::Ready(frame.map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.stream.is_none() && self.text.is_none()
    }

    fn size_hint(&self) -> SizeHint {
        let length = self.text.as_ref().map_or(0, Bytes::len) as u64;
        self.stream
            .as_ref()
            .map_or(SizeHint::with_exact(length), Incoming::size_hint)
    }
}
