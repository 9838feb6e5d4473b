//! What a TLS 1.2 server did, as far as the unencrypted parts of its records show.

use std::sync::{Arc, Mutex, PoisonError};

/// Room for a long chain, and for the records that follow it.
const MAX_BYTES: usize = 256 << 10;

/// RFC 5246 sections 6.2.1 and 7.4.
const CHANGE_CIPHER_SPEC: u8 = 20;
const HANDSHAKE: u8 = 22;
const CERTIFICATE_REQUEST: u8 = 13;

/// The start of what the server has sent.
#[derive(Clone, Default)]
pub(super) struct Records(Arc<Mutex<Vec<u8>>>);

#[derive(Default)]
pub(super) struct Conduct {
    pub(super) asked_for_certificate: bool,
    pub(super) asked_to_renegotiate: bool,
}

impl Records {
    pub(super) fn add(&self, bytes: &[u8]) {
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let room = MAX_BYTES - all.len();
        all.extend(bytes.iter().take(room));
    }

    pub(super) fn conduct(&self) -> Conduct {
        let all = self.0.lock().unwrap_or_else(PoisonError::into_inner);

        let mut rest = &all[..];
        let mut handshake = Vec::new();
        let (mut is_encrypted, mut encrypted_handshakes) = (false, 0);
        while let [kind, _, _, high, low, after @ ..] = rest
            && let Some((content, after)) =
                after.split_at_checked(u16::from_be_bytes([*high, *low]).into())
        {
            match *kind {
                CHANGE_CIPHER_SPEC => is_encrypted = true,
                HANDSHAKE if is_encrypted => encrypted_handshakes += 1,
                HANDSHAKE => handshake.extend_from_slice(content),
                _ => {}
            }
            rest = after;
        }

        Conduct {
            asked_for_certificate: has_message(&handshake, CERTIFICATE_REQUEST),
            // The first is Finished, and only a HelloRequest can follow it.
            asked_to_renegotiate: encrypted_handshakes > 1,
        }
    }
}

fn has_message(mut messages: &[u8], wanted: u8) -> bool {
    while let [kind, high, middle, low, after @ ..] = messages {
        if *kind == wanted {
            return true;
        }
        let length = u32::from_be_bytes([0, *high, *middle, *low]);
        messages = after.get(length as usize..).unwrap_or_default();
    }
    false
}
