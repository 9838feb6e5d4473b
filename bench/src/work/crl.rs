//! Loading a large CRL.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use futures_util::FutureExt;
use ng911_tls::pki::Crl;
use rustls::crypto::aws_lc_rs::default_provider;
use tokio::time::sleep;

use crate::client::{Client, Connection};
use crate::report::Goal::AtMost;
use crate::report::{Samples, heading, in_turn};
use crate::rig::LARGE;
use crate::servers::Kind;
use crate::{Rig, meter};

pub(super) async fn loading(rig: &Rig, rounds: usize) -> Result<()> {
    let (ica, crls) = (
        rig.pki().get(LARGE)?,
        [rig.crl(100_000)?, rig.crl(1_000_000)?],
    );
    let algorithms = default_provider().signature_verification_algorithms.all;
    let load = |der: &[u8]| {
        Ok(Crl::from_der(der)?
            .verify(ica.certificate(), algorithms)
            .map(drop)?)
    };
    let time = async |der: &Vec<u8>| Ok(meter::micros(meter::thread_cpu(|| load(der))?) / 1000.0);
    let [small, large] = &in_turn(rounds, 1, &crls, time).await?;
    heading("CPU to parse, index and verify a CRL");
    small.show("100,000 entries", "ms");
    large.show("1,000,000 entries", "ms");
    (large / small).judge("ten times the entries", "×", AtMost(15.0));

    for (entries, der) in ["100,000", "1,000,000"].into_iter().zip(crls) {
        let der_size = der.len() as f64 / 1024.0;
        let newcomer = rig.caller_under(der).await?;
        let [mut held, mut quiet, mut busy, mut worst, mut took] =
            [(); 5].map(|()| Samples::default());
        for _ in 0..rounds {
            let server = rig.rust(Kind::Library, "")?;
            let mut connection = rig.client.connect(server.port).await?;
            let pause = sleep(Duration::from_millis(500)).map(Ok);
            quiet
                .0
                .push(latencies(&mut connection, pause).await?.quantile(0.99));
            let (before, began) = (server.memory()?, Instant::now());
            let times = latencies(&mut connection, until_confirmed(&newcomer, server.port)).await?;
            took.0.push(meter::micros(began.elapsed()) / 1000.0);
            busy.0.push(times.quantile(0.99));
            worst.0.push(times.quantile(1.0) / 1000.0);
            sleep(Duration::from_millis(500)).await;
            held.0.push((server.memory()? - before) / der_size);
        }
        heading(&format!(
            "A server on one core fetches {entries} entries ({der_size:.0} KiB)"
        ));
        held.judge("memory held / DER size", "×", AtMost(1.0));
        quiet.show("another peer's p99 before", "µs");
        busy.show("another peer's p99 meanwhile", "µs");
        (&busy / &quiet).judge("meanwhile / before", "×", AtMost(2.0));
        worst.show("its slowest request meanwhile", "ms");
        took.show("until the CRL is in use", "ms");
    }
    Ok(())
}

/// Of requests sent one after another while `meanwhile` runs.
async fn latencies(
    connection: &mut Connection,
    meanwhile: impl Future<Output = Result<()>>,
) -> Result<Samples> {
    let (mut times, is_over) = (Samples::default(), std::cell::Cell::new(false));
    let ask = async {
        while !is_over.get() {
            let began = Instant::now();
            connection.get("/").await?;
            times.0.push(meter::micros(began.elapsed()));
        }
        Ok(())
    };
    tokio::try_join!(ask, async { meanwhile.await.map(|()| is_over.set(true)) })?;
    Ok(times)
}

pub(super) async fn until_confirmed(client: &Client, port: u16) -> Result<()> {
    let (mut connection, began) = (client.connect(port).await?, Instant::now());
    while !connection.get("/whoami").await?.contains("confirmed") {
        ensure!(
            began.elapsed() < Duration::from_secs(60),
            "the peer was never confirmed"
        );
        sleep(Duration::from_millis(10)).await;
    }
    Ok(())
}
