//! Whole calls through Kamailio. Debian's SIPp has no TLS, so it drives the TCP side.

use ng911_interop_tests::free_port;

use crate::*;

const SAMPLES: &str = "../examples/gateway";
/// The samples of the first release, which has no edge proxy.
const RELEASED: &str = "fixtures/released";

fn kamailio(lab: &Lab, config: &str, port: u16) -> Process {
    let path = lab.write(&format!("kamailio-{port}.cfg"), config).unwrap();
    let folder = lab.path().display();
    let flags = format!(
        "-f {} -DD -E --atexit=no -Y {folder} -w {folder}",
        path.display()
    );
    lab.start("kamailio", &flags)
        .unwrap()
        .listening(port)
        .unwrap()
}

/// A relay with the credential `name` that sends each new request to `next_hop` over TLS.
fn relay(lab: &Lab, name: &str, next_hop: &str) -> (Process, u16, u16) {
    let (tcp, tls) = (free_port().unwrap(), free_port().unwrap());
    let config = source("fixtures/kamailio-relay.cfg")
        .replace("TCP_PORT", &tcp.to_string())
        .replace("TLS_PORT", &tls.to_string())
        .replace("NEXT_HOP", next_hop)
        .replace("NAME", name)
        .replace("FOLDER", lab.path().to_str().unwrap());
    (kamailio(lab, &config, tcp), tcp, tls)
}

fn sipp(lab: &Lab, scenario: &str, port: u16) -> anyhow::Result<(bool, String)> {
    lab.write(scenario, source(&format!("fixtures/{scenario}")))
        .unwrap();
    let [own, media, control] = [(); 3].map(|()| free_port().unwrap());
    let flags = format!(
        "-sf {scenario} -t t1 -m 1 -nostdin -timeout 20s -timeout_error -i 127.0.0.1 -p {own} \
         -mi 127.0.0.1 -mp {media} -ci 127.0.0.1 -cp {control} 127.0.0.1:{port}"
    );
    lab.run("sipp", &flags)
}

#[test]
#[ignore = "needs kamailio and sipp"]
fn it_relays_a_whole_call_to_our_psap() {
    let lab = lab();
    let psap = serve(&lab, PSAP, "psap");
    let (_relay, tcp, _) = relay(&lab, "esrp", &psap.sip);
    expect(sipp(&lab, "call.xml", tcp), true, "");
    assert!(psap.process.log().contains("elementId/esrp.state.test"));
}

#[test]
#[ignore = "needs kamailio and sipp"]
fn it_passes_our_403_back_to_the_caller() {
    let lab = lab();
    let psap = serve(&lab, PSAP, "psap");
    let (_relay, tcp, _) = relay(&lab, "lis", &psap.sip);
    expect(sipp(&lab, "denied.xml", tcp), true, "");
    assert!(
        psap.process
            .log()
            .contains("INVITE urn:service:sos: needs role ESRP or BCF")
    );
}

#[test]
#[ignore = "needs kamailio"]
fn our_esrp_calls_through_it() {
    let lab = lab();
    let psap = serve(&lab, PSAP, "psap");
    let (_relay, _, tls) = relay(&lab, "bcf", &psap.sip);
    let call = |role| {
        lab.run(
            ESRP,
            &format!("{} call localhost:{tls} --role {role}", as_("esrp")),
        )
    };
    expect(call("BCF"), true, WHOLE_CALL);
    expect(call("PSAP"), false, "needs role PSAP");
    let probe = format!("probe --anchor root.pem --sip localhost:{tls}");
    expect(lab.run(&*NG911, &probe), false, "they refused us");
}

/// The sample configuration with the credential `name`, and other ports. It gives its SIP address.
pub(crate) fn gateway(lab: &Lab, name: &str, ports: &[(&str, u16)]) -> (Process, String) {
    gateway_from(SAMPLES, lab, name, ports)
}

fn gateway_from(folder: &str, lab: &Lab, name: &str, ports: &[(&str, u16)]) -> (Process, String) {
    let own = ["8443", "5061", "5062", "5070", "9911"].map(|port| (port, 0));
    let config = ports.iter().chain(&own).fold(
        source(&format!("{folder}/gateway.toml")),
        |text, (old, new)| text.replace(&format!(":{old}\""), &format!(":{new}\"")),
    );
    lab.write(
        "gateway.toml",
        config
            .replace("test-pki/bcf", name)
            .replace("test-pki/", ""),
    )
    .unwrap();
    let mut gateway = lab.start(&*NG911, "gateway --config gateway.toml").unwrap();
    gateway.word_after("\"admin\" address=").unwrap();
    let address = gateway.word_after("\"sip\" address=").unwrap();
    (gateway, address)
}

/// Calls the sample PSAP through the gateway, Kamailio and the gateway again, as each of `callers`,
/// and expects it to print the text beside its name.
fn call_through(folder: &str, callers: &[(&str, &str)]) {
    let lab = lab();
    let psap = serve(&lab, PSAP, "psap");
    let (inward, outward) = (free_port().unwrap(), free_port().unwrap());
    let config = source(&format!("{folder}/kamailio.cfg"))
        .replace(":5060", &format!(":{inward}"))
        .replace(":5070", &format!(":{outward}"));
    let _kamailio = kamailio(&lab, &config, inward);
    let remote = psap.sip.rsplit(':').next().unwrap().parse().unwrap();
    let ports = [("5060", inward), ("5070", outward), ("5063", remote)];
    let (_gateway, address) = gateway_from(folder, &lab, "bcf", &ports);

    for (name, text) in callers {
        let outcome = lab.run(ESRP, &format!("{} call {address} --role BCF", as_(name)));
        expect(outcome, *text == WHOLE_CALL, text);
    }
}

#[test]
#[ignore = "needs kamailio"]
fn the_sample_configurations_carry_a_call_in_and_out_again() {
    call_through(SAMPLES, &[("esrp", WHOLE_CALL)]);
}

#[test]
#[ignore = "needs kamailio"]
fn the_released_configurations_still_route_on_roles() {
    // The gateway lets any caller place an emergency call, and Kamailio has no route for a LIS's.
    call_through(RELEASED, &[("esrp", WHOLE_CALL), ("lis", "<- 480")]);
}
