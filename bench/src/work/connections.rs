//! New connections, each with one request.

use std::time::Instant;

use anyhow::{Result, ensure};

use crate::client::Client;
use crate::contenders::Server;
use crate::report::Goal::AtMost;
use crate::report::{heading, in_turn};
use crate::servers::Kind;
use crate::{Rig, meter, upstream};

const CONNECTIONS: usize = 20;
const TURNS: usize = 10;

pub(super) async fn known(rig: &Rig, rounds: usize) -> Result<()> {
    let (client, upstream) = (&rig.client, upstream::http("ok\n").await?);
    let library = || rig.rust(Kind::Library, "");
    let under_empty = rig.caller_under(rig.crl(0)?).await?;
    let under_million = rig.caller_under(rig.crl(1_000_000)?).await?;
    let contenders = [
        (library()?, client.clone()),
        (rig.gateway("http", upstream)?, client.clone()),
        (rig.rust(Kind::Stock, "")?, client.clone()),
        (rig.rust(Kind::Floor, "")?, client.clone()),
        (rig.nginx(upstream, "")?, client.clone()),
        (library()?, under_empty.clone()),
        (library()?, under_million.clone()),
        (rig.gateway("http", upstream)?, under_empty),
        (rig.gateway("http", upstream)?, under_million),
    ];
    for (server, client) in contenders[..2].iter().chain(&contenders[5..]) {
        super::crl::until_confirmed(client, server.port).await?;
    }
    in_turn(1, TURNS, &contenders, async |pair| cost(pair, false).await).await?;
    let [
        ours,
        gateway,
        stock,
        floor,
        nginx,
        empty,
        million,
        gateway_empty,
        gateway_million,
    ] = &in_turn(rounds, TURNS, &contenders, async |pair| {
        cost(pair, false).await
    })
    .await?;

    heading("Server CPU for a new connection from a known peer");
    stock.show("stock rustls", "µs");
    floor.show("the floor", "µs");
    nginx.show("nginx", "µs");
    for (name, samples) in [("library", ours), ("gateway", gateway)] {
        samples.show(name, "µs");
        (samples / stock).judge(&format!("{name} / stock rustls"), "×", AtMost(0.8));
        (samples / nginx).judge(&format!("{name} / nginx"), "×", AtMost(0.25));
        (samples / floor).judge(&format!("{name} / the floor"), "×", AtMost(1.1));
    }
    (floor / stock).show("the floor / stock rustls", "×");
    (floor / nginx).show("the floor / nginx", "×");
    (million / empty).judge("library, 1,000,000-entry CRL / empty", "×", AtMost(1.05));
    (gateway_million / gateway_empty).judge("gateway, the same", "×", AtMost(1.05));

    let [ours, _, stock, ..] = contenders;
    let resuming = [ours, stock].map(|(server, client)| (server, client.resuming()));
    for (server, client) in &resuming {
        client.visit(server.port).await?;
    }
    let [ours, stock] = in_turn(rounds, TURNS, &resuming, async |pair| {
        cost(pair, true).await
    })
    .await?;
    heading("Server CPU for a resumed connection");
    ours.show("library", "µs");
    stock.show("stock rustls", "µs");
    Ok(())
}

async fn cost((server, client): &(Server, Client), is_resumed: bool) -> Result<f64> {
    let visits = async {
        for _ in 0..CONNECTIONS {
            ensure!(
                client.visit(server.port).await? == is_resumed,
                "the wrong kind of handshake"
            );
        }
        Ok(())
    };
    server.cost(CONNECTIONS, visits).await
}

pub(super) async fn cold(rig: &Rig, rounds: usize) -> Result<()> {
    let upstream = upstream::http("ok\n").await?;
    let first_answer = async |kind: &Option<Kind>| {
        let server = kind.map_or_else(|| rig.nginx(upstream, ""), |kind| rig.rust(kind, ""))?;
        // The port is open before the server has read its files.
        tokio::time::sleep(std::time::Duration::from_millis(300)).await;
        let began = Instant::now();
        rig.client
            .connect(server.port)
            .await?
            .get("/whoami")
            .await?;
        Ok(meter::micros(began.elapsed()) / 1000.0)
    };
    let [ours, stock, nginx] = in_turn(
        rounds,
        1,
        &[Some(Kind::Library), Some(Kind::Stock), None],
        first_answer,
    )
    .await?;
    heading("Time to the first answer of a new server, with the responder on loopback");
    ours.show("library (fetches OCSP and CRLs)", "ms");
    stock.show("stock rustls (has CRL files)", "ms");
    nginx.show("nginx (fetches OCSP)", "ms");
    Ok(())
}
