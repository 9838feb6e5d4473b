//! Listening in plain text, for the element that a proxy stands in front of.

use std::pin::pin;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

/// The pause after `accept` fails for want of descriptors or memory.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Runs `handle` for up to `limit` connections at a time until `shutdown`, and then gives those
/// their `grace`.
pub(crate) async fn serve_plain<F: Future<Output = ()> + Send + 'static>(
    tcp: TcpListener,
    limit: usize,
    shutdown: impl Future<Output = ()>,
    grace: Duration,
    handle: impl Fn(TcpStream) -> F,
) {
    let (mut shutdown, mut connections) = (pin!(shutdown), JoinSet::new());
    loop {
        tokio::select! {
            () = &mut shutdown => break,
            Some(_) = connections.join_next() => {}
            accepted = tcp.accept(), if connections.len() < limit => match accepted {
                Ok((stream, _)) => {
                    _ = stream.set_nodelay(true);
                    connections.spawn(handle(stream));
                }
                Err(error) => {
                    tracing::warn!(target: "ng911::listener", %error, "accept failed; trying again");
                    sleep(ACCEPT_PAUSE).await;
                }
            },
        }
    }

    drop(tcp);
    _ = timeout(grace, connections.join_all()).await;
}
