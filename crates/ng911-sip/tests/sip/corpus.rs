//! The valid messages of RFC 4475 section 3.1.1.

use crate::support::*;

const EXPECTED: [(&str, &[&str]); 13] = [
    ("dblreq", &["REGISTER", "INVITE"]),
    ("esc01", &["INVITE"]),
    ("esc02", &["RE%47IST%45R"]),
    ("escnull", &["REGISTER"]),
    ("intmeth", &["!interesting-Method0123456789_*+`.%indeed'~"]),
    ("longreq", &["INVITE"]),
    ("lwsdisp", &["OPTIONS"]),
    ("mpart01", &["MESSAGE"]),
    ("noreason", &["100"]),
    ("semiuri", &["OPTIONS"]),
    ("transports", &["OPTIONS"]),
    ("unreason", &["200"]),
    ("wsinv", &["INVITE"]),
];

fn read(name: &str) -> Vec<u8> {
    std::fs::read(format!(
        "{}/sip/{name}.dat",
        std::env::var("NG911_CORPUS").unwrap()
    ))
    .unwrap()
}

#[tokio::test(start_paused = true)]
#[ignore = "needs NG911_CORPUS"]
async fn each_message_frames_and_parses_however_it_is_split() {
    for (name, kinds) in EXPECTED {
        let mut bytes = read(name);
        if name == "dblreq" {
            // Its INVITE has more body than it declares. On a stream, that is a third, bad message.
            assert!(decode(&mut Codec::default(), [&bytes[..]]).is_err());
            bytes.truncate(bytes.windows(5).position(|w| w == b"v=0\r\n").unwrap() + 150);
        }
        let whole = decode(&mut Codec::default(), [&bytes[..]]).unwrap();
        assert_eq!(whole.len(), kinds.len(), "{name}");
        for at in 0..bytes.len() {
            let split = decode(&mut Codec::default(), [&bytes[..at], &bytes[at..]]);
            assert_eq!(split.unwrap(), whole, "{name} at {at}");
        }
        assert_eq!(
            decode(&mut Codec::default(), bytes.chunks(1)).unwrap(),
            whole,
            "{name}"
        );

        // Through a link, which would answer 400 to a request that it finds ambiguous.
        let (mut theirs, ours) = tokio::io::duplex(1 << 16);
        let (_link, mut incoming) = Endpoint::new().plain_link(ours);
        theirs.write_all(&bytes).await.unwrap();
        for kind in kinds {
            let message = soon(incoming.next()).await.unwrap();
            assert!(message.headers().cseq().is_some() && message.headers().get("Via").is_some());
            match message {
                Message::Request(request) => {
                    assert_eq!(request.method().as_str(), *kind);
                    assert!(
                        request
                            .reply(StatusCode::FORBIDDEN)
                            .unwrap()
                            .headers()
                            .to_tag()
                            .is_some()
                    );
                }
                Message::Response(response) => assert_eq!(response.status().to_string(), *kind),
            }
        }
    }
}

#[test]
#[ignore = "needs NG911_CORPUS"]
fn the_tortuous_invite_has_the_values_that_the_rfc_describes() {
    let message = Message::parse(read("wsinv")).unwrap();
    let headers = message.headers();
    assert_eq!(headers.to_tag(), Some("1918181833n"));
    assert_eq!(headers.from_tag(), Some("98asjd8"));
    assert_eq!(headers.cseq(), Some((9, Method::INVITE)));
    assert_eq!(headers.branch(), Some("390skdjuw"));
}
