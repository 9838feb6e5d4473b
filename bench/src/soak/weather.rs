//! What changes under the gateway.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use ng911_testkit::{Channel, Fault, Spec};
use ng911_tls::Role;
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe;
use tokio::time::{MissedTickBehavior, interval, sleep, timeout};

use super::{Soak, count};
use crate::rig::ICA;
use crate::storm::Storm;

const STORM_CLIENTS: usize = 500;
/// Long enough for the log to fill its pipe many times over.
const LOG_STALL: Duration = Duration::from_secs(15);

impl Soak {
    /// Each fault strikes OCSP, then the CRL too, and then both recover.
    pub(super) async fn flap(&self) -> Result<()> {
        use Fault::*;
        let faults = [
            Down,
            Hanging,
            Forged,
            TryLater,
            Replayed,
            SignInPage,
            Slow,
            WrongSerial,
        ];
        let steps = faults.map(|f| [(Some(f), None), (Some(f), Some(f)), (None, None)]);
        for (ocsp, crl) in steps.iter().flatten().cycle() {
            if !self.goes_on_after(2000).await {
                break;
            }
            self.rig.pki().set_fault(Channel::Ocsp, *ocsp);
            self.rig.pki().set_fault(Channel::Crl, *crl);
            count(&self.counts.flaps);
        }
        Ok(())
    }

    /// The key is written well before its certificate, so that reloads meet a mismatched pair.
    pub(super) async fn rotate(&self) -> Result<()> {
        let issue = |id, role| self.rig.pki().issue_under(ICA, Spec::element(id, [role]));
        let mut server = self.rig.pki().get("server")?;
        while self.goes_on_after(4000).await {
            let connection = self.rig.client.connect(self.http_port).await?;
            let is_served = connection.server_certificate() == Some(server.certificate().der());
            ensure!(is_served, "the gateway did not take its new certificate");
            server = issue("psap.state.test", Role::PSAP)?;
            self.replace("server.key", &server.key_pem()?)?;
            sleep(Duration::from_millis(100)).await;
            self.replace("server.pem", &server.chain_pem())?;
            let caller = issue("esrp.state.test", Role::ESRP)?;
            self.client.replace(self.rig.client.with_identity(&caller)?);
            count(&self.counts.rotations);
        }
        Ok(())
    }

    /// Every tenth file is bad. Those, and the mismatched pairs, are made up for.
    pub(super) async fn reload(&self, reloads: u32) -> Result<()> {
        let mut ticks = interval(self.length / reloads.saturating_add(reloads / 5 + 1));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Burst);
        for number in 1.. {
            ticks.tick().await;
            if !self.goes_on_after(0).await {
                break;
            }
            let rule = if number % 10 == 0 {
                "no_such_key"
            } else {
                "allow"
            };
            let route = format!("[[http.route]]\npath = '/{number}'\n{rule} = 'member'\n");
            self.replace("soak.toml", &format!("{}{route}", self.config))?;
            self.gateway.signal("HUP")?;
        }
        Ok(())
    }

    /// Storms strike each port in turn. In every other pair, the clients leave unanswered.
    pub(super) async fn storms(&self) -> Result<()> {
        let ports = [self.http_port, self.sip_port];
        let plan = [true, false].map(|stays| ports.map(|port| (port, stays)));
        for (port, stays) in plan.into_iter().flatten().cycle() {
            if !self.goes_on_after(3000).await {
                break;
            }

            let storm = Storm::gather(&self.rig.client, port, STORM_CLIENTS).await?;
            let storm = storm.strike().await?;
            if stays {
                storm.answered().await?;
            }
            count(&self.counts.storms);
        }
        Ok(())
    }

    /// Reads the gateway's log half of the time, and to its end when the soak is over.
    pub(super) async fn stall_log(&self, mut pipe: pipe::Receiver) -> Result<()> {
        let turn = LOG_STALL.min(self.length / 4);
        loop {
            let is_last = !self.goes_on_after(turn.as_millis().try_into()?).await;
            count(&self.counts.stalls);

            let began = Instant::now();
            let mut chunk = Vec::with_capacity(64 << 10);
            while let Some(left) = turn.checked_sub(began.elapsed())
                && let Ok(length) = timeout(left, pipe.read_buf(&mut chunk)).await
            {
                length?;
                self.log.borrow_mut().append(&mut chunk);
            }

            if is_last {
                return Ok(());
            }
        }
    }

    fn replace(&self, name: &str, content: &str) -> Result<()> {
        let draft = self.rig.lab.write("draft", content)?;
        Ok(std::fs::rename(draft, self.rig.lab.path().join(name))?)
    }
}
