use std::io;
use std::time::Duration;

use bytes::{Buf, Bytes, BytesMut};
use tokio::time::Instant;
use tokio_util::codec::{Decoder, Encoder};

use crate::message::Layout;
use crate::{Limits, Malformed, Message, Response, StatusCode};

/// Two CRLFs further apart than this are two pongs or strays, and not one ping in two segments.
const PING_WINDOW: Duration = Duration::from_millis(100);

/// Frames SIP messages and keep-alives on a stream (RFC 3261 section 18.3, RFC 5626 section 4.4.1).
///
/// Each byte is looked at a fixed number of times, however the input is split. After an error the
/// stream cannot be framed again: send [`reply`](Self::reply), if there is one, and close.
#[derive(Debug)]
pub struct Codec {
    header_bytes: usize,
    body_bytes: usize,
    state: State,
    reply: Option<Response>,
}

#[derive(Debug)]
enum State {
    /// With when a CRLF came that has no partner yet.
    Between(Option<Instant>),
    /// With how many bytes are known to hold no empty line.
    Head(usize),
    /// With the length of the whole message.
    Body(Layout, usize),
}

/// What a [`Codec`] reads and writes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Frame {
    /// A request or a response.
    Message(Message),
    /// A double CRLF, to be answered with a pong.
    Ping,
    /// One CRLF. It is only written: one that is read is skipped.
    Pong,
}

impl Codec {
    /// A codec that applies the size limits in `limits`.
    pub fn new(limits: &Limits) -> Self {
        let Limits {
            header_bytes,
            body_bytes,
            ..
        } = *limits;
        Self {
            header_bytes,
            body_bytes,
            state: State::Between(None),
            reply: None,
        }
    }

    /// After an error: the 400 or 513 to send, if enough of a request arrived to form one.
    pub fn reply(&self) -> Option<&Response> {
        self.reply.as_ref()
    }

    pub(crate) fn is_within_message(&self) -> bool {
        !matches!(self.state, State::Between(_))
    }

    fn advance(&mut self, buffer: &mut BytesMut) -> Result<Option<Frame>, FrameError> {
        loop {
            match &mut self.state {
                State::Between(lone) => match buffer[..] {
                    [] | [b'\r'] => return Ok(None),
                    // A lone CRLF before these still waits for its partner, or how the stream was
                    // split would decide how many pings it holds.
                    [b'\r', b'\n', b'\r', b'\n', ..] => {
                        buffer.advance(4);
                        return Ok(Some(Frame::Ping));
                    }
                    [b'\r', b'\n', ..] => {
                        buffer.advance(2);
                        match lone.take() {
                            Some(at) if at.elapsed() < PING_WINDOW => return Ok(Some(Frame::Ping)),
                            _ => *lone = Some(Instant::now()),
                        }
                    }
                    [b'\r' | b'\n', ..] => {
                        *lone = None;
                        buffer.advance(1);
                    }
                    _ => self.state = State::Head(0),
                },
                State::Head(scanned) => {
                    let head = &buffer[..buffer.len().min(self.header_bytes)];
                    if !has_empty_line(head, *scanned)? {
                        *scanned = head.len();
                        return match head.len() < self.header_bytes {
                            true => Ok(None),
                            false => Err(FrameError::HeadersTooLarge(self.header_bytes)),
                        };
                    }
                    let (layout, fault) = Layout::scan(head);
                    layout.check_start_line(head)?;
                    let length = fault.map_or_else(|| layout.content_length(head), Err)?;
                    if length > self.body_bytes {
                        return Err(FrameError::BodyTooLarge(self.body_bytes));
                    }
                    let total = layout.body.saturating_add(length);
                    self.state = State::Body(layout, total);
                }
                State::Body(_, total) if buffer.len() < *total => return Ok(None),
                State::Body(layout, total) => {
                    let message =
                        Message::new(buffer.split_to(*total).freeze(), std::mem::take(layout));
                    self.state = State::Between(None);
                    return Ok(Some(Frame::Message(message?)));
                }
            }
        }
    }

    fn form_reply(&self, buffer: &[u8], error: &FrameError) -> Option<Response> {
        let status = match error {
            FrameError::Malformed(_) => StatusCode::BAD_REQUEST,
            _ => StatusCode::MESSAGE_TOO_LARGE,
        };
        let head = Bytes::copy_from_slice(&buffer[..buffer.len().min(self.header_bytes)]);
        let (layout, _) = Layout::scan(&head);
        match Message::new(head, layout).ok()? {
            Message::Request(request) => request.reply_because(status, error),
            Message::Response(_) => None,
        }
    }
}

/// A bare LF is an error at once, since a peer that writes those will never send the empty line.
fn has_empty_line(head: &[u8], from: usize) -> Result<bool, Malformed> {
    for offset in memchr::memchr_iter(b'\n', &head[from..]) {
        match head[..from + offset] {
            [.., b'\n', b'\r'] => return Ok(true),
            [.., b'\r'] => {}
            _ => return Err(Malformed::LineEnd),
        }
    }
    Ok(false)
}

impl Default for Codec {
    fn default() -> Self {
        Self::new(&Limits::default())
    }
}

impl Decoder for Codec {
    type Item = Frame;
    type Error = FrameError;

    fn decode(&mut self, buffer: &mut BytesMut) -> Result<Option<Frame>, FrameError> {
        self.advance(buffer)
            .inspect_err(|error| self.reply = self.form_reply(buffer, error))
    }

    fn decode_eof(&mut self, buffer: &mut BytesMut) -> Result<Option<Frame>, FrameError> {
        match self.decode(buffer)? {
            None if self.is_within_message() => Err(FrameError::Truncated),
            frame => Ok(frame),
        }
    }
}

impl Encoder<Frame> for Codec {
    type Error = FrameError;

    fn encode(&mut self, frame: Frame, buffer: &mut BytesMut) -> Result<(), FrameError> {
        buffer.extend_from_slice(frame.as_bytes());
        Ok(())
    }
}

impl Frame {
    pub(crate) fn as_bytes(&self) -> &[u8] {
        match self {
            Self::Message(message) => message.as_bytes(),
            Self::Ping => b"\r\n\r\n",
            Self::Pong => b"\r\n",
        }
    }
}

/// Why a stream cannot be framed any further.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FrameError {
    /// It is not SIP, or where the message ends cannot be told.
    #[error(transparent)]
    Malformed(#[from] Malformed),
    /// The headers are longer than this many bytes.
    #[error("the headers are over {0} bytes (limit: header_bytes)")]
    HeadersTooLarge(usize),
    /// The body is longer than this many bytes.
    #[error("the body is over {0} bytes (limit: body_bytes)")]
    BodyTooLarge(usize),
    /// The stream ended within a message.
    #[error("the connection closed in the middle of a message")]
    Truncated,
    /// The stream failed.
    #[error(transparent)]
    Io(#[from] io::Error),
}
