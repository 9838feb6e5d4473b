//! New connections, each with one request.

use std::time::Instant;

use anyhow::{Result, ensure};

use super::crl::until_confirmed;
use crate::client::Client;
use crate::contenders::Server;
use crate::openssl::OpenSslClient;
use crate::report::Goal::AtMost;
use crate::report::{Samples, heading, in_turn};
use crate::servers::Kind;
use crate::{Rig, meter, upstream};

const CONNECTIONS: usize = 20;
const TURNS: usize = 10;

pub(super) async fn known(rig: &Rig, rounds: usize) -> Result<()> {
    let upstream = upstream::http("ok\n").await?;
    let servers = [
        rig.rust(Kind::Library, "")?,
        rig.gateway("http", upstream)?,
        rig.rust(Kind::Stock, "")?,
        rig.rust(Kind::Floor, "")?,
        rig.nginx(upstream, "")?,
    ];
    for server in &servers[..2] {
        until_confirmed(&rig.client, server.port).await?;
    }

    let by_rustls = async |server: &Server| cost(server, &rig.client, false).await;
    in_turn(1, TURNS, &servers, by_rustls).await?;
    report(
        "a rustls client",
        &in_turn(rounds, TURNS, &servers, by_rustls).await?,
    );

    let openssl = OpenSslClient::start(rig)?;
    let by_openssl = async |server: &Server| {
        server
            .cost(CONNECTIONS, openssl.visit(server.port, CONNECTIONS))
            .await
    };
    report(
        "an OpenSSL client",
        &in_turn(rounds, TURNS, &servers, by_openssl).await?,
    );
    Ok(())
}

fn report(client: &str, [library, gateway, stock, floor, nginx]: &[Samples; 5]) {
    heading(&format!(
        "Server CPU for a new connection from a known peer, with {client}"
    ));
    stock.show("stock rustls", "µs");
    floor.show("the floor", "µs");
    nginx.show("nginx", "µs");

    for (name, samples) in [("library", library), ("gateway", gateway)] {
        samples.show(name, "µs");
        (samples / floor).judge(&format!("{name} / the floor"), "×", AtMost(1.05));
        (samples / stock).show(&format!("{name} / stock rustls"), "×");
        (samples / nginx).show(&format!("{name} / nginx"), "×");
    }
}

pub(super) async fn under_large_crl(rig: &Rig, rounds: usize) -> Result<()> {
    let upstream = upstream::http("ok\n").await?;
    let under_empty = rig.caller_under(rig.crl(0)?).await?;
    let under_million = rig.caller_under(rig.crl(1_000_000)?).await?;
    let contenders = [
        (rig.rust(Kind::Library, "")?, &under_empty),
        (rig.rust(Kind::Library, "")?, &under_million),
        (rig.gateway("http", upstream)?, &under_empty),
        (rig.gateway("http", upstream)?, &under_million),
    ];
    for (server, client) in &contenders {
        until_confirmed(client, server.port).await?;
    }

    let measure = async |(server, client): &(Server, &Client)| cost(server, client, false).await;
    in_turn(1, TURNS, &contenders, measure).await?;
    let [empty, million, gateway_empty, gateway_million] =
        &in_turn(rounds, TURNS, &contenders, measure).await?;

    heading("Server CPU for a new connection under a 1,000,000-entry CRL / an empty one");
    (million / empty).judge("library", "×", AtMost(1.05));
    (gateway_million / gateway_empty).judge("gateway", "×", AtMost(1.05));
    Ok(())
}

pub(super) async fn resumed(rig: &Rig, rounds: usize) -> Result<()> {
    let contenders = [
        (rig.rust(Kind::Library, "")?, rig.client.resuming()),
        (rig.rust(Kind::Stock, "")?, rig.client.resuming()),
    ];
    for (server, client) in &contenders {
        client.visit(server.port).await?;
    }

    let measure = async |(server, client): &(Server, Client)| cost(server, client, true).await;
    let [ours, stock] = in_turn(rounds, TURNS, &contenders, measure).await?;

    heading("Server CPU for a resumed connection");
    ours.show("library", "µs");
    stock.show("stock rustls", "µs");
    Ok(())
}

async fn cost(server: &Server, client: &Client, is_resumed: bool) -> Result<f64> {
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
