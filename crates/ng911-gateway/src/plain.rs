//! Serving HTTP in plain text, for the local element and on the admin port.

use std::convert::Infallible;

use http::{Request, Response};
use hyper::body::{Body, Incoming};
use hyper::service::service_fn;
use ng911_tower::internal::serve_http1;
use tokio::net::TcpListener;
use tower::BoxError;

use crate::context::Context;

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
        let header_timeout = context.common.limits.idle_timeout;
        serve_http1(stream, service, header_timeout, stop.cancelled_owned())
    };

    let (common, stopped) = (&context.common, context.stop.cancelled());
    common
        .tls
        .serve_plain(tcp, stopped, common.limits.shutdown_grace, connection)
        .await;
}
