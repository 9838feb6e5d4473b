//! The answer on one HTTP/2 stream.

use std::error::Error;
use std::future::poll_fn;
use std::iter::successors;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use h2::server::SendResponse;
use h2::{Reason, SendStream};
use http::header::{CONTENT_LENGTH, DATE};
use http::{HeaderMap, Response, StatusCode};
use http_body::{Body, Frame};
use tokio::sync::oneshot;
use tokio::time::timeout;
use tower::BoxError;

use crate::serve::pause::{Pause, ends_upload};

/// How much of an error's body its head waits for, and for how long.
const ERROR_BYTES: usize = 32 << 10;
const ERROR_WAIT: Duration = Duration::from_millis(250);

pub(super) struct Exchange {
    pub(super) reply: SendResponse<Bytes>,
    /// Completes when the client should get `100 Continue`.
    pub(super) invited: Option<oneshot::Receiver<()>>,
    /// Is there if the request has a body.
    pub(super) upload: Option<Arc<Pause>>,
    pub(super) is_head: bool,
}

impl Exchange {
    pub(super) async fn run<B, E>(
        mut self,
        response: impl Future<Output = Result<Response<B>, E>> + Unpin,
    ) where
        B: Body<Data = Bytes, Error: Into<BoxError>>,
        E: Into<BoxError>,
    {
        if let Err(error) = self.answer(response).await {
            tracing::debug!(target: "ng911::http", %error, "stream ended");
            self.reply.send_reset(reason_for(&*error));
        }
    }

    async fn answer<B, E>(
        &mut self,
        mut response: impl Future<Output = Result<Response<B>, E>> + Unpin,
    ) -> Result<(), BoxError>
    where
        B: Body<Data = Bytes, Error: Into<BoxError>>,
        E: Into<BoxError>,
    {
        let (head, body) = poll_fn(|cx| {
            let outcome = Pin::new(&mut response).poll(cx).map_err(Into::into);
            self.poll_invitation(cx)?;
            if outcome.is_pending() {
                check_reset(self.reply.poll_reset(cx))?;
            }
            outcome
        })
        .await?
        .into_parts();
        drop(response);

        let mut head = Response::from_parts(head, ());
        complete_head(&mut head, &body)?;
        if self.is_head || body.is_end_stream() {
            return Ok(self.reply.send_response(head, true).map(drop)?);
        }

        let mut body = pin!(body);
        let (mut stream, mut has_ended) = match self.upload.take() {
            Some(pause) if ends_upload(head.status()) => {
                let start = gather(body.as_mut()).await?;
                pause.exclusively(|| self.send_start(head, start))?
            }
            _ => self.send_start(head, Vec::new())?,
        };

        while !has_ended {
            let piece = poll_fn(|cx| {
                check_reset(stream.poll_reset(cx))?;
                Piece::poll(body.as_mut(), cx)
            });
            let piece = piece.await?;
            if piece.length() > 0 {
                await_capacity(&mut stream).await?;
            }
            has_ended = piece.is_last();
            piece.send(&mut stream)?;
        }
        Ok(())
    }

    /// Also says whether that was the whole answer.
    fn send_start(
        &mut self,
        head: Response<()>,
        pieces: Vec<Piece>,
    ) -> Result<(SendStream<Bytes>, bool), h2::Error> {
        let has_ended = pieces.last().is_some_and(Piece::is_last);
        let mut stream = self.reply.send_response(head, false)?;
        for piece in pieces {
            piece.send(&mut stream)?;
        }
        Ok((stream, has_ended))
    }

    fn poll_invitation(&mut self, cx: &mut Context<'_>) -> Result<(), h2::Error> {
        let Some(Poll::Ready(outcome)) = self.invited.as_mut().map(|one| Pin::new(one).poll(cx))
        else {
            return Ok(());
        };
        self.invited = None;

        if outcome.is_ok() {
            let mut interim = Response::new(());
            *interim.status_mut() = StatusCode::CONTINUE;
            self.reply.send_informational(interim)?;
        }
        Ok(())
    }
}

/// Adds what hyper's server would.
fn complete_head(head: &mut Response<()>, body: &impl Body) -> Result<(), BoxError> {
    let headers = head.headers_mut();
    if !headers.contains_key(DATE) {
        headers.insert(DATE, httpdate::fmt_http_date(SystemTime::now()).try_into()?);
    }
    if let Some(length @ 1..) = body.size_hint().exact() {
        headers
            .entry(CONTENT_LENGTH)
            .or_insert_with(|| length.into());
    }
    Ok(())
}

/// Part of a response's body.
enum Piece {
    Data(Bytes),
    LastData(Bytes),
    Trailers(HeaderMap),
}

impl Piece {
    fn poll(
        mut body: Pin<&mut impl Body<Data = Bytes, Error: Into<BoxError>>>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Self, BoxError>> {
        let frame = ready!(body.as_mut().poll_frame(cx));
        let frame = frame.transpose().map_err(Into::<BoxError>::into)?;

        Poll::Ready(Ok(match frame.map(Frame::into_data) {
            None => Self::LastData(Bytes::new()),
            Some(Ok(data)) if body.is_end_stream() => Self::LastData(data),
            Some(Ok(data)) => Self::Data(data),
            Some(Err(frame)) => Self::Trailers(frame.into_trailers().unwrap_or_default()),
        }))
    }

    fn length(&self) -> usize {
        match self {
            Self::Data(data) | Self::LastData(data) => data.len(),
            Self::Trailers(_) => 0,
        }
    }

    fn is_last(&self) -> bool {
        !matches!(self, Self::Data(_))
    }

    fn send(self, stream: &mut SendStream<Bytes>) -> Result<(), h2::Error> {
        match self {
            Self::Data(data) => stream.send_data(data, false),
            Self::LastData(data) => stream.send_data(data, true),
            Self::Trailers(trailers) => stream.send_trailers(trailers),
        }
    }
}

/// Takes the start of an error's body, which is usually all of it.
async fn gather(
    mut body: Pin<&mut impl Body<Data = Bytes, Error: Into<BoxError>>>,
) -> Result<Vec<Piece>, BoxError> {
    let (mut pieces, mut length) = (Vec::new(), 0);
    let take = async {
        while length < ERROR_BYTES && !pieces.last().is_some_and(Piece::is_last) {
            let piece = poll_fn(|cx| Piece::poll(body.as_mut(), cx)).await?;
            length += piece.length().max(1);
            pieces.push(piece);
        }
        Ok::<_, BoxError>(())
    };

    timeout(ERROR_WAIT, take).await.unwrap_or(Ok(()))?;
    Ok(pieces)
}

/// h2 buffers whatever it is given, so a slow client must hold the next chunk back.
async fn await_capacity(stream: &mut SendStream<Bytes>) -> Result<(), h2::Error> {
    stream.reserve_capacity(1);
    while stream.capacity() == 0 {
        let granted = poll_fn(|cx| stream.poll_capacity(cx)).await;
        granted.ok_or(Reason::CANCEL)??;
    }
    Ok(())
}

/// Fails if the client has given up on the stream.
fn check_reset(reset: Poll<Result<Reason, h2::Error>>) -> Result<(), h2::Error> {
    match reset {
        Poll::Ready(reason) => Err(reason?.into()),
        Poll::Pending => Ok(()),
    }
}

/// An upstream's cancellation is passed on, since gRPC gives it a status of its own.
fn reason_for(error: &(dyn Error + 'static)) -> Reason {
    let mut causes = successors(Some(error), |&error| error.source());
    match causes.find_map(|cause| cause.downcast_ref::<h2::Error>()?.reason()) {
        Some(Reason::CANCEL) => Reason::CANCEL,
        _ => Reason::INTERNAL_ERROR,
    }
}
