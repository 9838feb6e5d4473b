//! The status service: its thread and its connections.

use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::sync::oneshot;

use crate::Error;
use crate::state::State;

mod answer;
mod crl;
mod encodings;
mod ocsp;
mod signing;

use answer::answer;

/// Also ends a request that hangs on purpose.
const CONNECTION_LIFETIME: Duration = Duration::from_secs(600);

pub(crate) struct Service(Option<(oneshot::Sender<()>, JoinHandle<()>)>);

pub(crate) fn bind(address: SocketAddr) -> Result<TcpListener, Error> {
    TcpListener::bind(address).map_err(|error| Error::Listen(address, error))
}

impl Service {
    pub(crate) fn start(listener: TcpListener, state: Arc<State>) -> Result<Self, Error> {
        let address = state.address;
        let (stop, stopped) = oneshot::channel();
        let (ready, is_ready) = std::sync::mpsc::channel();
        let run = move || -> std::io::Result<()> {
            listener.set_nonblocking(true)?;
            tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build()?
                .block_on(async {
                    tokio::spawn(accept(tokio::net::TcpListener::from_std(listener)?, state));
                    _ = ready.send(());
                    _ = stopped.await;
                    Ok(())
                })
        };
        let thread = std::thread::spawn(|| {
            run().unwrap_or_else(|error| tracing::error!(%error, "status service"))
        });
        is_ready
            .recv()
            .map_err(|error| Error::Listen(address, std::io::Error::other(error)))?;
        Ok(Self(Some((stop, thread))))
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            _ = thread.join();
        }
    }
}

async fn accept(listener: tokio::net::TcpListener, state: Arc<State>) {
    loop {
        let Ok((tcp, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(20)).await;
            continue;
        };
        _ = tcp.set_nodelay(true);
        let state = state.clone();
        let service = service_fn(move |request| answer(state.clone(), request));
        let connection = http1::Builder::new().serve_connection(TokioIo::new(tcp), service);
        tokio::spawn(tokio::time::timeout(CONNECTION_LIFETIME, connection));
    }
}
