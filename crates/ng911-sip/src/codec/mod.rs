use std::io;
use std::time::Duration;

use bytes::{Buf, BytesMut};
use tokio::time::Instant;
use tokio_util::codec::{Decoder, Encoder};

use crate::limits::Limits;
use crate::message::{Layout, Malformed, Message, Response, StatusCode};

mod refused;

use refused::{End, RefusedHead};

/// Two CRLFs further apart than this are two pongs or strays, and not one ping in two segments.
const PING_WINDOW: Duration = Duration::from_millis(100);

/// Frames SIP messages and keep-alives on a stream (RFC 3261 section 18.3, RFC 5626 section 4.4.1).
///
/// Each byte is looked at a fixed number of times, however the input is split. After an error,
/// send [`reply`](Self::reply) if there is one. Then close, unless the codec
/// [can go on](Self::can_continue).
#[derive(Debug)]
pub struct Codec {
    header_bytes: usize,
    body_bytes: usize,
    skip_bytes: usize,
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
    /// In a head that was refused for its size.
    SkipHead(Box<Skipping>),
    /// With how much of a refused message's body is still to come.
    SkipBody(usize),
    /// Where the next message begins cannot be told.
    Lost,
}

#[derive(Debug)]
struct Skipping {
    head: RefusedHead,
    /// How many more bytes of this message may be skipped.
    allowance: usize,
    is_answered: bool,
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
        Self {
            header_bytes: limits.header_bytes,
            body_bytes: limits.body_bytes,
            skip_bytes: limits.skip_bytes,
            state: State::Between(None),
            reply: None,
        }
    }

    /// After an error: the 400, 505 or 513 to send, if enough of a request arrived to form one.
    pub fn reply(&self) -> Option<&Response> {
        self.reply.as_ref()
    }

    /// After an error: whether it costs only one message, which decoding will now skip.
    pub fn can_continue(&self) -> bool {
        !matches!(self.state, State::Lost)
    }

    pub(crate) fn is_within_message(&self) -> bool {
        !matches!(self.state, State::Between(_))
    }

    fn read_between(&mut self, buffer: &mut BytesMut, mut lone: Option<Instant>) -> Option<Frame> {
        let frame = loop {
            match buffer[..] {
                [] | [b'\r'] => break None,
                // A lone CRLF before these still waits for its partner, or how the stream was
                // split would decide how many pings it holds.
                [b'\r', b'\n', b'\r', b'\n', ..] => {
                    buffer.advance(4);
                    break Some(Frame::Ping);
                }
                [b'\r', b'\n', ..] => {
                    buffer.advance(2);
                    match lone.take() {
                        Some(at) if at.elapsed() < PING_WINDOW => break Some(Frame::Ping),
                        _ => lone = Some(Instant::now()),
                    }
                }
                [b'\r' | b'\n', ..] => {
                    lone = None;
                    buffer.advance(1);
                }
                _ => {
                    self.state = State::Head(0);
                    return None;
                }
            }
        };
        self.state = State::Between(lone);
        frame
    }

    /// The next state, once the head is whole.
    fn read_head(&self, buffer: &[u8], scanned: usize) -> Result<Option<State>, FrameError> {
        let head = &buffer[..buffer.len().min(self.header_bytes)];
        if !has_empty_line(head, scanned)? {
            return match head.len() < self.header_bytes {
                true => Ok(None),
                false => Err(FrameError::HeadersTooLarge(self.header_bytes)),
            };
        }

        let (layout, fault) = Layout::scan(head);
        layout.check_start_line(head)?;
        if let Some(fault) = fault {
            return Err(fault.into());
        }

        let length = layout.content_length(head)?;
        if length > self.body_bytes {
            return Err(FrameError::BodyTooLarge(self.body_bytes));
        }
        let total = layout.body.saturating_add(length);
        Ok(Some(State::Body(layout, total)))
    }

    /// Begins to skip the message at the front of `buffer`.
    fn refuse(&mut self, buffer: &mut BytesMut, error: &FrameError) {
        let skipping = Skipping {
            head: RefusedHead::new(self.header_bytes),
            allowance: self.skip_bytes,
            is_answered: false,
        };
        self.skip_head(buffer, Box::new(skipping), error);
    }

    /// Skips what `buffer` holds of a refused head, and sets the reply if one can newly be formed.
    fn skip_head(
        &mut self,
        buffer: &mut BytesMut,
        mut skipping: Box<Skipping>,
        error: &FrameError,
    ) {
        let is_first_piece = skipping.allowance == self.skip_bytes;
        let taken = skipping.head.read(buffer);
        buffer.advance(taken);
        let (end, allowance) = (skipping.head.end(), skipping.allowance.checked_sub(taken));

        // The headers that an answer needs may come after the one that is too long.
        let is_last_piece = allowance.is_none() || !matches!(end, End::NotYetKnown);
        self.reply = None;
        if !skipping.is_answered && (is_first_piece || is_last_piece) {
            self.reply = skipping.head.reply(error.status(), error);
            skipping.is_answered = self.reply.is_some();
        }

        self.state = match (end, allowance) {
            (End::After(length), Some(allowance)) if length <= allowance => State::SkipBody(length),
            (End::NotYetKnown, Some(allowance)) => {
                skipping.allowance = allowance;
                State::SkipHead(skipping)
            }
            _ => State::Lost,
        };
    }
}

/// A bare LF that ends the first or the last line is an error at once, since a peer that writes
/// those will never send the empty line.
fn has_empty_line(head: &[u8], from: usize) -> Result<bool, Malformed> {
    for offset in memchr::memchr_iter(b'\n', &head[from..]) {
        match &head[..from + offset] {
            [.., b'\r', b'\n', b'\r'] => return Ok(true),
            [.., b'\n', b'\r'] | [.., b'\n'] => return Err(Malformed::LineEnd),
            [.., b'\r'] => {}
            before if memchr::memrchr(b'\n', before).is_none() => return Err(Malformed::LineEnd),
            _ => {}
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
        loop {
            match std::mem::replace(&mut self.state, State::Lost) {
                State::Between(lone) => match self.read_between(buffer, lone) {
                    None if self.is_within_message() => {}
                    frame => return Ok(frame),
                },
                State::Head(scanned) => match self.read_head(buffer, scanned) {
                    Ok(Some(state)) => self.state = state,
                    Ok(None) => {
                        self.state = State::Head(buffer.len());
                        return Ok(None);
                    }
                    Err(error) => {
                        self.refuse(buffer, &error);
                        return Err(error);
                    }
                },
                State::Body(layout, total) if buffer.len() < total => {
                    self.state = State::Body(layout, total);
                    return Ok(None);
                }
                State::Body(layout, total) => {
                    self.state = State::Between(None);
                    let message = Message::new(buffer.split_to(total).freeze(), layout)?;
                    return Ok(Some(Frame::Message(message)));
                }
                State::SkipHead(skipping) => {
                    let error = FrameError::HeadersTooLarge(self.header_bytes);
                    self.skip_head(buffer, skipping, &error);
                    if self.reply.is_some() || !self.can_continue() {
                        return Err(error);
                    }
                    if matches!(self.state, State::SkipHead(_)) {
                        return Ok(None);
                    }
                }
                State::SkipBody(left) if buffer.len() < left => {
                    self.state = State::SkipBody(left - buffer.len());
                    buffer.clear();
                    return Ok(None);
                }
                State::SkipBody(left) => {
                    buffer.advance(left);
                    self.state = State::Between(None);
                }
                State::Lost => return Err(Malformed::Length.into()),
            }
        }
    }

    fn decode_eof(&mut self, buffer: &mut BytesMut) -> Result<Option<Frame>, FrameError> {
        match self.decode(buffer)? {
            None if self.is_within_message() => {
                (self.state, self.reply) = (State::Lost, None);
                Err(FrameError::Truncated)
            }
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

/// Why a message cannot be read from a stream.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FrameError {
    /// It is not well-formed SIP/2.0.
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

impl FrameError {
    fn status(&self) -> StatusCode {
        match self {
            Self::HeadersTooLarge(_) | Self::BodyTooLarge(_) => StatusCode::MESSAGE_TOO_LARGE,
            _ => StatusCode::BAD_REQUEST,
        }
    }
}
