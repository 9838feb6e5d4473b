//! Messages from INdigital's and Avaya's equipment.

use ng911_sip::Message;
use tokio::net::TcpListener;

use crate::agent::{Agent, list, text};
use crate::stack::{Gateway, lab, tls};

#[tokio::test]
#[ignore = "needs NG911_CORPUS"]
async fn each_message_of_the_corpus_passes_with_its_body_unchanged_and_is_answered() {
    // Nothing here dials what they name: the upstream is ours, and the caller's link stays up.
    let (lab, upstream) = (lab(), TcpListener::bind("127.0.0.1:0").await.unwrap());
    let gateway = Gateway::start(&lab, "psap", upstream.local_addr().unwrap(), None, "");
    let mut caller = Agent::dial(&tls(&lab, "esrp"), gateway.outside).await;
    let mut callee = Agent::accept(&upstream).await;

    let folder = std::env::var("NG911_CORPUS").unwrap() + "/vendor-sip";
    for name in [
        "invite-indigital-bcf",
        "invite-indigital-esrp",
        "options-avaya",
        "options-indigital-bcf",
    ] {
        let message =
            Message::parse(std::fs::read(format!("{folder}/{name}.sip")).unwrap()).unwrap();
        let Message::Request(sent) = &message else {
            panic!("{name}")
        };
        caller
            .link
            .send(with_loopback_addresses(&message))
            .await
            .unwrap();

        let received = callee.request(sent.method().as_str()).await;
        assert_eq!(received.body(), sent.body(), "{name}");
        callee.reply(&received, 200);
        let answer = caller.response(200).await;
        assert_eq!(answer.headers().branch(), sent.headers().branch());
        assert_eq!(
            list(answer.headers(), "Via").len(),
            list(sent.headers(), "Via").len()
        );
    }
}

/// Replaces each IPv4 address and each of the capture's real hosts in the head.
fn with_loopback_addresses(message: &Message) -> Message {
    let text = text(message);
    let (head, body) = text.split_once("\r\n\r\n").unwrap();

    let is_host_char = |c: char| c.is_ascii_alphanumeric() || ".-".contains(c);
    let is_real = |word: &str| {
        word.parse::<std::net::Ipv4Addr>().is_ok()
            || word.ends_with(".edu")
            || word.starts_with("TAMU")
    };
    let mut rewritten = String::new();
    for piece in head.split_inclusive(|c| !is_host_char(c)) {
        let word = piece.trim_end_matches(|c| !is_host_char(c));
        rewritten += &if is_real(word) {
            piece.replacen(word, "127.0.0.1", 1)
        } else {
            piece.into()
        };
    }
    Message::parse(format!("{rewritten}\r\n\r\n{body}")).unwrap()
}
