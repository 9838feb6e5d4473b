//! The edge proxy, and the relay that the gateway uses with no `advertise`.

use std::net::SocketAddr;

use tokio::net::TcpListener;
use tokio::task::JoinHandle;
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::support::*;

mod agent;
mod endings;
mod faults;
mod headers;
mod key;
mod lost_links;
mod outbound;
mod steering;
mod tokens;

use agent::{Agent, Dialog, list, same_transaction, value};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mode {
    Edge,
    Relay,
}

const MODES: [Mode; 2] = [Mode::Edge, Mode::Relay];

/// A PKI, an upstream's port, and the settings of the proxies that are started in front of it.
struct Site {
    pki: TestPki,
    tls: Ng911Tls,
    upstream: TcpListener,
    key: FlowKey,
    router: Router,
    limits: Limits,
    /// With one, a proxy has an outbound port to PSAPs there.
    remotes: Vec<tls::Target>,
}

struct Proxy {
    outside: SocketAddr,
    inside: SocketAddr,
    outbound: SocketAddr,
    task: JoinHandle<()>,
    stop: DropGuard,
}

/// A call that has been answered.
struct Call {
    caller: Agent,
    callee: Agent,
    callers: Dialog,
    callees: Dialog,
}

impl Site {
    async fn new() -> Self {
        let pki = TestPki::new().unwrap();
        Self {
            tls: pki.element([Role::BCF]).unwrap(),
            pki,
            upstream: bind().await.0,
            key: FlowKey::generate().unwrap(),
            router: border(),
            limits: Limits::default(),
            remotes: Vec::new(),
        }
    }

    async fn start(&self, mode: Mode) -> Proxy {
        let [
            (tls_port, outside),
            (inside_port, inside),
            (outbound_port, outbound),
        ] = [bind().await, bind().await, bind().await];
        let upstream = Upstream::new(
            self.upstream.local_addr().unwrap().into(),
            self.router.clone(),
        );
        let to_psaps = self
            .tls
            .connector()
            .require(Requirement::any_role([Role::PSAP]));
        let remote = Remote::new(to_psaps, self.remotes.clone(), Router::new());

        let (stop, acceptor) = (
            CancellationToken::new(),
            self.tls.acceptor().optional_certificate(true),
        );
        let guard = stop.clone().drop_guard();
        let task = match mode {
            Mode::Edge => {
                let advertise = format!("edge.test:{}", outside.port()).parse().unwrap();
                let edge = EdgeProxy::builder(&self.tls, advertise, inside, upstream)
                    .flow_key(self.key.clone())
                    .limits(self.limits.clone())
                    .shutdown_grace(Duration::ZERO)
                    .build()
                    .unwrap();
                tokio::spawn(async move {
                    tokio::join!(
                        edge.serve(tls_port, acceptor, stop.cancelled()),
                        edge.serve_inside(inside_port, stop.cancelled()),
                        edge.serve_outbound(outbound_port, remote, stop.cancelled()),
                    );
                })
            }
            Mode::Relay => {
                let relay = Relay::new(&self.tls, self.limits.clone(), Duration::ZERO);
                tokio::spawn(async move {
                    tokio::join!(
                        relay.serve(tls_port, acceptor, upstream, stop.cancelled()),
                        relay.serve_outbound(outbound_port, remote, stop.cancelled()),
                    );
                })
            }
        };
        Proxy {
            outside,
            inside,
            outbound,
            task,
            stop: guard,
        }
    }

    fn member(&self, id: &str, role: Role, owner: &str) -> Ng911Tls {
        let credential = self
            .pki
            .issue(Spec::element(id, [role]).owner(owner))
            .unwrap();
        self.pki.tls(&credential).unwrap().build().unwrap()
    }

    fn esrp(&self) -> Ng911Tls {
        self.member("esrp.state.test", Role::ESRP, "state.test")
    }

    fn anonymous(&self) -> Ng911Tls {
        self.pki.trust().unwrap().build().unwrap()
    }

    async fn next_upstream(&self) -> Agent {
        Agent::accept(&self.upstream).await
    }

    async fn call(&self, proxy: &Proxy, from: &Ng911Tls) -> Call {
        self.call_from(Agent::dial(from, proxy.outside).await).await
    }

    async fn call_from(&self, caller: Agent) -> Call {
        let invite = caller.send(caller.open("INVITE", SOS));
        Call::answer(caller, self.next_upstream().await, &invite).await
    }
}

impl Proxy {
    async fn stop(self) {
        drop(self.stop);
        soon(self.task).await.unwrap();
    }
}

impl Call {
    async fn answer(mut caller: Agent, mut callee: Agent, invite: &Request) -> Self {
        let received = callee.request("INVITE").await;
        let callees = Dialog::of_callee(&received, &callee.reply(&received, 200));
        let callers = Dialog::of_caller(&caller.response(200).await);
        caller.ack(&callers, invite);
        callee.request("ACK").await;

        Self {
            caller,
            callee,
            callers,
            callees,
        }
    }
}

/// `from` sends `method`, `to` gets it and answers 200, and `from` gets that.
async fn exchange(from: &mut Agent, dialog: &Dialog, method: &str, to: &mut Agent) -> Request {
    from.send(from.within(dialog, method));
    answer(from, method, to).await
}

async fn answer(from: &mut Agent, method: &str, to: &mut Agent) -> Request {
    let request = to.request(method).await;
    to.reply(&request, 200);
    from.response(200).await;
    request
}

/// Closes a peer's link, and waits until the proxy has closed the upstream's end of it.
async fn hang_up(peer: Agent, mut upstream: Agent) {
    drop(peer);
    assert!(soon(upstream.incoming.next()).await.is_err());
}
