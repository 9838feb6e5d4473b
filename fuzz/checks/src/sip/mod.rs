use std::time::{Duration, Instant};

use bytes::{Bytes, BytesMut};
use ng911_sip::{Codec, Frame, Limits, Message};
use tokio_util::codec::Decoder;

use crate::text::assert_one_line;

mod message;

/// The codec takes CRLFs further apart than this for strays.
const PING_WINDOW: Duration = Duration::from_millis(100);

/// A stream gives the same frames however it is split, and its messages keep their bytes.
///
/// The first byte can lower the size limits, and the next three are the sizes of the pieces.
pub fn sip_framing(input: &[u8]) {
    let Some((&[limit, ref sizes @ ..], stream)) = input.split_first_chunk::<4>() else {
        return;
    };
    let mut limits = Limits::default();
    if limit >= 128 {
        limits.header_bytes = usize::from(limit - 128) * 4;
        limits.body_bytes = usize::from(limit % 8);
    }

    let started = Instant::now();
    let whole = frame(&limits, [stream]);
    let split = frame(&limits, pieces(stream, sizes));
    if started.elapsed() < PING_WINDOW {
        assert_eq!(whole, split);
    }

    let mut rest = stream;
    for bytes in whole.frames.iter().flatten() {
        rest = skip_line_ends(rest)
            .strip_prefix(&bytes[..])
            .expect("the bytes are kept");
        let message = Message::parse(bytes.clone()).expect("a frame is one message");
        message::check(&message, &limits);
    }
    assert_eq!(
        whole.error.is_none(),
        skip_line_ends(rest).is_empty(),
        "nothing is lost"
    );
}

#[derive(Debug, Default, PartialEq)]
struct Outcome {
    /// `None` is a ping.
    frames: Vec<Option<Bytes>>,
    error: Option<String>,
}

fn frame<'a>(limits: &Limits, pieces: impl IntoIterator<Item = &'a [u8]>) -> Outcome {
    let (mut codec, mut buffer) = (Codec::new(limits), BytesMut::new());
    let mut outcome = Outcome::default();
    for piece in pieces.into_iter().map(Some).chain([None]) {
        buffer.extend_from_slice(piece.unwrap_or_default());
        let decode = if piece.is_some() {
            Codec::decode
        } else {
            Codec::decode_eof
        };
        while let Some(frame) = decode(&mut codec, &mut buffer).transpose() {
            match frame {
                Ok(Frame::Message(message)) => {
                    outcome.frames.push(Some(message.as_bytes().clone()))
                }
                Ok(_) => outcome.frames.push(None),
                Err(error) => {
                    assert_one_line(&error);
                    if let Some(reply) = codec.reply() {
                        assert!(matches!(reply.status().as_u16(), 400 | 505 | 513));
                        message::assert_one_frame(reply.as_bytes());
                    }
                    return Outcome {
                        error: Some(error.to_string()),
                        ..outcome
                    };
                }
            }
        }
        assert!(buffer.len() <= (limits.header_bytes + limits.body_bytes).max(1));
    }
    outcome
}

fn pieces<'a>(mut stream: &'a [u8], sizes: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
    sizes.iter().cycle().map_while(move |&size| {
        let size = stream.len().min(usize::from(size) + 1);
        stream.split_off(..size).filter(|piece| !piece.is_empty())
    })
}

fn skip_line_ends(bytes: &[u8]) -> &[u8] {
    &bytes[bytes
        .iter()
        .take_while(|byte| b"\r\n".contains(byte))
        .count()..]
}
