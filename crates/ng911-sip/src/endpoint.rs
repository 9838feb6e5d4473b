use std::fmt;
use std::sync::Arc;

use ng911_tls::pki::NameRule;
use ng911_tls::{Connector, HandshakeError, TlsStream};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::ToSocketAddrs;

use crate::dialog::Table;
use crate::limits::Limits;
use crate::link::{self, Common, Incoming, Link};
use crate::message::Response;

/// What an element's links share: their limits, and the dialogs known with each peer.
///
/// Use one, or its clones, for all links, so that a dialog begun on one link is known on another
/// with the same peer.
///
/// ```no_run
/// use ng911_sip::{Endpoint, Requirement, Role};
///
/// # async fn run(tls: ng911_sip::Ng911Tls, invite: ng911_sip::Request) -> Result<(), Box<dyn std::error::Error>> {
/// # let service = ng911_sip::service_fn(async |_| Ok::<_, std::convert::Infallible>(None));
/// let connector = tls.connector().require(Requirement::any_role([Role::PSAP]));
/// let (link, incoming) = Endpoint::new().dial(&connector, "psap.example", "psap.example:5061").await?;
/// tokio::spawn(incoming.serve(service));
/// let answer = link.request(invite).await?.last().await?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Endpoint {
    common: Common,
}

impl Endpoint {
    /// An endpoint with the default limits.
    pub fn new() -> Self {
        Self::with_limits(Limits::default())
    }

    /// An endpoint with `limits`.
    pub fn with_limits(limits: Limits) -> Self {
        let table = Arc::new(Table::new(limits.clone(), false));
        let common = Common {
            limits: Arc::new(limits),
            table,
            on_response: None,
        };
        Self { common }
    }

    /// Where [`Incoming::serve`] hands the responses that no [`Link::request`] waits for, as a
    /// proxy needs. `handle` must not block; it can use [`Link::try_send`].
    #[must_use]
    pub fn on_response(mut self, handle: impl Fn(Response) + Send + Sync + 'static) -> Self {
        self.common.on_response = Some(Arc::new(handle));
        self
    }

    /// Dials `address`. The server must be `domain` by RFC 5922, and meet the connector's
    /// requirement, before anything is sent.
    pub async fn dial(
        &self,
        connector: &Connector,
        domain: &str,
        address: impl ToSocketAddrs,
    ) -> Result<(Link, Incoming), HandshakeError> {
        let connector = connector.clone().name_rule(NameRule::Sip);
        Ok(self.link(connector.connect(domain, address).await?))
    }

    /// Speaks SIP on an admitted stream. This needs a tokio runtime.
    pub fn link<IO>(&self, stream: TlsStream<IO>) -> (Link, Incoming)
    where
        IO: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        let (peer, info) = (stream.peer().cloned(), stream.info());
        let throttle = stream.throttle().cloned();
        link::open(&self.common, stream, peer, Some(info), throttle)
    }

    /// Speaks SIP with no TLS and no peer, such as to a proxy on the same machine.
    pub fn plain_link(&self, io: impl AsyncRead + AsyncWrite + Send + 'static) -> (Link, Incoming) {
        link::open(&self.common, io, None, None, None)
    }
}

impl Default for Endpoint {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Endpoint")
            .field("limits", &self.common.limits)
            .finish_non_exhaustive()
    }
}
