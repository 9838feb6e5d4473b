//! What a storm of handshakes does to an open link, and to a new caller from elsewhere.

use std::cell::Cell;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tokio::time::sleep;

use crate::client::{Connection, Protocol};
use crate::contenders::Server;
use crate::report::Goal::AtMost;
use crate::report::{Samples, heading};
use crate::rig::Rig;
use crate::servers::Kind;
use crate::storm::Storm;
use crate::upstream;

const CLIENTS: usize = 2000;
/// Between the requests on the open link.
const PAUSE: Duration = Duration::from_millis(10);
/// Lets a server take in the connections before a storm, and close them after it.
const SETTLE: Duration = Duration::from_millis(150);
/// Other people's servers take several times as long, so they run in one round of this many.
const OUTSIDE_INTERVAL: usize = 4;

struct Contender {
    name: String,
    server: Server,
    protocol: Protocol,
    has_goals: bool,
    is_outside: bool,
    /// These three are in milliseconds.
    length: Samples,
    open_link: Samples,
    new_caller: Samples,
}

/// `baseline` is a folder with another build's programs.
pub(super) async fn storms(rig: &Rig, rounds: usize, baseline: Option<&Path>) -> Result<()> {
    use Protocol::{Http, Sip};

    let (http, sip) = (upstream::http("ok\n").await?, upstream::sip().await?);
    let mut contenders = vec![
        Contender::ours("library", Http, rig.rust(Kind::Library, "")?),
        Contender::ours("library", Sip, rig.rust(Kind::Sip, "")?),
        Contender::ours("gateway", Http, rig.gateway("http", http)?),
        Contender::ours("gateway", Sip, rig.gateway("sip", sip)?),
        Contender::outside("HAProxy", Http, rig.haproxy("http", http)?),
        Contender::outside("HAProxy", Sip, rig.haproxy("tcp", sip)?),
        Contender::outside("nginx", Http, rig.nginx(http, "")?),
    ];
    if let Some(folder) = baseline {
        contenders.extend([
            Contender::other(
                "baseline library",
                Http,
                rig.rust_in(folder, Kind::Library, "")?,
            ),
            Contender::other(
                "baseline gateway",
                Http,
                rig.gateway_in(folder, "http", http)?,
            ),
            Contender::other("baseline gateway", Sip, rig.gateway_in(folder, "sip", sip)?),
        ]);
    }

    let count = contenders.len();
    for round in 0..rounds {
        for step in 0..count {
            let contender = &mut contenders[(round + step) % count];
            if contender.is_outside && round % OUTSIDE_INTERVAL != 0 {
                continue;
            }
            let outcome = contender.weather_storm(rig).await;
            outcome.with_context(|| contender.name.clone())?;
        }
    }

    for contender in &contenders {
        contender.report();
        let twin = format!("baseline {}", contender.name);
        if let Some(twin) = contenders.iter().find(|other| other.name == twin) {
            (&contender.length / &twin.length).judge("length / the baseline's", "×", AtMost(1.05));
        }
    }
    Ok(())
}

impl Contender {
    fn ours(name: &str, protocol: Protocol, server: Server) -> Self {
        Self {
            has_goals: true,
            ..Self::other(name, protocol, server)
        }
    }

    fn outside(name: &str, protocol: Protocol, server: Server) -> Self {
        Self {
            is_outside: true,
            ..Self::other(name, protocol, server)
        }
    }

    fn other(name: &str, protocol: Protocol, server: Server) -> Self {
        Self {
            name: format!("{name}, {protocol}"),
            server,
            protocol,
            has_goals: false,
            is_outside: false,
            length: Samples::default(),
            open_link: Samples::default(),
            new_caller: Samples::default(),
        }
    }

    async fn weather_storm(&mut self, rig: &Rig) -> Result<()> {
        let (client, port, protocol) = (&rig.client, self.server.port, self.protocol);
        let mut link = client.connect(port).await?;
        link.ask(protocol).await?;
        let storm = Storm::gather(client, port, CLIENTS).await?;
        sleep(SETTLE).await;

        let is_over = Cell::new(false);
        let began = Instant::now();
        let weather = async {
            let storm = storm.strike().await?;
            let new_caller = async {
                let began = Instant::now();
                client.connect(port).await?.ask(protocol).await?;
                Ok(began.elapsed())
            };

            let outcome = tokio::try_join!(storm.answered(), new_caller);
            is_over.set(true);
            outcome
        };
        let (((storm, ended), new_caller), slowest) =
            tokio::try_join!(weather, slowest_request(&mut link, protocol, &is_over))?;

        self.length.0.push(millis(ended - began));
        self.open_link.0.push(millis(slowest));
        self.new_caller.0.push(millis(new_caller));
        drop(storm);
        sleep(SETTLE).await;
        Ok(())
    }

    fn report(&self) {
        heading(&format!(
            "A storm of {CLIENTS} first flights: {}",
            self.name
        ));
        self.length.show("its length", "ms");

        for (what, waits, goal) in [
            ("the slowest request on an open link", &self.open_link, 1.0),
            ("a new caller from another address", &self.new_caller, 5.0),
        ] {
            waits.show(what, "ms");
            let shares = (waits / &self.length).0.into_iter();
            let percent = Samples(shares.map(|share| share * 100.0).collect());
            match self.has_goals {
                true => percent.judge("  of the storm's length", "%", AtMost(goal)),
                false => percent.show("  of the storm's length", "%"),
            }
        }
    }
}

async fn slowest_request(
    link: &mut Connection,
    protocol: Protocol,
    is_over: &Cell<bool>,
) -> Result<Duration> {
    let mut slowest = Duration::ZERO;
    while !is_over.get() {
        let began = Instant::now();
        link.ask(protocol).await?;
        slowest = slowest.max(began.elapsed());
        sleep(PAUSE).await;
    }
    Ok(slowest)
}

fn millis(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}
