//! Requests on connections that stay open.

use anyhow::Result;
use futures_util::future::try_join_all;
use tokio::sync::Mutex;

use crate::client::{CALL_MESSAGES, Connection};
use crate::contenders::Server;
use crate::report::Goal::{AtLeast, AtMost};
use crate::report::{Samples, heading, in_turn};
use crate::servers::Kind;
use crate::{Rig, upstream};

/// Each has one request in flight.
const CONNECTIONS: usize = 16;
const REQUESTS: usize = 25;
const TURNS: usize = 20;

pub(super) async fn layer(rig: &Rig, rounds: usize) -> Result<()> {
    let server = rig.rust(Kind::Both, "")?;
    // The difference is small, so it takes more rounds to see.
    let [with, without] = &costs(
        rig,
        rounds * 3,
        [(&server, Ask::Get("/gated")), (&server, Ask::Get("/plain"))],
    )
    .await?;
    heading("Server CPU for a request to an empty handler");
    with.show("with the layer", "µs");
    without.show("without", "µs");
    (without / with).judge("throughput with / without", "×", AtLeast(0.98));
    Ok(())
}

pub(super) async fn table(rig: &Rig, rounds: usize) -> Result<()> {
    let server = rig.rust(Kind::Table, "")?;
    let paths = ["/Tabled/v1/Events99", "/Single/v1/Events99"];
    let contenders = paths.map(|path| (&server, Ask::Get(path)));
    let [table, single] = &costs(rig, rounds * 3, contenders).await?;

    heading("Server CPU for a request to an empty handler");
    table.show("under the last of 100 rules", "µs");
    single.show("under one layer", "µs");
    (single / table).judge("throughput with the table / the layer", "×", AtLeast(0.97));
    Ok(())
}

pub(super) async fn http(rig: &Rig, rounds: usize) -> Result<()> {
    let upstream = upstream::http("ok\n").await?;
    let servers = [
        rig.gateway("http", upstream)?,
        rig.nginx(
            upstream,
            "proxy_set_header Client-Cert $ssl_client_escaped_cert;",
        )?,
        rig.nginx(
            upstream,
            "proxy_set_header Client-Subject $ssl_client_s_dn;",
        )?,
    ];
    let [ours, alike, lean] = &costs(
        rig,
        rounds,
        servers
            .each_ref()
            .map(|server| (server, Ask::Get("/Logging/v1"))),
    )
    .await?;
    heading("CPU for a proxied HTTP request");
    ours.show("gateway", "µs");
    alike.show("nginx, passing the certificate as we do", "µs");
    lean.show("nginx, passing only the subject", "µs");
    (ours / alike).judge("gateway / nginx with the certificate", "×", AtMost(1.0));
    (ours / lean).judge("gateway / nginx with the subject", "×", AtMost(1.0));
    Ok(())
}

pub(super) async fn sip(rig: &Rig, rounds: usize) -> Result<()> {
    let upstream = upstream::sip().await?;
    let servers = [rig.gateway("sip", upstream)?, rig.kamailio(upstream)?];
    let [ours, kamailio] = &costs(
        rig,
        rounds,
        servers.each_ref().map(|server| (server, Ask::Message)),
    )
    .await?;
    heading("CPU for a relayed SIP request and its response");
    ours.show("gateway", "µs");
    kamailio.show("Kamailio", "µs");
    (ours / kamailio).judge("gateway / Kamailio", "×", AtMost(1.0));
    Ok(())
}

pub(super) async fn edge(rig: &Rig, rounds: usize) -> Result<()> {
    let servers = rig.edge_proxies(upstream::sip().await?)?;
    let contenders = servers.each_ref().map(|server| (server, Ask::Call));
    let [ours, kamailio] = &costs(rig, rounds, contenders).await?;

    heading("CPU for each message of a whole call through an edge proxy");
    ours.show("gateway", "µs");
    kamailio.show("Kamailio", "µs");
    (ours / kamailio).judge("gateway / Kamailio", "×", AtMost(0.25));
    Ok(())
}

#[derive(Clone, Copy)]
enum Ask {
    Get(&'static str),
    Message,
    /// Its cost is given for each of its messages.
    Call,
}

async fn costs<const N: usize>(
    rig: &Rig,
    rounds: usize,
    contenders: [(&Server, Ask); N],
) -> Result<[Samples; N]> {
    let mut connected = Vec::new();
    for (server, what) in contenders {
        let connect = async |_| {
            let mut connection = rig.client.connect(server.port).await?;
            ask(&mut connection, what, REQUESTS)
                .await
                .map(|()| connection)
        };
        connected.push(Mutex::new(
            try_join_all((0..CONNECTIONS).map(connect)).await?,
        ));
    }
    let cost = async |&index: &usize| {
        let ((server, what), mut connections) = (contenders[index], connected[index].lock().await);
        let streams = connections
            .iter_mut()
            .map(|connection| ask(connection, what, REQUESTS));
        let parts = if matches!(what, Ask::Call) {
            CALL_MESSAGES
        } else {
            1
        };
        server
            .cost(CONNECTIONS * REQUESTS * parts, async {
                try_join_all(streams).await.map(drop)
            })
            .await
    };
    in_turn(rounds, TURNS, &std::array::from_fn(|index| index), cost).await
}

async fn ask(connection: &mut Connection, what: Ask, times: usize) -> Result<()> {
    for _ in 0..times {
        match what {
            Ask::Get(path) => _ = connection.get(path).await?,
            Ask::Message => _ = connection.message().await?,
            Ask::Call => connection.call().await?,
        }
    }
    Ok(())
}
