//! The verifier and the layer, with no socket.

use std::hint::black_box;
use std::sync::Barrier;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use ng911_testkit::Credential;
use ng911_tls::pki::Purpose;
use ng911_tls::{Ng911Tls, Requirement, Role};
use ng911_tower::RequireLayer;
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::danger::ClientCertVerifier;

use crate::Rig;
use crate::meter::{self, CLIENT_CORE, SERVER_CORE};
use crate::report::Goal::{AtLeast, AtMost};
use crate::report::{heading, in_turn};
use crate::rig::ICA;

type Chain = Vec<CertificateDer<'static>>;

pub(super) async fn alone(rig: &Rig, rounds: usize) -> Result<()> {
    let known = vec![chain(&rig.caller); 1000];
    let issue = |number| Ok(chain(&rig.pki().issue_under(ICA, rig.another(number)?)?));
    let new = (0..200).map(issue).collect::<Result<Vec<_>>>()?;

    let cost = async |(is_ours, chains): &(bool, &[Chain])| {
        // Anew for each round, so that new leaves are new.
        let verifier = if *is_ours {
            warm(rig).await?.client_verifier()
        } else {
            rig.stock_verifier()?
        };
        // Off the core on which the fetches for new leaves run.
        meter::pin(&[SERVER_CORE])?;
        let cpu = meter::thread_cpu(|| chains.iter().try_for_each(|c| verify(&*verifier, c)))?;
        meter::pin(&[CLIENT_CORE])?;
        Ok(meter::micros(cpu) / chains.len() as f64)
    };
    let contenders = [
        (true, &known[..]),
        (false, &known),
        (true, &new),
        (false, &new),
    ];
    let [ours, stock, ours_new, stock_new] = &in_turn(rounds, 1, &contenders, cost).await?;

    heading("CPU in the verifier alone");
    stock.show("WebPkiClientVerifier", "µs");
    ours.show("ours, known chain", "µs");
    (stock / ours).judge(
        "WebPkiClientVerifier / ours, known chain",
        "×",
        AtLeast(20.0),
    );
    ours_new.show("ours, new leaf (its OCSP fetch runs elsewhere)", "µs");
    (ours_new / stock_new).judge("ours / WebPkiClientVerifier, new leaf", "×", AtMost(1.0));
    Ok(())
}

pub(super) async fn scaling(rig: &Rig, rounds: usize) -> Result<()> {
    let (ours, stock) = (warm(rig).await?.client_verifier(), rig.stock_verifier()?);
    let (known, layer) = (
        chain(&rig.caller),
        RequireLayer::any_role([Role::BCF, Role::ESRP]),
    );
    let mut request = http::Request::new(());
    request
        .extensions_mut()
        .insert(rig.pki().peer([Role::ESRP]).await?);

    heading("Throughput on 2 cores / on 1 core, both working on the same peer");
    let works: [(&str, &(dyn Fn() -> Result<()> + Sync)); 3] = [
        ("WebPkiClientVerifier, which shares nothing", &|| {
            verify(&*stock, &known)
        }),
        ("our verifier", &|| verify(&*ours, &known)),
        ("the layer", &|| Ok(layer.check(black_box(&request))?)),
    ];
    for (name, work) in works {
        let cores = [&[SERVER_CORE][..], &[SERVER_CORE, CLIENT_CORE]];
        let [one, two] = &in_turn(rounds, 10, &cores, async |cores| rate(cores, work)).await?;
        (two / one).judge(name, "×", AtLeast(1.8));
    }
    Ok(())
}

/// Calls a second, over all of `cores`.
fn rate(cores: &[usize], work: &(dyn Fn() -> Result<()> + Sync)) -> Result<f64> {
    let start = Barrier::new(cores.len());
    let run = |core| {
        let pinned = meter::pin(&[core]);
        start.wait();
        pinned?;
        let (began, mut calls) = (Instant::now(), 0.0);
        while began.elapsed() < Duration::from_millis(20) {
            (0..16).try_for_each(|_| work())?;
            calls += 16.0;
        }
        Ok(calls / began.elapsed().as_secs_f64())
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = cores
            .iter()
            .map(|core| scope.spawn(|| run(*core)))
            .collect();
        threads
            .into_iter()
            .map(|t| t.join().map_err(|_| anyhow!("a thread panicked"))?)
            .sum()
    })
}

/// An element that knows the caller, its ICAs and their status.
async fn warm(rig: &Rig) -> Result<Ng911Tls> {
    let tls = rig.pki().trust()?.build()?;
    tls.decide(rig.caller.chain(), Purpose::Client, Requirement::member())
        .await;
    Ok(tls)
}

fn chain(credential: &Credential) -> Chain {
    credential
        .chain()
        .iter()
        .map(|certificate| certificate.der().clone())
        .collect()
}

fn verify(verifier: &dyn ClientCertVerifier, chain: &Chain) -> Result<()> {
    verifier.verify_client_cert(black_box(&chain[0]), &chain[1..], UnixTime::now())?;
    Ok(())
}
