//! Flow tokens (RFC 5626 section 5.2): what an edge proxy must know of a call, signed and carried
//! in the call's own messages, so that it can be forgotten here.

mod key;
mod tokens;
mod wire;

pub use key::FlowKey;
pub(super) use tokens::{DialogToken, Flow, MAX_ID_BYTES, PathSeal, ViaToken, branch};
pub(super) use wire::is_token;

use crate::dialog::Side;
use crate::message::{Request, Via};

/// For the fuzz target. Reads `text` as either token, with and without a signature, in the context
/// of `request`, and names the first property of the reader that fails.
pub fn check_flow_token(text: &[u8], request: &Request) -> Result<(), &'static str> {
    let (key, headers) = (FlowKey::new(b"fuzz"), request.headers());
    let read = |text: &str, key: &FlowKey| DialogToken::read(text, key, headers, Side::Peer);
    if read(&String::from_utf8_lossy(text), &key).is_some()
        || ViaToken::read(&key, headers, Side::Us).is_some()
    {
        return Err("a token that we did not sign was read");
    }

    if let Some(token) = DialogToken::parse(text) {
        let written = token.write(&key, headers, Side::Peer);
        if read(&written, &key).as_ref() != Some(&token) {
            return Err("a dialog token is not read as it was written");
        }
        if read(&written, &FlowKey::new(b"other")).is_some()
            || read(&written[..written.len() - 1], &key).is_some()
        {
            return Err("a dialog token was read under another key, or cut short");
        }
    }

    if let Some(token) = ViaToken::parse(text) {
        let written = token.write(&key, headers, Side::Us, headers.entries("Via").map(Via));
        let via = format_args!("SIP/2.0/TLS edge.test;{}={written}", ViaToken::PARAMETER);
        let sent = request
            .edit()
            .prepend("Via", via)
            .build()
            .map_err(|_| "our Via cannot be added")?;
        if ViaToken::read(&key, sent.headers(), Side::Us) != Some(token) {
            return Err("a Via token is not read as it was written");
        }
        if ViaToken::read(&key, sent.headers(), Side::Peer).is_some() {
            return Err("a Via token was read for the other direction");
        }
    }
    Ok(())
}
