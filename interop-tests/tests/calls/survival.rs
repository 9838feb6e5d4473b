//! A call to baresip, through Kamailio, outlives what breaks under it.

use ng911_testkit::eventually;
use tokio::net::TcpListener;

use crate::agent::Agent;
use crate::flows::Caller;
use crate::phone::Phone;
use crate::stack::{Gateway, Kamailio, lab, tls};

#[derive(Clone, Copy, PartialEq)]
enum Mishap {
    DroppedLink,
    GatewayRestart,
    UpstreamRestart,
}

async fn survive(mishap: Mishap, has_kamailio: bool) {
    let lab = lab();
    let (esrp, mut phone) = (tls(&lab, "esrp"), Phone::start(&lab, None).await);
    let mut kamailio = has_kamailio.then(|| Kamailio::start(&lab, false));
    let mut gateway = Gateway::start(
        &lab,
        "psap",
        kamailio.as_ref().map_or(phone.address, |k| k.tcp),
        None,
        "",
    );

    let tcp = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (place, outside) = (tcp.local_addr().unwrap(), gateway.outside);
    let mut listener = esrp.acceptor().listen(tcp);
    let connect = async || Caller::new(Agent::dial(&esrp, outside).await.at(place), outside);

    for callee_hangs_up in [false, true] {
        let mut caller = connect().await;
        let dialog = caller.call(&mut phone).await;
        match mishap {
            Mishap::DroppedLink => {
                caller.agent.link.close();
                eventually(async || !is_connected_to(outside.port())).await;
            }
            Mishap::GatewayRestart => gateway.restart(&lab),
            Mishap::UpstreamRestart => kamailio.as_mut().unwrap().restart(&lab),
        }

        let has_link = mishap == Mishap::UpstreamRestart;
        if callee_hangs_up {
            phone.press("hangup", "").await;
            if !has_link {
                caller.agent = Agent::accept_tls(&mut listener).await;
            }
            caller.accept("BYE").await;
            let is_answer =
                |message: &String| message.starts_with("SIP/2.0 200") && message.contains(" BYE\r");
            eventually(async || phone.received().iter().any(is_answer)).await;
        } else {
            if !has_link {
                caller = connect().await;
            }
            caller.refresh(&dialog).await;
            caller.hang_up(&dialog, &mut phone).await;
        }
    }
}

/// Whether the process that listens on `port` still holds a connection there.
fn is_connected_to(port: u16) -> bool {
    const ESTABLISHED: &str = "01";
    const CLOSE_WAIT: &str = "08";

    std::fs::read_to_string("/proc/net/tcp")
        .unwrap()
        .lines()
        .any(|line| {
            let fields: Vec<_> = line.split_whitespace().collect();
            fields[1].ends_with(&format!(":{port:04X}"))
                && [ESTABLISHED, CLOSE_WAIT].contains(&fields[3])
        })
}

#[tokio::test]
#[ignore = "needs baresip and kamailio"]
async fn a_dropped_link() {
    survive(Mishap::DroppedLink, false).await;
    survive(Mishap::DroppedLink, true).await;
}

#[tokio::test]
#[ignore = "needs baresip and kamailio"]
async fn a_gateway_restart() {
    survive(Mishap::GatewayRestart, false).await;
    survive(Mishap::GatewayRestart, true).await;
}

#[tokio::test]
#[ignore = "needs baresip and kamailio"]
async fn an_upstream_restart() {
    survive(Mishap::UpstreamRestart, true).await;
}
