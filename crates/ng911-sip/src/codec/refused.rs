//! Reading the head of a message that is refused, to answer it and to find where it ends.
//!
//! The link goes on only if every parser would find the same end. Otherwise a caller could hide a
//! request in a body, pass it through a member's proxy, and have us take it for the member's own.

use std::fmt::Display;

use crate::message::reply::{REPLY_HEADERS, refusal};
use crate::message::syntax::{is_token, long_name, number};
use crate::message::{Response, StatusCode};

/// Takes a head of any size, piece by piece, in bounded memory.
#[derive(Debug)]
pub(super) struct RefusedHead {
    /// The most that `line` and `kept` each hold.
    capacity: usize,
    line: Vec<u8>,
    /// Whether `line` is whole, and followed a CRLF.
    is_line_sound: bool,
    is_after_cr: bool,
    previous: Line,
    /// The start of a request with only the headers that a response copies.
    kept: Vec<u8>,
    is_other_version: bool,
    length: Option<usize>,
    is_end_in_doubt: bool,
    is_complete: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Line {
    None,
    Length,
    Kept,
    Other,
}

impl RefusedHead {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            capacity,
            line: Vec::new(),
            is_line_sound: true,
            is_after_cr: false,
            previous: Line::None,
            kept: Vec::new(),
            is_other_version: false,
            length: None,
            is_end_in_doubt: false,
            is_complete: false,
        }
    }

    /// Reads up to the end of the head, and gives the number of bytes that it took.
    pub(super) fn read(&mut self, bytes: &[u8]) -> usize {
        for (index, &byte) in bytes.iter().enumerate() {
            let was_after_cr = std::mem::replace(&mut self.is_after_cr, byte == b'\r');
            if was_after_cr || byte == b'\n' {
                self.end_line(was_after_cr && byte == b'\n');
            }
            if self.is_complete {
                return index + 1;
            }

            match byte {
                b'\r' | b'\n' => {}
                _ if self.line.len() < self.capacity => self.line.push(byte),
                _ => self.is_line_sound = false,
            }
        }
        bytes.len()
    }

    pub(super) fn end(&self) -> End {
        match self.length {
            _ if self.is_end_in_doubt => End::InDoubt,
            _ if !self.is_complete => End::NotYetKnown,
            Some(length) => End::After(length),
            None => End::InDoubt,
        }
    }

    /// The answer, if this is a request with the headers that an answer needs.
    pub(super) fn reply(&self, status: StatusCode, cause: impl Display) -> Option<Response> {
        let status = match self.is_other_version {
            true => StatusCode::VERSION_NOT_SUPPORTED,
            false => status,
        };
        refusal(self.kept.clone().into(), status, cause)
    }

    fn end_line(&mut self, is_crlf: bool) {
        let is_sound = std::mem::replace(&mut self.is_line_sound, is_crlf) && is_crlf;
        let line = std::mem::take(&mut self.line);

        if self.previous == Line::None {
            self.read_start_line(&line);
            self.is_end_in_doubt |= !is_crlf;
            self.previous = Line::Other;
        } else if line.is_empty() {
            self.is_complete = true;
            self.is_end_in_doubt |= !is_sound;
        } else {
            self.previous = self.read_header_line(&line, is_sound);
        }
    }

    fn read_start_line(&mut self, line: &[u8]) {
        let is_version = |word: &[u8]| {
            word.get(..4)
                .is_some_and(|w| w.eq_ignore_ascii_case(b"SIP/"))
        };
        let mut words = line.trim_ascii().split(u8::is_ascii_whitespace);
        let (first, last) = (words.next().unwrap_or_default(), words.next_back());

        match last {
            _ if is_version(first) => {}
            Some(version) if is_version(version) => {
                self.is_other_version = !version.eq_ignore_ascii_case(b"SIP/2.0");
                self.kept = [first, b" sip:invalid SIP/2.0\r\n"].concat();
            }
            _ => self.is_end_in_doubt = true,
        }
    }

    fn read_header_line(&mut self, line: &[u8], is_sound: bool) -> Line {
        let (name, value) = match memchr::memchr(b':', line) {
            Some(colon) => (line[..colon].trim_ascii_end(), Some(&line[colon + 1..])),
            None => (line, None),
        };
        let is_named = |wanted: &str| {
            value.is_some()
                && is_token(name)
                && long_name(name).eq_ignore_ascii_case(wanted.as_bytes())
        };

        if resembles_length(name) {
            let length = value.and_then(|value| number(value.trim_ascii()));
            let is_plain = is_sound && is_named("Content-Length") && length.is_some();
            self.is_end_in_doubt |= !is_plain || self.length.is_some_and(|n| Some(n) != length);
            self.length = length;
            return Line::Length;
        }

        let is_fold = matches!(line, [b' ' | b'\t', ..]);
        self.is_end_in_doubt |= is_fold && self.previous == Line::Length;

        let is_wanted = match is_fold {
            true => self.previous == Line::Kept,
            false => REPLY_HEADERS.into_iter().any(is_named),
        };
        let has_room = !self.kept.is_empty() && self.kept.len() + line.len() <= self.capacity;
        if !(is_wanted && is_sound && has_room) {
            return Line::Other;
        }
        self.kept.extend_from_slice(line);
        self.kept.extend_from_slice(b"\r\n");
        Line::Kept
    }
}

/// Where a refused message ends.
pub(super) enum End {
    /// The head goes on.
    NotYetKnown,
    /// After a body of this many bytes.
    After(usize),
    InDoubt,
}

/// Whether a lenient parser might take a header called `name` for `Content-Length`.
fn resembles_length(name: &[u8]) -> bool {
    const LENGTH: &[u8] = b"contentlength";

    let letters = || {
        name.iter()
            .filter(|byte| byte.is_ascii_alphabetic())
            .map(u8::to_ascii_lowercase)
    };
    letters().eq(*b"l") || letters().take(LENGTH.len()).eq(LENGTH.iter().copied())
}
