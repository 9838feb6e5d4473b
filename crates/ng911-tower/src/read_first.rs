use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Sleep, sleep};

/// How long reading may go on after the server has stopped us from writing.
const GRACE: Duration = Duration::from_secs(1);

/// A client's connection, on which a failed write leaves time to read.
///
/// A server may answer, and close, before it has the whole request. hyper gives up at the first
/// failed write, though the answer is waiting in the socket.
#[derive(Debug)]
pub struct ReadFirst<IO> {
    io: IO,
    grace: Option<Pin<Box<Sleep>>>,
}

impl<IO> ReadFirst<IO> {
    /// Wraps `io`.
    pub fn new(io: IO) -> Self {
        Self { io, grace: None }
    }

    pub(crate) fn get_ref(&self) -> &IO {
        &self.io
    }

    fn hold<T>(&mut self, cx: &mut Context<'_>, outcome: io::Result<T>) -> Poll<io::Result<T>> {
        use io::ErrorKind::{BrokenPipe, ConnectionReset};

        if let Err(error) = &outcome
            && matches!(error.kind(), BrokenPipe | ConnectionReset)
        {
            let grace = self.grace.get_or_insert_with(|| Box::pin(sleep(GRACE)));
            ready!(grace.as_mut().poll(cx));
        }
        Poll::Ready(outcome)
    }
}

impl<IO: AsyncRead + Unpin> AsyncRead for ReadFirst<IO> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_read(cx, buf)
    }
}

impl<IO: AsyncWrite + Unpin> AsyncWrite for ReadFirst<IO> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        let outcome = ready!(Pin::new(&mut self.io).poll_write(cx, buf));
        self.hold(cx, outcome)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let outcome = ready!(Pin::new(&mut self.io).poll_write_vectored(cx, bufs));
        self.hold(cx, outcome)
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let outcome = ready!(Pin::new(&mut self.io).poll_flush(cx));
        self.hold(cx, outcome)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(cx)
    }
}
