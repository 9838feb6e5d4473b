//! Turns the plain 403 of the `Peer` extractor into the answer that a layer would give.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use http::header::CONTENT_TYPE;
use http::{HeaderValue, Request, Response, StatusCode};
use http_body::Body;
use ng911_tls::{ConnectionInfo, Rejection};
use pin_project_lite::pin_project;

use crate::denial::{ResponseBody, answer};

/// All that the answer depends on.
pub(super) struct Watch {
    rejection: Rejection,
    content_type: Option<HeaderValue>,
    explains: bool,
}

impl Watch {
    pub(super) fn new<B>(request: &mut Request<B>, info: ConnectionInfo) -> Self {
        let rejection = Rejection::default();
        request.extensions_mut().insert(rejection.clone());
        Self {
            rejection,
            content_type: request.headers().get(CONTENT_TYPE).cloned(),
            explains: info.explains_denials,
        }
    }

    /// Leaves alone the answer of a handler that has dealt with the rejection itself.
    fn replace<B>(&self, response: &mut Response<ResponseBody<B>>)
    where
        ResponseBody<B>: Body,
    {
        let is_extractors = response.status() == StatusCode::FORBIDDEN
            && response.body().size_hint().exact() == Some(Rejection::TEXT.len() as u64);
        let Some(denial) = self.rejection.denial().filter(|_| is_extractors) else {
            return;
        };

        // Headers that the service's other layers have added stay.
        let (head, body) = answer(self.content_type.as_ref(), denial, self.explains).into_parts();
        *response.status_mut() = head.status;
        *response.body_mut() = body;
        response.headers_mut().remove(http::header::CONTENT_LENGTH);
        response.headers_mut().extend(head.headers);
    }
}

pin_project! {
    /// The service's future. A member is never rejected, and so has no `watch`.
    pub(super) struct Watched<F> {
        #[pin]
        pub(super) future: F,
        pub(super) watch: Option<Watch>,
    }
}

impl<F, B, E> Future for Watched<F>
where
    F: Future<Output = Result<Response<ResponseBody<B>>, E>>,
    ResponseBody<B>: Body,
{
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        let mut response = ready!(this.future.poll(cx))?;
        if let Some(watch) = this.watch {
            watch.replace(&mut response);
        }
        Poll::Ready(Ok(response))
    }
}
