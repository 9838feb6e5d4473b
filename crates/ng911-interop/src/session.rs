use std::error::Error;
use std::time::Duration;

use http_body_util::{BodyExt, Limited};
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use ng911_sip::{Ended, Endpoint, Link, LinkError, Request, StatusCode, service_fn};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

use crate::{Observation, Outcome, Target};

/// Makes a [`Target`]'s request, as often as asked, over one connection whose handshake is done.
///
/// A TLS 1.3 server judges its client only then, so it takes a request to learn the outcome.
#[derive(Debug)]
pub struct Session {
    target: Target,
    client: Client,
}

#[derive(Debug)]
enum Client {
    Http(
        http1::SendRequest<String>,
        Option<AbortOnDropHandle<hyper::Result<()>>>,
    ),
    Sip(Link),
}

impl Session {
    /// Begins on `io`.
    pub async fn open(
        target: &Target,
        io: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    ) -> Result<Self, Observation> {
        let client = if target.is_sip {
            let (link, incoming) = Endpoint::new().plain_link(io);
            let agree = async |request: Request| Ok::<_, LinkError>(request.reply(StatusCode::OK));
            tokio::spawn(incoming.serve(service_fn(agree)));
            Client::Sip(link)
        } else {
            let handshake = http1::handshake(TokioIo::new(io)).await;
            let (sender, connection) = handshake.map_err(|error| Observation::of_error(&error))?;
            Client::Http(
                sender,
                Some(AbortOnDropHandle::new(tokio::spawn(connection))),
            )
        };
        Ok(Self {
            target: target.clone(),
            client,
        })
    }

    /// Makes the request, and waits at most `limit` for its answer.
    pub async fn ask(&mut self, limit: Duration) -> Observation {
        let exchange = async {
            match &mut self.client {
                Client::Sip(link) => sip(&self.target, link).await,
                Client::Http(sender, connection) => match http(&self.target, sender).await {
                    Ok(observation) => observation,
                    // An alert that came before the request went is the connection's error.
                    Err(error) => match connection.take_if(|_| sender.is_closed()) {
                        Some(task) => match task.await {
                            Ok(Err(cause)) => Observation::of_error(&cause),
                            _ => Observation::of_error(&*error),
                        },
                        None => Observation::of_error(&*error),
                    },
                },
            }
        };
        timeout(limit, exchange)
            .await
            .unwrap_or_else(|_| Observation::silent())
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if let Client::Sip(link) = &self.client {
            link.close();
        }
    }
}

async fn http(
    target: &Target,
    sender: &mut http1::SendRequest<String>,
) -> Result<Observation, Box<dyn Error + Send + Sync>> {
    let host = if target.name().contains(':') {
        target.address()
    } else {
        target.name().into()
    };
    let request = http::Request::builder()
        .method(&*target.method)
        .uri(&target.resource);
    let request = request.header("host", host);
    let request = match &target.record {
        Some(record) => request
            .header("content-type", "application/json")
            .body(record.clone())?,
        None => request.body(String::new())?,
    };

    sender.ready().await?;
    let (head, body) = sender.send_request(request).await?.into_parts();
    let body = Limited::new(body, 1 << 20)
        .collect()
        .await
        .map(|body| body.to_bytes());
    let body = body
        .ok()
        .filter(|_| !head.status.is_success())
        .unwrap_or_default();
    let (code, gist) = (head.status.as_str(), gist(&String::from_utf8_lossy(&body)));
    let text = format_args!("{code} {}", gist.trim_start_matches(code).trim_start());
    Ok(match target.record {
        Some(_) => Observation::of_record_status(head.status.as_u16(), text),
        None => Observation::of_status(head.status.as_u16(), false, text),
    })
}

/// The detail of a problem, the title of a page, or else the start of the text.
fn gist(body: &str) -> String {
    let problem = serde_json::from_str::<serde_json::Value>(body).unwrap_or_default();
    let title = body
        .split_once("<title>")
        .and_then(|(_, rest)| rest.split_once("</title>"));
    problem["detail"]
        .as_str()
        .or(title.map(|(title, _)| title))
        .unwrap_or(body)
        .into()
}

async fn sip(target: &Target, link: &Link) -> Observation {
    let exchange = async {
        let (token, method) = (fastrand::u64(..), &target.method);
        let request = Request::builder(method.parse()?, &target.resource)
            .header(
                "Via",
                format!("SIP/2.0/TLS ng911.invalid;branch=z9hG4bK{token:x};rport"),
            )
            .header("Max-Forwards", 70)
            .header("From", format!("<sip:test@ng911.invalid>;tag={token:x}"))
            .header("To", format!("<{}>", target.resource))
            .header("Call-ID", format!("{token:x}@ng911.invalid"))
            .header("CSeq", format!("1 {method}"))
            .header("Contact", "<sip:test@ng911.invalid;transport=tls>");
        let subscribe = |request: ng911_sip::Builder<_>, event| {
            request.header("Event", event).header("Expires", 0)
        };
        link.request(target.event.iter().fold(request, subscribe).build()?)
            .await?
            .last()
            .await
    };
    match exchange.await {
        Ok(response) => {
            let (status, warning) = (response.status(), response.headers().get("Warning"));
            let cause = warning
                .as_deref()
                .and_then(|text| text.split('"').nth(1))
                .unwrap_or_default();
            Observation::of_status(status.as_u16(), true, format_args!("{status} {cause}"))
        }
        Err(LinkError::Ended(Ended::RefusedByPeer(alert))) => Observation::alert(alert),
        Err(LinkError::Ended(Ended::ByPeer)) => Observation::closed(),
        Err(error) => Observation::new(Outcome::Unclear, error),
    }
}
