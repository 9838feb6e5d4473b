//! Every kind of call, through each arrangement of gateways and proxies, to baresip.

use std::net::{SocketAddr, TcpListener, UdpSocket};

use ng911_interop_tests::Lab;
use ng911_sip::{Builder, Request, Response};

use crate::agent::{Agent, Dialog, list, same_transaction, value};
use crate::phone::Phone;
use crate::stack::{Gateway, Kamailio, free_address, lab, tls};

/// The calling side, which a test drives.
pub(crate) struct Caller {
    pub(crate) agent: Agent,
    /// Where a call's `Record-Route` must tell it to send, and its connection there if that is not
    /// the one that it called on.
    next_hop: SocketAddr,
    second: Option<Agent>,
    media: UdpSocket,
}

impl Caller {
    pub(crate) fn new(agent: Agent, next_hop: SocketAddr) -> Self {
        let media = UdpSocket::bind("127.0.0.1:0").unwrap();
        Self {
            agent,
            next_hop,
            second: None,
            media,
        }
    }

    /// A local element, which calls through `gateway`.
    async fn behind(gateway: &Gateway, place: SocketAddr) -> Self {
        let mut caller = Self::new(
            Agent::connect(gateway.outbound).await.at(place),
            gateway.inside,
        );
        caller.second = Some(Agent::connect(gateway.inside).await.at(place));
        caller
    }

    fn offer<M>(&self, message: Builder<M>) -> Builder<M> {
        let port = self.media.local_addr().unwrap().port();
        let sdp = format!(
            "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio {port} RTP/AVP 0\r\n"
        );
        message.body("application/sdp", sdp)
    }

    /// The connection for a request in `dialog`.
    fn toward(&mut self, dialog: &Dialog) -> &mut Agent {
        assert!(
            dialog.routes[0].contains(&format!("@{};", self.next_hop)),
            "{dialog:?}"
        );
        self.second.as_mut().unwrap_or(&mut self.agent)
    }

    async fn ring(&mut self, phone: &mut Phone) -> Request {
        let invite = self
            .agent
            .send(self.offer(self.agent.open("INVITE", &phone.uri())));
        self.agent.response(180).await;
        phone.sees("CALL_INCOMING").await;
        invite
    }

    pub(crate) async fn call(&mut self, phone: &mut Phone) -> Dialog {
        let invite = self.ring(phone).await;
        phone.press("accept", "").await;
        let dialog = Dialog::of_caller(&self.agent.response(200).await);
        self.toward(&dialog).ack(&dialog, &invite);
        phone.sees("CALL_ESTABLISHED").await;
        dialog
    }

    pub(crate) async fn refresh(&mut self, dialog: &Dialog) {
        let invite = self.offer(self.agent.within(dialog, "INVITE"));
        let agent = self.toward(dialog);
        let invite = agent.send(invite);
        agent.response(200).await;
        agent.ack(dialog, &invite);
    }

    async fn ask(&mut self, dialog: &Dialog, request: Builder<Request>) -> Response {
        let agent = self.toward(dialog);
        agent.send(request);
        agent.response(200).await
    }

    pub(crate) async fn hang_up(&mut self, dialog: &Dialog, phone: &mut Phone) {
        self.ask(dialog, self.agent.within(dialog, "BYE")).await;
        phone.sees("CALL_CLOSED").await;
    }

    /// The next request, which must have come through the gateway.
    pub(crate) async fn receive(&mut self, method: &str) -> Request {
        let request = self.agent.request(method).await;
        assert!(list(request.headers(), "Via")[0].contains(";flow="));
        request
    }

    pub(crate) async fn accept(&mut self, method: &str) -> Request {
        let request = self.receive(method).await;
        self.agent.reply(&request, 200);
        request
    }

    async fn every_flow(&mut self, phone: &mut Phone) {
        let dialog = self.call(phone).await;
        self.refresh(&dialog).await;
        self.hang_up(&dialog, phone).await;

        self.be_held_and_hung_up_on(phone).await;
        self.cancel(phone).await;
        self.be_transferred(phone).await;
        self.subscribe(phone).await;
    }

    async fn be_held_and_hung_up_on(&mut self, phone: &mut Phone) {
        self.call(phone).await;
        phone.press("hold", "").await;
        let invite = self.receive("INVITE").await;
        self.agent
            .send_reply(self.offer(self.agent.draft_reply(&invite, 200)));
        self.receive("ACK").await;

        phone.press("hangup", "").await;
        self.accept("BYE").await;
        phone.sees("CALL_CLOSED").await;
    }

    async fn cancel(&mut self, phone: &mut Phone) {
        let invite = self.ring(phone).await;
        self.agent.send(same_transaction(&invite, None));
        self.agent.response(200).await;
        let refusal = self.agent.response(487).await;
        self.agent.send(same_transaction(&invite, Some(&refusal)));
        phone.sees("CALL_CLOSED").await;
    }

    async fn be_transferred(&mut self, phone: &mut Phone) {
        let dialog = self.call(phone).await;
        phone.press("transfer", "sip:fire@127.0.0.1").await;
        let refer = self.receive("REFER").await;
        assert!(value(refer.headers(), "Refer-To").contains("sip:fire@"));
        self.agent.reply(&refer, 202);

        // The phone hangs up once it hears that the transfer worked.
        let notify = (self
            .agent
            .within(&dialog, "NOTIFY")
            .header("Event", "refer"))
        .header("Subscription-State", "terminated;reason=noresource")
        .body("message/sipfrag", "SIP/2.0 200 OK\r\n");
        self.ask(&dialog, notify).await;
        self.accept("BYE").await;
        phone.sees("CALL_CLOSED").await;
    }

    async fn subscribe(&mut self, phone: &Phone) {
        let subscribe = |request: Builder<Request>, seconds: u32| {
            request
                .header("Event", "presence")
                .header("Expires", seconds)
        };
        self.agent
            .send(subscribe(self.agent.open("SUBSCRIBE", &phone.uri()), 600));
        let (answer, _) = self.answer_and_notify(false).await;

        let dialog = Dialog::of_caller(&answer);
        let end = subscribe(self.agent.within(&dialog, "SUBSCRIBE"), 0);
        self.toward(&dialog).send(end);
        let (_, last) = self.answer_and_notify(true).await;
        assert!(value(last.headers(), "Subscription-State").starts_with("terminated"));
    }

    /// They travel on different connections, and so come in either order.
    async fn answer_and_notify(&mut self, is_in_dialog: bool) -> (Response, Request) {
        use ng911_sip::Message::{Request, Response};

        let first = match self.second.as_mut().filter(|_| is_in_dialog) {
            Some(second) => second.next().await,
            None => self.agent.next().await,
        };
        let ((Response(answer), Request(notify)) | (Request(notify), Response(answer))) =
            (first, self.agent.next().await)
        else {
            panic!("expected a response and a NOTIFY")
        };

        assert_eq!(
            (answer.status().as_u16(), notify.method().as_str()),
            (200, "NOTIFY")
        );
        assert!(
            list(notify.headers(), "Record-Route")[0].contains(&format!("@{};", self.next_hop))
        );
        self.agent.reply(&notify, 200);
        (answer, notify)
    }
}

/// Runs every flow, and shows that nothing went around the gateways. `own_address` is the caller's.
async fn run(
    mut caller: Caller,
    own_address: TcpListener,
    phone: &mut Phone,
    has_passed: impl Fn(&str) -> bool,
) {
    caller.every_flow(phone).await;

    own_address.set_nonblocking(true).unwrap();
    assert!(
        own_address.accept().is_err(),
        "something dialled the caller's own address"
    );

    let received = phone.received();
    assert!(received.len() >= 20, "{received:#?}");
    for message in received {
        // A stateful proxy makes these itself, with only its own Via.
        let is_hop_by_hop = message.starts_with("SIP/2.0 100")
            || (!message.starts_with("SIP/") && message.matches("\nVia:").count() == 1);
        assert!(
            has_passed(&message) || is_hop_by_hop && !message.contains("agent@"),
            "{message}"
        );
    }
}

fn is_stamped(message: &str) -> bool {
    message.contains("\nNG911-Id: esrp.state.test")
}

fn own_address() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

async fn call_in(lab: &Lab, upstream: SocketAddr, phone: &mut Phone) {
    let (gateway, (listener, place)) = (
        Gateway::start(lab, "psap", upstream, None, ""),
        own_address(),
    );
    let agent = Agent::dial(&tls(lab, "esrp"), gateway.outside)
        .await
        .at(place);
    run(
        Caller::new(agent, gateway.outside),
        listener,
        phone,
        is_stamped,
    )
    .await;
    assert!(!gateway.log().contains("WARN"), "{}", gateway.log());
}

#[tokio::test]
#[ignore = "needs baresip"]
async fn to_baresip() {
    let lab = lab();
    let mut phone = Phone::start(&lab, None).await;
    call_in(&lab, phone.address, &mut phone).await;
}

#[tokio::test]
#[ignore = "needs baresip and kamailio"]
async fn to_kamailio() {
    let lab = lab();
    let kamailio = Kamailio::start(&lab, false);
    call_in(&lab, kamailio.tcp, &mut Phone::start(&lab, None).await).await;
}

#[tokio::test]
#[ignore = "needs baresip and kamailio"]
async fn through_two_gateways_back_to_back() {
    for has_kamailio in [false, true] {
        let (lab, (listener, place)) = (lab(), own_address());
        let mut phone = Phone::start(&lab, None).await;
        let kamailio = has_kamailio.then(|| Kamailio::start(&lab, false));
        let far = Gateway::start(
            &lab,
            "psap",
            kamailio.as_ref().map_or(phone.address, |k| k.tcp),
            None,
            "",
        );
        let near = Gateway::start(&lab, "esrp", place, Some(&format!("'{}'", far.outside)), "");

        run(
            Caller::behind(&near, place).await,
            listener,
            &mut phone,
            is_stamped,
        )
        .await;
    }
}

#[tokio::test]
#[ignore = "needs baresip and kamailio"]
async fn out_to_kamailio_on_tls() {
    let (lab, (listener, place)) = (lab(), own_address());
    let (kamailio, mut phone) = (Kamailio::start(&lab, true), Phone::start(&lab, None).await);
    let gateway = Gateway::start(
        &lab,
        "esrp",
        free_address(),
        Some(&format!("'{}'", kamailio.tls)),
        "",
    );

    // Kamailio adds no identity. A request shows our Via, and a response the Contact that we relayed.
    let our_via = format!("SIP/2.0/TLS {};", gateway.outside);
    let has_passed =
        |message: &str| message.contains(&our_via) || message.starts_with("SIP/2.0 20");
    run(
        Caller::behind(&gateway, place).await,
        listener,
        &mut phone,
        has_passed,
    )
    .await;
}

#[tokio::test]
#[ignore = "needs baresip"]
async fn baresip_calls_baresip_through_two_gateways_and_either_hangs_up() {
    let lab = lab();
    let mut callee = Phone::start(&lab, None).await;
    let far = Gateway::start(&lab, "psap", callee.address, None, "");
    let near = Gateway::start(
        &lab,
        "esrp",
        free_address(),
        Some(&format!("'{}'", far.outside)),
        "",
    );
    let mut caller = Phone::start(&lab, Some(near.outbound)).await;

    for callee_hangs_up in [false, true] {
        caller.press("dial", "sip:sos@127.0.0.1").await;
        callee.sees("CALL_INCOMING").await;
        callee.press("accept", "").await;
        caller.sees("CALL_ESTABLISHED").await;
        callee.sees("CALL_ESTABLISHED").await;

        let (first, second) = match callee_hangs_up {
            true => (&mut callee, &mut caller),
            false => (&mut caller, &mut callee),
        };
        first.press("hangup", "").await;
        first.sees("CALL_CLOSED").await;
        assert!(second.sees("CALL_CLOSED").await.contains("reset by peer"));
    }

    for (phone, other) in [
        (&caller, "psap.county.state.test"),
        (&callee, "esrp.state.test"),
    ] {
        let received = phone.received();
        assert!(received.iter().any(|message| message.starts_with("BYE")));
        for message in received
            .iter()
            .filter(|message| !message.starts_with("SIP/2.0 100"))
        {
            assert!(
                message.contains(&format!("\nNG911-Id: {other}")),
                "{message}"
            );
        }
    }
}

#[tokio::test]
#[ignore = "needs Sofia-SIP and a C compiler"]
async fn to_sofia_sip_which_opens_a_new_connection_for_its_bye() {
    let (lab, address) = (lab(), free_address());
    lab.write("answer.c", include_str!("../../fixtures/sofia-answer.c"))
        .unwrap();
    let (is_built, output) = lab
        .run(
            "cc",
            "answer.c -o answer -I/usr/include/sofia-sip-1.12 -lsofia-sip-ua",
        )
        .unwrap();
    assert!(is_built, "{output}");

    let gateway = Gateway::start(&lab, "psap", address, None, "");
    for scheme in ["sip", "sips"] {
        let sofia = lab
            .start(
                lab.path().join("answer"),
                &format!("sip:{address};transport=tcp"),
            )
            .unwrap();
        let sofia = sofia.listening(address.port()).unwrap();

        let mut caller = Caller::new(
            Agent::dial(&tls(&lab, "esrp"), gateway.outside).await,
            gateway.outside,
        );
        let route = format!("<{scheme}:{};lr>", gateway.outside);
        let invite = caller
            .agent
            .open("INVITE", "sip:sos@127.0.0.1")
            .header("Route", route);
        let invite = caller.agent.send(caller.offer(invite));
        let dialog = Dialog::of_caller(&caller.agent.response(200).await);
        caller.toward(&dialog).ack(&dialog, &invite);
        caller.accept("BYE").await;

        let (has_hung_up, output) = tokio::task::spawn_blocking(|| sofia.finish("").unwrap())
            .await
            .unwrap();
        assert!(has_hung_up, "{output}");
    }
}
