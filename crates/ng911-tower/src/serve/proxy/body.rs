use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use h2::RecvStream;
use http::Request;
use http::header::EXPECT;
use http_body::{Body, Frame, SizeHint};
use hyper::body::Incoming;
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tower::BoxError;

use crate::serve::drain::{DRAIN_BYTES, drain_body};

/// A request's body. If it is dropped before its end, a bounded amount of the rest is discarded.
///
/// A client that expects `100 Continue` gets it when this is first read.
#[derive(Debug)]
pub struct RequestBody {
    source: Option<Source>,
    /// Is there while the client waits for `100 Continue`.
    invitation: Option<Invitation>,
}

#[derive(Debug)]
enum Invitation {
    /// hyper sends it when the body is read.
    Http1,
    Http2(oneshot::Sender<()>),
}

impl RequestBody {
    /// Wraps the body that hyper gave.
    pub fn from_http1(request: Request<Incoming>) -> Request<Self> {
        let invitation = expects_continue(&request).then_some(Invitation::Http1);
        request.map(|body| Self {
            source: Some(Source::Http1(body)),
            invitation,
        })
    }

    /// The receiver is told when to send `100 Continue`.
    pub(super) fn from_http2(
        request: Request<RecvStream>,
    ) -> (Request<Self>, Option<oneshot::Receiver<()>>) {
        let (sender, receiver) = expects_continue(&request).then(oneshot::channel).unzip();
        let request = request.map(|stream| Self {
            source: Some(Source::Http2(stream)),
            invitation: sender.map(Invitation::Http2),
        });
        (request, receiver)
    }
}

impl Body for RequestBody {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        if let Some(Invitation::Http2(sender)) = self.invitation.take() {
            _ = sender.send(());
        }
        let Some(source) = &mut self.source else {
            return Poll::Ready(None);
        };

        let frame = ready!(Pin::new(source).poll_frame(cx));
        if frame.is_none() {
            self.source = None;
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.source.as_ref().is_none_or(Source::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        match &self.source {
            Some(Source::Http1(body)) => body.size_hint(),
            _ if self.is_end_stream() => SizeHint::with_exact(0),
            _ => SizeHint::default(),
        }
    }
}

impl Drop for RequestBody {
    fn drop(&mut self) {
        // In these cases hyper says `Connection: close`, which is better than reading.
        let would_invite = matches!(self.invitation, Some(Invitation::Http1));
        let is_too_long = self.size_hint().lower() > DRAIN_BYTES as u64;
        if self.is_end_stream() || would_invite || is_too_long {
            return;
        }

        if let (Some(source), Ok(runtime)) = (self.source.take(), Handle::try_current()) {
            runtime.spawn(drain_body(source));
        }
    }
}

#[derive(Debug)]
enum Source {
    Http1(Incoming),
    Http2(RecvStream),
}

impl Body for Source {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let stream = match self.get_mut() {
            Self::Http1(body) => return Pin::new(body).poll_frame(cx).map_err(Into::into),
            Self::Http2(stream) => stream,
        };

        if let Some(data) = ready!(stream.poll_data(cx)).transpose()? {
            stream.flow_control().release_capacity(data.len())?;
            return Poll::Ready(Some(Ok(Frame::data(data))));
        }
        let trailers = ready!(stream.poll_trailers(cx))?;
        Poll::Ready(trailers.map(Frame::trailers).map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        match self {
            Self::Http1(body) => body.is_end_stream(),
            Self::Http2(stream) => stream.is_end_stream(),
        }
    }
}

fn expects_continue<B>(request: &Request<B>) -> bool {
    let expectation = request.headers().get(EXPECT);
    expectation.is_some_and(|value| value.as_bytes().eq_ignore_ascii_case(b"100-continue"))
}
