//! Many connections, and many peers. Keys are P-256 where their size does not matter.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use futures_util::future::try_join_all;
use ng911_testkit::Channel;
use tokio::time::sleep;

use crate::Rig;
use crate::client::Connection;
use crate::contenders::Server;
use crate::report::Goal::AtMost;
use crate::report::{Samples, heading};
use crate::rig::ICA;
use crate::servers::Kind;

pub(super) async fn idle(rounds: usize) -> Result<()> {
    // A rig of its own, since its ICA is revoked.
    let rig = &Rig::new()?;
    for (name, count, rounds) in [
        ("1,000", 1000, rounds),
        ("10,000", 10_000, rounds.div_ceil(2)),
    ] {
        let [mut ours, mut stock, mut closing] = [(); 3].map(|()| Samples::default());
        for _ in 0..rounds {
            stock
                .0
                .push(fill(rig, &rig.rust(Kind::Stock, "")?, count).await?.0);
            let server = rig.rust(Kind::Library, "--eager")?;
            let (each, connections) = fill(rig, &server, count).await?;
            ours.0.push(each);
            closing
                .0
                .push(revoke(rig, connections).await?.as_secs_f64() * 1000.0);
        }
        heading(&format!("{name} idle connections"));
        ours.show("library, each", "KiB");
        stock.show("stock rustls, each", "KiB");
        (&ours / &stock).judge("library / stock rustls", "×", AtMost(1.15));
        closing.judge(
            "all closed after the ICA's revocation is served",
            "ms",
            AtMost(1000.0),
        );
    }
    Ok(())
}

/// Opens `count` connections, and gives the KiB that each takes.
async fn fill(rig: &Rig, server: &Server, count: usize) -> Result<(f64, Vec<Connection>)> {
    // Fills the session cache first, which has a fixed size.
    for _ in 0..ng911_tls::Limits::default().sessions {
        rig.client.visit(server.port).await?;
    }
    let (before, mut connections) = (server.memory()?, Vec::new());
    for _ in 0..count {
        let mut connection = rig.client.connect(server.port).await?;
        connection.get("/").await?;
        connections.push(connection);
    }
    Ok(((server.memory()? - before) / count as f64, connections))
}

/// The time from the last moment at which the server cannot have known, to the last close.
async fn revoke(rig: &Rig, connections: Vec<Connection>) -> Result<Duration> {
    let pki = rig.pki();
    let asked = || pki.requests(Channel::Ocsp, ICA) + pki.requests(Channel::Crl, "state");
    let closes = connections.into_iter().map(|mut connection| {
        tokio::spawn(async move { connection.closed().await.map(|()| Instant::now()) })
    });
    let closes: Vec<_> = closes.collect();
    sleep(Duration::from_millis(500)).await;

    let (before, began) = (asked(), Instant::now());
    let mut unaware = began;
    pki.revoke(ICA)?;
    while asked() == before {
        ensure!(
            began.elapsed() < Duration::from_secs(10),
            "the server did not ask again"
        );
        unaware = Instant::now();
        sleep(Duration::from_millis(1)).await;
    }
    let mut last = unaware;
    for closed in try_join_all(closes).await? {
        let closed = closed?;
        ensure!(closed >= began, "a connection closed before the revocation");
        last = last.max(closed);
    }
    pki.reinstate(ICA)?;
    Ok(last - unaware)
}

pub(super) async fn peers() -> Result<()> {
    const STEP: usize = 20_000;
    let rig = Rig::quick()?;
    let server = rig.rust(Kind::Library, "")?;
    heading("Distinct peers, one connection each, with P-256 keys and status by OCSP");
    let mut sizes = Vec::new();
    for first in (0..100_000).step_by(STEP) {
        let visits = async {
            for number in first..first + STEP {
                let peer = rig.pki().issue_under(ICA, rig.another(number)?)?;
                let mut connection = rig
                    .client
                    .with_identity(&peer)?
                    .connect(server.port)
                    .await?;
                ensure!(
                    connection.get("/whoami").await?.contains("confirmed"),
                    "not confirmed"
                );
            }
            Ok(())
        };
        let (cost, memory) = (server.cost(STEP, visits).await?, server.memory()? / 1024.0);
        println!(
            "  after {:>6}: {memory:>4.0} MiB, {cost:.0} µs of CPU each",
            first + STEP
        );
        sizes.push(memory);
    }
    Samples(vec![sizes[4] / sizes[1]]).judge(
        "memory after 100,000 / after 40,000",
        "×",
        AtMost(1.1),
    );
    Ok(())
}
