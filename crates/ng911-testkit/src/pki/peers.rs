//! Verified peers for unit tests, made by a handshake in memory.

use std::path::PathBuf;

use ng911_tls::{Ng911Tls, Peer, QuadId, Role, Status};
use tempfile::TempDir;

use super::TestPki;
use crate::{Credential, Error, Spec};

/// Peers with no socket.
impl TestPki {
    /// A new element with `roles`, as a server sees it after a handshake in memory.
    pub async fn peer(
        &self,
        roles: impl IntoIterator<Item = impl Into<Role>>,
    ) -> Result<Peer, Error> {
        admit_self(&self.element(roles)?).await
    }

    /// A peer with exactly this Quad ID and this status, whatever faults the service has.
    ///
    /// One that is `revoked` was admitted first, and has lapsed since.
    ///
    /// ```
    /// use ng911_tls::{Requirement, Status};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let pki = ng911_testkit::TestPki::new()?;
    /// let agent = "agentId/jo@psap.example/Dispatching/psap.example".parse()?;
    ///
    /// let peer = pki.peer_as(&agent, Status::Stale).await?;
    /// assert_eq!(peer.quad_id(), Some(&agent));
    /// assert_eq!(peer.check(&Requirement::confirmed()).unwrap_err().code(), "unconfirmed");
    /// # Ok(()) }
    /// ```
    pub async fn peer_as(&self, quad_id: &QuadId, status: Status) -> Result<Peer, Error> {
        let spec = Spec::element("peer.state.test", [""; 0]).quad_id(quad_id.to_string());
        let credential = self.issue(spec)?;

        // Its evidence is only what these files say.
        let folder = TempDir::new().map_err(|error| Error::Write(std::env::temp_dir(), error))?;
        let clock = self.clock().follower();
        let mut builder = self.tls(&credential)?.clock(clock.clone()).fetch(false);
        if status != Status::Unchecked {
            for path in self.write_crls(&credential, &folder)? {
                builder = builder.crl_file(path);
            }
        }
        let tls = builder.watch_files(false).build()?;

        if status == Status::Stale {
            clock.advance(2 * self.state.behaviour.habits.lock().lifetime);
        }
        let peer = admit_self(&tls).await?;
        if status == Status::Revoked {
            self.revoke(credential.name())?;
            self.write_crls(&credential, &folder)?;
            tls.reload()?;
        }

        match peer.status() {
            actual if actual == status => Ok(peer),
            actual => Err(Error::Invalid(format!(
                "its status is {actual}, not {status}"
            ))),
        }
    }

    /// Writes the CRL of each CA above `credential`.
    fn write_crls(&self, credential: &Credential, folder: &TempDir) -> Result<Vec<PathBuf>, Error> {
        let mut paths = Vec::new();
        let mut name = credential.name().to_owned();
        loop {
            let authority = self.state.registry.read().get(&name)?.authority.clone();
            let Some(ca) = authority else {
                return Ok(paths);
            };

            let path = folder.path().join(paths.len().to_string());
            std::fs::write(&path, self.crl(&ca)?)
                .map_err(|error| Error::Write(path.clone(), error))?;
            paths.push(path);
            name = ca;
        }
    }
}

/// The element that `tls` is, as it sees itself when it connects to itself.
async fn admit_self(tls: &Ng911Tls) -> Result<Peer, Error> {
    let (client, server) = tokio::io::duplex(1 << 16);
    let (connector, acceptor) = (tls.connector(), tls.acceptor());
    let (_, accepted) = tokio::try_join!(
        connector.connect_io("localhost", client, None),
        acceptor.accept_io(server, None)
    )?;

    let peer = accepted.peer().cloned();
    peer.ok_or_else(|| Error::Invalid("no certificate was presented".into()))
}
