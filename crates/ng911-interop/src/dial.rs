//! The element as a server.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use ng911_tls::rustls::pki_types::ServerName;
use ng911_tls::rustls::{ClientConfig, HandshakeKind};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use crate::hello::Hello;
use crate::offer::claimed_identity;
use crate::{Observation, Outcome, Session, Target};

pub(crate) struct Dialler<'a> {
    pub(crate) target: &'a Target,
    pub(crate) timeout: Duration,
    pub(crate) identity: &'a OnceLock<String>,
}

/// One connection, and what came of its first request.
pub(crate) struct Attempt {
    pub(crate) observation: Observation,
    pub(crate) session: Option<Session>,
    pub(crate) is_resumed: bool,
}

impl Dialler<'_> {
    pub(crate) async fn attempt(&self, config: &Arc<ClientConfig>) -> Attempt {
        match self.open(config).await {
            Ok((mut session, is_resumed)) => Attempt {
                observation: session.ask(self.timeout).await,
                session: Some(session),
                is_resumed,
            },
            Err(observation) => Attempt {
                observation,
                session: None,
                is_resumed: false,
            },
        }
    }

    pub(crate) async fn hello(&self, hello: Hello) -> Observation {
        match self.connect().await {
            Ok(tcp) => timeout(self.timeout, hello.send(tcp))
                .await
                .unwrap_or(Observation::silent()),
            Err(observation) => observation,
        }
    }

    async fn open(&self, config: &Arc<ClientConfig>) -> Result<(Session, bool), Observation> {
        let name = ServerName::try_from(self.target.name().to_owned());
        let name = name.map_err(|error| Observation::new(Outcome::Unclear, error))?;
        let handshake = TlsConnector::from(config.clone()).connect(name, self.connect().await?);
        let stream = timeout(self.timeout, handshake)
            .await
            .map_err(|_| Observation::silent())?;
        let stream = stream.map_err(|error| Observation::of_error(&error))?;
        let connection = stream.get_ref().1;
        claimed_identity(connection).map(|identity| self.identity.set(identity));
        let is_resumed = connection.handshake_kind() == Some(HandshakeKind::Resumed);
        Ok((Session::open(self.target, stream).await?, is_resumed))
    }

    async fn connect(&self) -> Result<TcpStream, Observation> {
        let tcp = timeout(self.timeout, TcpStream::connect(self.target.address())).await;
        let tcp = tcp
            .map_err(std::io::Error::from)
            .flatten()
            .and_then(|tcp| tcp.set_nodelay(true).map(|()| tcp));
        tcp.map_err(|error| Observation::new(Outcome::Unclear, format!("cannot connect: {error}")))
    }
}
