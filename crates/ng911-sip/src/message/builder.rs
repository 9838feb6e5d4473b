use std::borrow::Cow;
use std::fmt::Display;
use std::io::Write;
use std::marker::PhantomData;
use std::ops::Range;

use bytes::Bytes;

use super::syntax::{is_token, long_name, split};
use super::{Headers, Malformed, Message, Method, Request, Response};

/// Writes a [`Request`] or a [`Response`], anew or from another. Lines that are not touched keep
/// their bytes, and `Content-Length` is kept right, and is written anew if it was folded or repeated.
///
/// ```
/// use ng911_sip::{Method, Request};
///
/// let request = Request::builder(Method::MESSAGE, "urn:service:sos")
///     .header("Via", "SIP/2.0/TLS bcf.example;branch=z9hG4bK1")
///     .body("text/plain", "Help")
///     .build()?;
/// let next_hop = request.edit().prepend("Via", "SIP/2.0/TLS esrp.example;branch=z9hG4bK2").build()?;
/// assert_eq!(next_hop.headers().branch(), Some("z9hG4bK2"));
/// # Ok::<(), ng911_sip::Malformed>(())
/// ```
#[must_use]
pub struct Builder<M> {
    /// Every line so far, each with its CRLF, in no order.
    text: Vec<u8>,
    start_line: Range<usize>,
    lines: Vec<Line>,
    body: Bytes,
    fault: Option<Malformed>,
    kind: PhantomData<fn() -> M>,
}

/// Where one header lies in a builder's text.
struct Line {
    whole: Range<usize>,
    name_end: usize,
}

impl Line {
    /// In its long form.
    fn name<'a>(&self, text: &'a [u8]) -> &'a [u8] {
        long_name(&text[self.whole.start..self.name_end])
    }

    fn is_named(&self, text: &[u8], long_name: &[u8]) -> bool {
        self.name(text).eq_ignore_ascii_case(long_name)
    }
}

/// What to do with one entry of a list header.
pub(crate) enum Entry {
    Keep,
    Replace(Vec<u8>),
    Remove,
}

impl Request {
    /// Starts a request with no headers.
    pub fn builder(method: Method, uri: impl Display) -> Builder<Self> {
        Builder::new(format_args!("{method} {uri} SIP/2.0"))
    }

    /// Starts a changed copy.
    pub fn edit(&self) -> Builder<Self> {
        Builder::copy(&self.headers)
    }
}

impl Response {
    /// Starts a changed copy, such as of what [`Request::reply`] gave.
    pub fn edit(&self) -> Builder<Self> {
        Builder::copy(&self.headers)
    }
}

impl<M> Builder<M> {
    /// Adds a header after the others.
    pub fn header(mut self, name: &str, value: impl Display) -> Self {
        let line = self.write_header(name, value);
        self.lines.push(line);
        self
    }

    /// Adds a header before the others, as a proxy adds its `Via`.
    pub fn prepend(mut self, name: &str, value: impl Display) -> Self {
        let line = self.write_header(name, value);
        self.lines.insert(0, line);
        self
    }

    /// Removes every line called `name`.
    pub fn remove(mut self, name: &str) -> Self {
        let name = long_name(name.as_bytes());
        self.lines.retain(|line| !line.is_named(&self.text, name));
        self
    }

    /// Removes each line, with its folds, for whose long name `is_unwanted` holds.
    pub fn remove_if(mut self, mut is_unwanted: impl FnMut(&str) -> bool) -> Self {
        self.lines
            .retain(|line| !is_unwanted(str::from_utf8(line.name(&self.text)).unwrap_or_default()));
        self
    }

    /// Sets the body and its `Content-Type`.
    pub fn body(mut self, content_type: &str, body: impl Into<Bytes>) -> Self {
        self.body = body.into();
        self.remove("Content-Length")
            .remove("Content-Type")
            .header("Content-Type", content_type)
    }

    /// Changes the entries of the list header `name`, which `change` is given one by one.
    pub(crate) fn edit_entries(
        mut self,
        name: &str,
        mut change: impl FnMut(usize) -> Entry,
    ) -> Self {
        let mut index = 0;
        let room = Vec::with_capacity(self.lines.capacity());
        for line in std::mem::replace(&mut self.lines, room) {
            if !line.is_named(&self.text, name.as_bytes()) {
                self.lines.push(line);
                continue;
            }

            let text = &self.text[line.whole.clone()];
            let value = &text[memchr::memchr(b':', text).map_or(0, |colon| colon + 1)..];
            let (mut entries, mut is_changed) = (Vec::<Cow<'_, [u8]>>::new(), false);
            for entry in split(value, b',') {
                let edit = change(index);
                is_changed |= !matches!(edit, Entry::Keep);
                match edit {
                    Entry::Keep => entries.push(entry.trim_ascii().into()),
                    Entry::Replace(new) => entries.push(new.into()),
                    Entry::Remove => {}
                }
                index += 1;
            }

            if !is_changed {
                self.lines.push(line);
            } else if !entries.is_empty() {
                let value = entries.join(&b", "[..]);
                self.line(&[name.as_bytes(), b": ", &value, b"\r\n"]);
            }
        }
        self
    }

    /// Adds a header above the others of its name or, with none, above all but `Via`.
    pub(crate) fn push_entry(mut self, name: &str, value: impl Display) -> Self {
        let line = self.write_header(name, value);
        let lines = || self.lines.iter();

        let index = lines().position(|other| other.is_named(&self.text, name.as_bytes()));
        let index = index.or_else(|| lines().position(|other| !other.is_named(&self.text, b"Via")));
        self.lines.insert(index.unwrap_or(self.lines.len()), line);
        self
    }

    pub(super) fn new(start_line: impl Display) -> Self {
        let mut builder = Self::with_text(Vec::with_capacity(512), 0..0);
        builder.start_line = builder.write(start_line);
        builder
    }

    /// Adds a line that is known to be well formed.
    pub(super) fn line(&mut self, parts: &[&[u8]]) {
        let start = self.text.len();
        parts
            .iter()
            .for_each(|part| self.text.extend_from_slice(part));

        let text = &self.text[start..];
        let name = text[..memchr::memchr(b':', text).unwrap_or(0)].trim_ascii_end();
        self.lines.push(Line {
            whole: start..self.text.len(),
            name_end: start + name.len(),
        });
    }

    fn copy(Headers { bytes, layout }: &Headers) -> Self {
        let mut text = Vec::with_capacity(layout.body + 1024);
        text.extend_from_slice(&bytes[..layout.body]);
        let mut lines = Vec::with_capacity(layout.fields.len() + 8);
        lines.extend(layout.fields.iter().map(|field| Line {
            whole: field.line.clone(),
            name_end: field.name_end,
        }));
        let body = bytes.slice(layout.body..);
        let copy = Self {
            lines,
            body,
            ..Self::with_text(text, 0..layout.start_line + 2)
        };
        // The next hop must find the same end, or it would take the body for a message.
        let mut lengths = layout.named(bytes, "Content-Length");
        match (lengths.next(), lengths.next()) {
            (Some(only), None) if is_plain_number(&bytes[only.line.clone()]) => copy,
            _ => copy.remove("Content-Length"),
        }
    }

    fn with_text(text: Vec<u8>, start_line: Range<usize>) -> Self {
        let (lines, body) = (Vec::new(), Bytes::new());
        Self {
            text,
            start_line,
            lines,
            body,
            fault: None,
            kind: PhantomData,
        }
    }

    fn write_header(&mut self, name: &str, value: impl Display) -> Line {
        if !is_token(name.as_bytes()) {
            self.fault = Some(Malformed::HeaderLine);
        }
        let whole = self.write(format_args!("{name}: {value}"));
        let name_end = whole.start + name.len();
        Line { whole, name_end }
    }

    fn write(&mut self, line: impl Display) -> Range<usize> {
        let start = self.text.len();
        let outcome = write!(self.text, "{line}");
        if outcome.is_err() || memchr::memchr2(b'\r', b'\n', &self.text[start..]).is_some() {
            self.fault = Some(Malformed::LineEnd);
        }
        self.text.extend_from_slice(b"\r\n");
        start..self.text.len()
    }

    fn finish(mut self) -> Result<Message, Malformed> {
        let is_length = |line: &Line| line.is_named(&self.text, b"Content-Length");
        if !self.lines.iter().any(is_length) {
            let length = self.body.len();
            self = self.header("Content-Length", length);
        }
        self.fault.map_or(Ok(()), Err)?;
        let mut bytes = Vec::with_capacity(self.text.len() + 2 + self.body.len());
        for line in [self.start_line]
            .into_iter()
            .chain(self.lines.into_iter().map(|line| line.whole))
        {
            bytes.extend_from_slice(&self.text[line]);
        }
        bytes.extend_from_slice(b"\r\n");
        bytes.extend_from_slice(&self.body);
        Message::parse(bytes)
    }
}

impl Builder<Request> {
    /// Replaces the Request-URI.
    pub fn uri(mut self, uri: impl Display) -> Self {
        let line = String::from_utf8_lossy(&self.text[self.start_line.clone()]);
        let method = line.split(' ').next().unwrap_or_default().to_owned();
        self.start_line = self.write(format_args!("{method} {uri} SIP/2.0"));
        self
    }

    /// The request, unless something given could not be written as one line.
    pub fn build(self) -> Result<Request, Malformed> {
        match self.finish()? {
            Message::Request(request) => Ok(request),
            Message::Response(_) => Err(Malformed::StartLine),
        }
    }
}

impl Builder<Response> {
    /// The response, unless something given could not be written as one line.
    pub fn build(self) -> Result<Response, Malformed> {
        match self.finish()? {
            Message::Response(response) => Ok(response),
            Message::Request(_) => Err(Malformed::StartLine),
        }
    }
}

impl<M> std::fmt::Debug for Builder<M> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Builder").finish_non_exhaustive()
    }
}

fn is_plain_number(line: &[u8]) -> bool {
    let value = line.split(|&byte| byte == b':').nth(1).unwrap_or_default();
    let mut digits = value
        .strip_suffix(b"\r\n")
        .unwrap_or(value)
        .iter()
        .skip_while(|&&b| b == b' ');
    digits.clone().count() <= 9 && digits.all(u8::is_ascii_digit)
}
