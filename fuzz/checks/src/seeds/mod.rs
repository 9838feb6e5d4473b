//! Valid inputs for each target, made afresh so that no key or certificate need be kept.

use anyhow::{Result, bail};

mod pki;

/// The seeds of `target`.
pub fn generate(target: &str) -> Result<Vec<Vec<u8>>> {
    let bytes = |texts: &[&str]| texts.iter().map(|text| text.as_bytes().to_vec()).collect();
    Ok(match target {
        "quad_id" => bytes(&[
            "elementId/esrp.state.test/ESRP,BCF/state.test",
            "AgentId/a@psap.test/ 911 Authority, urn:nena:service:responder.police",
            "cAId/ca.test/urn:emergency:service:responder.fire.a,urn:nena:service:responder.fire/",
            // As long as one may be, in the shortest spelling.
            &format!("serviceId/{}/LIS", "a".repeat(4081)),
        ]),
        "path" => bytes(&[
            "/",
            "/lost/v1/",
            "//a//%7Eb/%c3%a9%20/c:d@e",
            "/.well-known/a%25z",
        ]),
        "sip_framing" => sip(),
        "flow_token" => flow_tokens(),
        "jws" => bytes(&crate::jws::SEEDS),
        "loader" => pki::files()?,
        "ocsp" => pki::responses()?,
        "crl" => pki::crls()?,
        _ => bail!("there is no target {target:?}"),
    })
}

/// The fields of each kind of token, and a request with a token that we did not sign.
fn flow_tokens() -> Vec<Vec<u8>> {
    let flow = [&[7; 16][..], b"m", &[9; 12], b"esrp.state.test"].concat();
    let dialog = [
        &[1, 1, 0, 0, 0, 0, 0x70, 0, 0, 0, 1][..],
        &[3; 12],
        &[0, 0],
        &flow,
    ]
    .concat();
    let via = [&[1, 0][..], &flow].concat();

    let token = format!("ngf1.{}", "A".repeat(120));
    let head = format!(
        "BYE sip:b.test SIP/2.0\r\nv: SIP/2.0/TLS a.test;flow={token}, SIP/2.0/TCP b.test;rport=1\r\n\
         f: sip:a@a.test;tag=a\r\nt: sip:b@b.test;tag=b\r\ni: call\r\nl: {}\r\n\r\n",
        via.len()
    );
    vec![[head.as_bytes(), &via].concat(), dialog, via, token.into()]
}

fn sip() -> Vec<Vec<u8>> {
    let invite = "INVITE urn:service:sos SIP/2.0\r\n\
        Via: SIP/2.0/TLS a.test;branch=z9hG4bK1, SIP/2.0/TLS b.test\r\n\
        Record-Route: <sip:a.test;lr>\r\nFrom: \"A \\\"a\\\"\" <sip:a@a.test>;tag=a\r\n\
        To: <sip:b@b.test>\r\nCall-ID: call\r\nCSeq: 1 INVITE\r\nContent-Length: 5\r\n\r\nv=0\r\n";
    let notify = "NOTIFY sip:b.test SIP/2.0\r\nv: SIP/2.0/TLS a.test\r\n ;branch=z9hG4bK2\r\n\
        f: sip:a@a.test;tag=a\r\nt: sip:b@b.test;tag=b\r\ni: call\r\nCSEQ : 2 NOTIFY\r\n\
        o: presence;id=1\r\nl: 0\r\n\r\n";
    let response = "SIP/2.0 200 OK\r\nVia: SIP/2.0/TLS a.test\r\nCSeq: 1 INVITE\r\nl: 2\r\n\r\nhi";
    let stream = format!("\r\n{invite}\r\n\r\n{response}{notify}");
    [invite, notify, response, &stream]
        .map(|text| format!("\0\x01\x07\x40{text}").into())
        .into()
}
