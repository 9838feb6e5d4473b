//! Listening in plain text, for the local element and on the admin port.

use std::convert::Infallible;
use std::pin::pin;
use std::time::Duration;

use http::{Request, Response};
use hyper::body::{Body, Incoming};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tower::BoxError;

use crate::context::Context;

const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Runs `handle` for each connection until the listener is stopped, and then gives those their grace.
pub(crate) async fn listen<F>(tcp: TcpListener, context: &Context, handle: impl Fn(TcpStream) -> F)
where
    F: Future<Output = ()> + Send + 'static,
{
    let (limits, mut connections) = (&context.common.limits, JoinSet::new());
    let limit = limits.connections;
    loop {
        tokio::select! {
            () = context.stop.cancelled() => break,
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
    _ = timeout(limits.shutdown_grace, connections.join_all()).await;
}

/// Serves HTTP/1.1, with upgrades.
pub(crate) async fn serve_http<F, B>(
    tcp: TcpListener,
    context: &Context,
    answer: impl Fn(Request<Incoming>) -> F + Clone + Send + 'static,
) where
    F: Future<Output = Response<B>> + Send + 'static,
    B: Body<Data: Send, Error: Into<BoxError>> + Send + 'static,
{
    let connection = |stream| {
        let (answer, stop) = (answer.clone(), context.stop.clone());
        let service = service_fn(move |request| {
            let response = answer(request);
            async { Ok::<_, Infallible>(response.await) }
        });
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(context.common.limits.idle_timeout)
            .serve_connection(TokioIo::new(stream), service)
            .with_upgrades();
        async move {
            let mut connection = pin!(connection);
            if stop.run_until_cancelled(&mut connection).await.is_none() {
                connection.as_mut().graceful_shutdown();
                _ = connection.await;
            }
        }
    };
    listen(tcp, context, connection).await;
}
