use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker};
use std::{fmt, io};

use ng911_pki::Refusal;
use parking_lot::Mutex;
use rustls::{CipherSuite, ProtocolVersion};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

use super::slots::Slot;
use super::throttle::Throttle;
use crate::connections::{Peer, Sever};
use crate::error::HandshakeError;

/// A TLS connection whose peer has been admitted.
///
/// If the peer stops belonging, the socket is closed whether or not the stream is being polled.
/// Reads and writes then fail with `PermissionDenied`, and the error holds the [`Refusal`].
pub struct TlsStream<IO = TcpStream> {
    link: Arc<Link<IO>>,
    peer: Option<Peer>,
    info: ConnectionInfo,
    alpn: Option<Box<[u8]>>,
    throttle: Option<Box<Throttle>>,
}

/// What was negotiated, and with which address.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ConnectionInfo {
    /// The far end's address, if known. Behind a proxy that names its client, it is the client's.
    pub remote_addr: Option<SocketAddr>,
    /// TLS 1.2 or 1.3.
    pub version: ProtocolVersion,
    /// The cipher suite.
    pub cipher_suite: CipherSuite,
    /// Whether an earlier session was resumed.
    pub is_resumed: bool,
    /// See [`Acceptor::explain_denials`](crate::Acceptor::explain_denials).
    #[doc(hidden)]
    pub explains_denials: bool,
}

impl<IO: Send + 'static> TlsStream<IO> {
    /// It has no peer until it is admitted.
    pub(super) fn new(
        tls: Box<tokio_rustls::TlsStream<IO>>,
        remote_addr: Option<SocketAddr>,
    ) -> Self {
        let state = tls.get_ref().1;
        let suite = state.negotiated_cipher_suite();
        let info = ConnectionInfo {
            remote_addr,
            version: state
                .protocol_version()
                .unwrap_or(ProtocolVersion::Unknown(0)),
            cipher_suite: suite.map_or(CipherSuite::Unknown(0), |suite| suite.suite()),
            is_resumed: state.handshake_kind() == Some(rustls::HandshakeKind::Resumed),
            explains_denials: true,
        };
        let alpn = state.alpn_protocol().map(Box::from);
        let link = Arc::new(Link(Mutex::new(State {
            tls: Ok(tls),
            wakers: [None, None],
            slot: None,
        })));

        Self {
            link,
            peer: None,
            info,
            alpn,
            throttle: None,
        }
    }

    pub(super) fn set_peer(&mut self, peer: Peer) {
        self.peer = Some(peer);
    }

    pub(super) fn explain_denials(&mut self, on: bool) {
        self.info.explains_denials = on;
    }

    pub(super) fn set_throttle(&mut self, throttle: Throttle) {
        self.throttle = Some(Box::new(throttle));
    }

    pub(super) fn handle(&self) -> Weak<dyn Sever> {
        Arc::downgrade(&self.link) as _
    }

    pub(super) fn occupy(&self, slot: Slot) {
        let mut state = self.link.0.lock();
        state.slot = state.tls.is_ok().then_some(slot);
    }
}

impl<IO> TlsStream<IO> {
    /// The far end, unless it is an anonymous client.
    pub fn peer(&self) -> Option<&Peer> {
        self.peer.as_ref()
    }

    /// What was negotiated.
    pub fn info(&self) -> ConnectionInfo {
        self.info
    }

    /// The application protocol that was agreed on.
    pub fn alpn_protocol(&self) -> Option<&[u8]> {
        self.alpn.as_deref()
    }

    /// What each of its requests must pass, if it is a non-member's and their rate is limited.
    #[doc(hidden)]
    pub fn throttle(&self) -> Option<&Throttle> {
        self.throttle.as_deref()
    }

    fn poll<T>(
        &self,
        half: Half,
        cx: &mut Context<'_>,
        operation: impl FnOnce(
            Pin<&mut tokio_rustls::TlsStream<IO>>,
            &mut Context<'_>,
        ) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>>
    where
        IO: Unpin,
    {
        let mut state = self.link.0.lock();
        let poll = match &mut state.tls {
            Ok(tls) => operation(Pin::new(tls), cx),
            Err(Some(refusal)) => Err(io::Error::new(
                io::ErrorKind::PermissionDenied,
                refusal.clone(),
            ))?,
            Err(None) => Err(io::Error::new(
                io::ErrorKind::ConnectionAborted,
                "the listener has shut down",
            ))?,
        };
        let waker = &mut state.wakers[half as usize];
        if poll.is_pending()
            && !waker
                .as_ref()
                .is_some_and(|waker| waker.will_wake(cx.waker()))
        {
            *waker = Some(cx.waker().clone());
        }
        poll
    }
}

impl<IO: AsyncRead + AsyncWrite + Unpin> AsyncRead for TlsStream<IO> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let poll = self.poll(Half::Read, cx, |tls, cx| tls.poll_read(cx, buf));
        if let (Poll::Ready(Err(error)), Some(peer)) = (&poll, &self.peer)
            && let Some(HandshakeError::RefusedByPeer(alert)) = HandshakeError::find(error)
        {
            peer.audit_alert(alert);
        }
        poll
    }
}

impl<IO: AsyncRead + AsyncWrite + Unpin> AsyncWrite for TlsStream<IO> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll(Half::Write, cx, |tls, cx| tls.poll_write(cx, buf))
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.poll(Half::Write, cx, |tls, cx| tls.poll_write_vectored(cx, bufs))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll(Half::Write, cx, |tls, cx| tls.poll_flush(cx))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll(Half::Write, cx, |tls, cx| tls.poll_shutdown(cx))
    }
}

impl<IO> fmt::Debug for TlsStream<IO> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TlsStream")
            .field("peer", &self.peer)
            .field("info", &self.info)
            .finish()
    }
}

#[derive(Clone, Copy)]
enum Half {
    Read,
    Write,
}

/// The lock is contended only at the moment of severing.
struct Link<IO>(Mutex<State<IO>>);

struct State<IO> {
    tls: Result<Box<tokio_rustls::TlsStream<IO>>, Option<Refusal>>,
    wakers: [Option<Waker>; 2],
    slot: Option<Slot>,
}

impl<IO: Send> Sever for Link<IO> {
    /// Sends no `close_notify`, so that a body that is cut short cannot pass for a whole one.
    fn sever(&self, cause: Option<Refusal>) {
        let mut state = self.0.lock();
        let severed = (
            std::mem::replace(&mut state.tls, Err(cause)),
            state.slot.take(),
        );
        drop((state, severed));
    }

    fn wake(&self) {
        let wakers = std::mem::take(&mut self.0.lock().wakers);
        wakers.into_iter().flatten().for_each(Waker::wake);
    }
}
