//! Keeping a refusal for the requests that it fails.
//!
//! A TLS 1.3 server judges us after our handshake is over, so its alert races the first request.
//! If the alert wins, hyper drops it with the connection, and tells the caller only "closed".

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use ng911_tls::{RefusalNote, TlsStream};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Sleep, sleep};

use crate::read_first::ReadFirst;

/// hyper's error names its connection only if that lived until the pool took it, which is at once.
const WAIT: Duration = Duration::from_millis(100);

/// A connection that notes a refusal, and holds back one that comes before any data.
#[derive(Debug)]
pub(crate) struct EarlyAlert {
    io: ReadFirst<TlsStream>,
    note: RefusalNote,
    has_read: bool,
    held: Option<(io::Error, Pin<Box<Sleep>>)>,
}

impl EarlyAlert {
    pub(crate) fn new(stream: TlsStream) -> Self {
        Self {
            io: ReadFirst::new(stream),
            note: RefusalNote::default(),
            has_read: false,
            held: None,
        }
    }

    pub(crate) fn stream(&self) -> &TlsStream {
        self.io.get_ref()
    }

    pub(crate) fn note(&self) -> &RefusalNote {
        &self.note
    }

    /// A write fails because the server has closed, and an alert says why it did.
    fn explain(&mut self, cx: &mut Context<'_>, failure: io::Error) -> io::Error {
        // With no room, this read takes no data.
        let error = match self.held.take() {
            Some((alert, _)) => alert,
            None => match Pin::new(&mut self.io).poll_read(cx, &mut ReadBuf::new(&mut [])) {
                Poll::Ready(Err(error)) if is_tls(&error) => error,
                _ => failure,
            },
        };
        self.note.record(&error);
        error
    }
}

impl AsyncRead for EarlyAlert {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        let (error, mut wait) = match this.held.take() {
            Some(held) => held,
            None => match ready!(Pin::new(&mut this.io).poll_read(cx, buf)) {
                Err(error) if is_tls(&error) && !this.has_read => (error, Box::pin(sleep(WAIT))),
                outcome => {
                    this.has_read = true;
                    return Poll::Ready(outcome.inspect_err(|error| this.note.record(error)));
                }
            },
        };

        if wait.as_mut().poll(cx).is_ready() {
            this.note.record(&error);
            return Poll::Ready(Err(error));
        }
        this.held = Some((error, wait));
        Poll::Pending
    }
}

impl AsyncWrite for EarlyAlert {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(buf)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let outcome = ready!(Pin::new(&mut self.io).poll_write_vectored(cx, bufs));
        Poll::Ready(outcome.map_err(|failure| self.explain(cx, failure)))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let outcome = ready!(Pin::new(&mut self.io).poll_flush(cx));
        Poll::Ready(outcome.map_err(|failure| self.explain(cx, failure)))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(cx)
    }
}

/// tokio-rustls gives each of rustls's errors this kind.
fn is_tls(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::InvalidData
}
