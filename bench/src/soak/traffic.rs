//! The callers: good ones that must never fail, and revoked ones that must never pass.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use futures_util::future::try_join_all;
use tokio::time::timeout;

use super::{Soak, count};
use crate::client::{Client, Connection, Protocol};
use crate::rig::ICA;

const PROTOCOLS: [Protocol; 2] = [Protocol::Http, Protocol::Sip];
/// The responder misbehaves for 4 s at a time, and evidence is fetched every second.
const LEARNING: Duration = Duration::from_secs(15);

impl Soak {
    /// Some connections carry one request, and some last from start to end.
    pub(super) async fn good_traffic(&self) -> Result<()> {
        let shapes = [(1, 40), (200, 2), (u64::MAX, 2), (u64::MAX, 5000)];
        let callers = PROTOCOLS.iter().flat_map(|protocol| {
            shapes.map(|(requests, pause)| self.good_caller(*protocol, requests, pause))
        });
        try_join_all(callers)
            .await
            .map(drop)
            .context("a good request failed")
    }

    async fn good_caller(&self, protocol: Protocol, requests: u64, pause: u64) -> Result<()> {
        let counter = match protocol {
            Protocol::Http => &self.counts.requests,
            Protocol::Sip => &self.counts.messages,
        };
        loop {
            let client = self.client.borrow().clone();
            let mut connection = self.call(&client, protocol).await?;
            count(&self.counts.connections);
            for request in 1..=requests {
                count(counter);
                if !self.goes_on_after(pause).await {
                    return Ok(());
                } else if request < requests {
                    ask(&mut connection, protocol).await?;
                }
            }
        }
    }

    /// Revokes one peer after another. The gateway is taken to know once it has refused one.
    pub(super) async fn revoked_traffic(&self) -> Result<()> {
        let mut known = VecDeque::new();
        for number in 0.. {
            let peer = self.rig.pki().issue_under(ICA, self.rig.another(number)?)?;
            let fresh = self.rig.client.with_identity(&peer)?;
            let client = fresh.resuming();
            let open = try_join_all(PROTOCOLS.map(|protocol| self.call(&client, protocol))).await;
            let open = open.context("a good request failed")?;
            self.rig.pki().revoke(peer.name())?;
            let revoked_at = Instant::now();
            while self.call(&fresh, Protocol::Http).await.is_ok() {
                ensure!(
                    revoked_at.elapsed() < LEARNING,
                    "a revocation was not learned in time"
                );
                self.try_each(&known).await?;
                if !self.goes_on_after(250).await {
                    return Ok(());
                }
            }
            // At once, while its sessions may still resume.
            known.push_front(client);
            known.truncate(8);
            self.try_each(&known).await?;
            for (mut connection, protocol) in open.into_iter().zip(PROTOCOLS) {
                let passed = ask(&mut connection, protocol).await.is_ok();
                ensure!(
                    !passed,
                    "a revoked peer's {protocol:?} request passed on an open link"
                );
                let closed = timeout(Duration::from_secs(1), connection.closed()).await;
                closed.context("a revoked peer's connection stayed open")??;
            }
            count(&self.counts.revoked_peers);
        }
        Ok(())
    }

    async fn try_each(&self, known: &VecDeque<Client>) -> Result<()> {
        for (client, protocol) in known
            .iter()
            .flat_map(|client| PROTOCOLS.map(|p| (client, p)))
        {
            let passed = self.call(client, protocol).await.is_ok();
            ensure!(!passed, "a peer known to be revoked passed on {protocol:?}");
            count(&self.counts.refusals);
        }
        Ok(())
    }

    /// Connects, and asks once.
    async fn call(&self, client: &Client, protocol: Protocol) -> Result<Connection> {
        let port = match protocol {
            Protocol::Http => self.http_port,
            Protocol::Sip => self.sip_port,
        };
        let mut connection = client.connect(port).await?;
        ask(&mut connection, protocol).await?;
        Ok(connection)
    }
}

async fn ask(connection: &mut Connection, protocol: Protocol) -> Result<()> {
    match protocol {
        Protocol::Http => connection.get("/Logging/v1/LogEvents").await.map(drop),
        Protocol::Sip => connection.call().await,
    }
}
