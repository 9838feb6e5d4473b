//! Requests on connections that stay open.

use anyhow::Result;
use futures_util::future::try_join_all;

use crate::client::Connection;
use crate::contenders::Server;
use crate::report::Goal::{AtLeast, AtMost};
use crate::report::{Samples, heading, in_turn};
use crate::servers::Kind;
use crate::{Rig, upstream};

/// Each has one request in flight.
const CONNECTIONS: usize = 16;
const REQUESTS: usize = 500;

pub(super) async fn layer(rig: &Rig, rounds: usize) -> Result<()> {
    let servers = [rig.rust(Kind::Library, "")?, rig.rust(Kind::NoLayer, "")?];
    // The difference is small, so it takes more rounds to see.
    let [with, without] = &costs(rig, rounds * 4, &servers, get).await?;
    heading("Server CPU for a request to an empty handler");
    with.show("with the layer", "µs");
    without.show("without", "µs");
    (without / with).judge("throughput with / without", "×", AtLeast(0.98));
    Ok(())
}

pub(super) async fn http(rig: &Rig, rounds: usize) -> Result<()> {
    let upstream = upstream::http("ok\n").await?;
    let servers = [
        rig.gateway("http", upstream)?,
        rig.nginx(upstream, "proxy_set_header Client-Cert $ssl_client_escaped_cert;")?,
        rig.nginx(upstream, "proxy_set_header Client-Subject $ssl_client_s_dn;")?,
    ];
    let [ours, alike, lean] = &costs(rig, rounds, &servers, get).await?;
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
    let message = async |link: &mut Connection| link.message().await.map(drop);
    let [ours, kamailio] = &costs(rig, rounds, &servers, message).await?;
    heading("CPU for a relayed SIP request and its response");
    ours.show("gateway", "µs");
    kamailio.show("Kamailio", "µs");
    (ours / kamailio).judge("gateway / Kamailio", "×", AtMost(1.0));
    Ok(())
}

async fn get(connection: &mut Connection) -> Result<()> {
    connection.get("/Logging/v1/LogEvents").await.map(drop)
}

async fn costs<const N: usize>(
    rig: &Rig,
    rounds: usize,
    servers: &[Server; N],
    ask: impl AsyncFn(&mut Connection) -> Result<()>,
) -> Result<[Samples; N]> {
    let cost = async |server: &Server| {
        let mut connections = Vec::new();
        for _ in 0..CONNECTIONS {
            let mut connection = rig.client.connect(server.port).await?;
            ask(&mut connection).await?;
            connections.push(connection);
        }
        let streams = connections.iter_mut().map(async |connection| {
            for _ in 0..REQUESTS {
                ask(connection).await?;
            }
            anyhow::Ok(())
        });
        server.cost(CONNECTIONS * REQUESTS, async { try_join_all(streams).await.map(drop) }).await
    };
    in_turn(1, servers, cost).await?;
    in_turn(rounds, servers, cost).await
}
