//! Spelling our own headers as they are documented.
//!
//! hyper keeps the spelling of a header that it has read, but cannot be told that of a new one, and
//! would write `Ng911-Id`. So the case of those names is put right as a request's head is written.
//!
//! The headers that frame a request count as ours. An upstream that minds case would otherwise miss
//! a peer's `content-LENGTH`, and take the body for a request that no route has judged.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};

use memchr::memchr;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

const OUR_HEADERS: [&str; 12] = [
    "NG911-Id-Type:",
    "NG911-Id:",
    "NG911-Roles:",
    "NG911-Owner:",
    "NG911-Status:",
    "Client-Cert:",
    "Forwarded:",
    "Connection:",
    "Content-Length:",
    "Host:",
    "Transfer-Encoding:",
    "Upgrade:",
];

/// Says when the next bytes to be written are a request's head.
#[derive(Clone, Default)]
pub(super) struct NextHead(Arc<AtomicBool>);

impl NextHead {
    pub(super) fn announce(&self) {
        self.0.store(true, Ordering::Release);
    }
}

/// A connection that changes only the case of letters, and only in a request's header names.
pub(super) struct Respelling<IO> {
    io: IO,
    next_head: NextHead,
    /// What is left to write of the head, as we spell it.
    head: Vec<u8>,
}

impl<IO> Respelling<IO> {
    pub(super) fn new(io: IO) -> (Self, NextHead) {
        let next_head = NextHead::default();
        let io = Self {
            io,
            next_head: next_head.clone(),
            head: Vec::new(),
        };
        (io, next_head)
    }
}

impl<IO: AsyncWrite + Unpin> AsyncWrite for Respelling<IO> {
    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let this = self.get_mut();
        let (io, first) = (Pin::new(&mut this.io), bufs.first().map_or(&[][..], |b| b));
        if this.next_head.0.swap(false, Ordering::Acquire) {
            this.head.clear();
            this.head.extend_from_slice(first);
            respell(&mut this.head);
        }

        // hyper gives the head a slice of its own. If it did not, we would lose only the spelling.
        if this.head.is_empty() || !this.head.eq_ignore_ascii_case(first) {
            this.head.clear();
            return io.poll_write_vectored(cx, bufs);
        }

        let body = bufs.get(1).copied().unwrap_or(IoSlice::new(&[]));
        let count = ready!(io.poll_write_vectored(cx, &[IoSlice::new(&this.head), body]))?;
        this.head.drain(..count.min(this.head.len()));
        Poll::Ready(Ok(count))
    }

    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(buf)])
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(cx)
    }
}

impl<IO: AsyncRead + Unpin> AsyncRead for Respelling<IO> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_read(cx, buf)
    }
}

fn respell(mut head: &mut [u8]) {
    while let Some(end) = memchr(b'\n', head) {
        head = &mut head[end + 1..];
        if head.starts_with(b"\r\n") {
            return;
        }

        for name in OUR_HEADERS.map(str::as_bytes) {
            if let Some(start) = head.get_mut(..name.len())
                && start.eq_ignore_ascii_case(name)
            {
                start.copy_from_slice(name);
            }
        }
    }
}
