//! What the gateway does with a message that has been framed: read it, answer it, edit it.

use std::borrow::Cow;

use bytes::{Bytes, BytesMut};
use ng911_sip::{Builder, Codec, Frame, Headers, Limits, Message, Method, Request, StatusCode};
use tokio_util::codec::Decoder;

const VIA: &str = "SIP/2.0/TLS proxy.test;branch=z9hG4bKproxy";

pub(super) fn check(message: &Message, limits: &Limits) {
    let headers = message.headers();
    for (name, value) in headers.iter() {
        assert!(!name.is_empty() && !value.contains(['\r', '\n']));
    }
    _ = (headers.cseq(), headers.event());

    let (body, copy, edited) = match message {
        Message::Request(request) => {
            check_replies(request);
            let edited = edit(request.edit()).uri("sip:next.test").build();
            (
                request.body(),
                request.edit().build().map(Message::from),
                edited.map(Message::from),
            )
        }
        Message::Response(response) => {
            let edited = edit(response.edit()).build();
            (
                response.body(),
                response.edit().build().map(Message::from),
                edited.map(Message::from),
            )
        }
    };
    assert!(body.len() <= limits.body_bytes);
    assert!(message.as_bytes().len() - body.len() <= limits.header_bytes);
    assert_eq!(
        headers.get("Content-Length").unwrap().parse(),
        Ok(body.len())
    );

    let (copy, edited) = (
        copy.expect("a copy builds"),
        edited.expect("an edit builds"),
    );
    for built in [&copy, &edited] {
        assert_one_frame(built.as_bytes());
        assert!(built.as_bytes().ends_with(body));
        assert_eq!(
            built.headers().get("Content-Length").unwrap().parse(),
            Ok(body.len())
        );
    }
    assert!(kept(copy.headers()).eq(kept(headers)));
    let others = kept(headers).filter(|(name, _)| !name.eq_ignore_ascii_case("From"));
    assert!(kept(edited.headers()).eq([("Via", VIA.into())].into_iter().chain(others)));
}

/// All but `Content-Length`, which is written anew if its spelling is unusual.
fn kept(headers: &Headers) -> impl Iterator<Item = (&str, Cow<'_, str>)> {
    headers
        .iter()
        .filter(|(name, _)| !name.eq_ignore_ascii_case("Content-Length"))
}

/// `From` has a compact name too, which removal must not miss.
fn edit<M>(builder: Builder<M>) -> Builder<M> {
    builder.remove("From").prepend("Via", VIA)
}

fn check_replies(request: &Request) {
    let asked = request.headers();
    let is_answerable = *request.method() != Method::ACK
        && ["Via", "From", "To", "Call-ID", "CSeq"]
            .iter()
            .all(|name| asked.get(name).is_some());
    let cause = String::from_utf8_lossy(request.body());
    for reply in [
        request.reply(StatusCode::OK),
        request.reply_because(StatusCode::FORBIDDEN, cause),
    ] {
        assert_eq!(reply.is_some(), is_answerable);
        let Some(reply) = reply else { continue };
        assert_one_frame(reply.as_bytes());
        assert_same_transaction(asked, reply.headers());
    }
}

fn assert_same_transaction(request: &Headers, reply: &Headers) {
    assert!(reply.get_all("Via").eq(request.get_all("Via")));
    for name in ["From", "Call-ID", "CSeq"] {
        assert_eq!(reply.get(name), request.get(name));
    }
    assert_eq!(
        (reply.branch(), reply.from_tag()),
        (request.branch(), request.from_tag())
    );
    assert!(
        request
            .to_tag()
            .is_none_or(|tag| reply.to_tag() == Some(tag))
    );
}

/// What is written must reach the next element as one message, with nothing left over.
pub(super) fn assert_one_frame(bytes: &Bytes) {
    let mut buffer = BytesMut::from(&bytes[..]);
    let frame = Codec::default().decode(&mut buffer);
    assert!(
        matches!(frame, Ok(Some(Frame::Message(_)))) && buffer.is_empty(),
        "{bytes:?}"
    );
}
