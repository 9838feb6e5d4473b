//! Sending an error's head and body together, on HTTP/2.
//!
//! curl ends its upload as soon as it sees the head of an error. h2 then finds the body shorter than
//! its `Content-Length`, resets the stream, and drops whatever of the answer it has not yet sent.

use std::future::poll_fn;
use std::pin::Pin;

use http::StatusCode;
use parking_lot::Mutex;

/// Keeps a connection's task from running while a stream's task queues frames.
#[derive(Default)]
pub(super) struct Pause(Mutex<()>);

impl Pause {
    /// Runs a step of the connection, or one of a stream that must not be split.
    pub(super) fn exclusively<T>(&self, step: impl FnOnce() -> T) -> T {
        let _turn = self.0.lock();
        step()
    }

    /// Runs each step of `connection` exclusively.
    pub(super) async fn run<F: Future>(&self, mut connection: Pin<&mut F>) -> F::Output {
        poll_fn(|cx| self.exclusively(|| connection.as_mut().poll(cx))).await
    }
}

pub(super) fn ends_upload(status: StatusCode) -> bool {
    status.as_u16() >= 300
}
