use std::borrow::Cow;
use std::fmt;
use std::hash::Hash;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;

use super::start_line::StartLine;
use super::syntax::{self, is_token, long_name};
use super::{Malformed, Method};

/// A message's headers, in the order and spelling in which they came.
///
/// Names match in any letter case, and a compact name matches its long one.
#[derive(Clone)]
pub struct Headers {
    /// The whole message.
    pub(super) bytes: Bytes,
    pub(super) layout: Arc<Layout>,
}

impl Headers {
    /// The first value of `name`, unfolded. Bytes that are not UTF-8 are replaced.
    pub fn get(&self, name: &str) -> Option<Cow<'_, str>> {
        self.raw(name).map(unfold)
    }

    /// The value of each line called `name`. Commas within a line are left as they are.
    pub fn get_all(&self, name: &str) -> impl Iterator<Item = Cow<'_, str>> {
        self.layout.values(&self.bytes, name).map(unfold)
    }

    /// Each header's name, in its long form, and its value.
    pub fn iter(&self) -> impl Iterator<Item = (&str, Cow<'_, str>)> {
        self.layout
            .fields
            .iter()
            .map(|f| (f.name(&self.bytes), unfold(f.value(&self.bytes))))
    }

    /// The number and method in `CSeq`.
    pub fn cseq(&self) -> Option<(u32, Method)> {
        let mut words = str::from_utf8(self.raw("CSeq")?)
            .ok()?
            .split_ascii_whitespace();
        let number = syntax::number(words.next()?.as_bytes())?.try_into().ok()?;
        Some((number, words.next()?.parse().ok()?)).filter(|_| words.next().is_none())
    }

    /// The `tag` of `From`.
    #[allow(clippy::wrong_self_convention)] // `From` is the header.
    pub fn from_tag(&self) -> Option<&str> {
        self.text(&self.keys().from_tag)
    }

    /// The `tag` of `To`.
    pub fn to_tag(&self) -> Option<&str> {
        self.text(&self.keys().to_tag)
    }

    /// The `branch` of the topmost `Via`.
    pub fn branch(&self) -> Option<&str> {
        self.text(&self.keys().branch)
    }

    /// The package in `Event`, without its parameters.
    pub fn event(&self) -> Option<&str> {
        self.token("Event")
    }

    pub(crate) fn cseq_number(&self) -> Option<u32> {
        let digits = self.raw("CSeq")?.split(u8::is_ascii_whitespace).next()?;
        syntax::number(digits)?.try_into().ok()
    }

    /// What a request shares with its responses, its CANCEL and the ACK for its refusal.
    pub(crate) fn transaction(&self) -> impl Hash {
        (self.branch(), self.raw("Call-ID"), self.cseq_number())
    }

    /// Each entry of a list such as `Via` or `Route`, whichever lines they stand on.
    pub(crate) fn entries(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        let lines = self.layout.values(&self.bytes, name);
        lines
            .flat_map(|line| syntax::split(line, b','))
            .map(<[u8]>::trim_ascii)
    }

    /// A value's first token, if nothing but parameters follows it.
    pub(crate) fn token(&self, name: &str) -> Option<&str> {
        let token = syntax::split(self.raw(name)?, b';').next()?.trim_ascii();
        str::from_utf8(token).ok().filter(|_| is_token(token))
    }

    pub(crate) fn raw(&self, name: &str) -> Option<&[u8]> {
        self.layout.values(&self.bytes, name).next()
    }

    fn keys(&self) -> &Keys {
        let find = |value: Option<&[u8]>, name| {
            let found = syntax::parameter(value?, name).ok()??;
            let start = found.as_ptr().addr() - self.bytes.as_ptr().addr();
            Some(start..start + found.len())
        };
        self.layout.keys.get_or_init(|| Keys {
            from_tag: find(self.raw("From"), "tag"),
            to_tag: find(self.raw("To"), "tag"),
            branch: find(self.entries("Via").next(), "branch"),
        })
    }

    fn text(&self, place: &Option<Range<usize>>) -> Option<&str> {
        str::from_utf8(&self.bytes[place.clone()?]).ok()
    }

    /// Refuses what the gate and the element behind it might each read in its own way.
    pub(super) fn check(&self, method: &Method) -> Result<(), Malformed> {
        self.raw("Via").ok_or(Malformed::Missing("Via"))?;
        for name in ["From", "To", "Call-ID", "CSeq", "Event"] {
            let mut values = self.layout.values(&self.bytes, name);
            match (values.next(), values.next(), name) {
                (_, Some(_), _) => return Err(Malformed::Repeated(name)),
                (None, _, "Event") => {}
                (None, ..) => return Err(Malformed::Missing(name)),
                (Some(value), _, "From" | "To") => drop(syntax::parameter(value, "tag")?),
                (_, _, "Event") if self.event().is_none() => return Err(Malformed::Value(name)),
                _ => {}
            }
        }
        match self.cseq() {
            Some((_, named)) if named == *method => Ok(()),
            _ => Err(Malformed::Value("CSeq")),
        }
    }
}

/// Only names are shown: values may hold a caller's number, location or credentials.
impl fmt::Debug for Headers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list()
            .entries(self.iter().map(|(name, _)| name))
            .finish()
    }
}

fn unfold(value: &[u8]) -> Cow<'_, str> {
    match String::from_utf8_lossy(value) {
        text if text.contains('\n') => text
            .lines()
            .map(str::trim_ascii)
            .collect::<Vec<_>>()
            .join(" ")
            .into(),
        text => text,
    }
}

/// Where the parts of a message lie in its bytes.
#[derive(Clone, Debug, Default)]
pub(crate) struct Layout {
    /// Before the first CRLF.
    pub(super) start_line: usize,
    pub(super) fields: Vec<Field>,
    /// After the empty line.
    pub(crate) body: usize,
    keys: OnceLock<Keys>,
}

/// Where the values lie that tell a message's dialog and transaction. A proxy reads them many times.
#[derive(Clone, Debug)]
struct Keys {
    from_tag: Option<Range<usize>>,
    to_tag: Option<Range<usize>>,
    branch: Option<Range<usize>>,
}

impl Layout {
    /// Reads up to the empty line. It goes on past a fault, so that a 400 can still be formed.
    pub(crate) fn scan(bytes: &[u8]) -> (Self, Option<Malformed>) {
        let mut layout = Self {
            fields: Vec::with_capacity(16),
            ..Self::default()
        };
        let (mut fault, mut can_fold) = (None, false);
        for end in memchr::memchr_iter(b'\n', bytes) {
            let start = std::mem::replace(&mut layout.body, end + 1);
            // Another parser may take a bare CR or LF as a line end, and so see other headers.
            let line = bytes[start..end].strip_suffix(b"\r");
            let outcome = match line.filter(|line| memchr::memchr(b'\r', line).is_none()) {
                None => Err(Malformed::LineEnd),
                Some(line) if start == 0 => {
                    layout.start_line = line.len();
                    continue;
                }
                Some([]) => break,
                Some([b' ' | b'\t', ..]) => match layout.fields.last_mut().filter(|_| can_fold) {
                    Some(field) => {
                        field.line.end = end + 1;
                        Ok(())
                    }
                    None => Err(Malformed::HeaderLine),
                },
                Some(line) => Field::new(line, start).map(|field| layout.fields.push(field)),
            };
            can_fold = outcome.is_ok();
            fault = fault.or(outcome.err());
        }
        (layout, fault)
    }

    pub(crate) fn check_start_line(&self, bytes: &[u8]) -> Result<(), Malformed> {
        StartLine::parse(&bytes[..self.start_line])
            .map(drop)
            .ok_or(Malformed::StartLine)
    }

    /// A stream has no other way to tell where a message ends (RFC 3261 section 18.3).
    pub(crate) fn content_length(&self, bytes: &[u8]) -> Result<usize, Malformed> {
        const NAME: &str = "Content-Length";
        let mut lengths = self.values(bytes, NAME).map(syntax::number);
        let first = lengths.next().ok_or(Malformed::Missing(NAME))?;
        match lengths.all(|other| other == first) {
            true => first.ok_or(Malformed::Value(NAME)),
            false => Err(Malformed::Repeated(NAME)),
        }
    }

    fn values<'a>(&'a self, bytes: &'a [u8], name: &str) -> impl Iterator<Item = &'a [u8]> {
        self.named(bytes, name).map(|field| field.value(bytes))
    }

    pub(super) fn named<'a>(
        &'a self,
        bytes: &'a [u8],
        name: &str,
    ) -> impl Iterator<Item = &'a Field> {
        let name = long_name(name.as_bytes());
        self.fields
            .iter()
            .filter(move |field| field.raw_name(bytes).eq_ignore_ascii_case(name))
    }
}

#[derive(Clone, Debug)]
pub(super) struct Field {
    /// With its folds and its last CRLF.
    pub(super) line: Range<usize>,
    pub(super) name_end: usize,
    colon: usize,
}

impl Field {
    fn new(line: &[u8], start: usize) -> Result<Self, Malformed> {
        let colon = memchr::memchr(b':', line).ok_or(Malformed::HeaderLine)?;
        let blanks = line[..colon]
            .iter()
            .rev()
            .take_while(|byte| b" \t".contains(byte))
            .count();
        match is_token(&line[..colon - blanks]) {
            true => Ok(Self {
                line: start..start + line.len() + 2,
                name_end: start + colon - blanks,
                colon: start + colon,
            }),
            false => Err(Malformed::HeaderLine),
        }
    }

    pub(super) fn name<'a>(&self, bytes: &'a [u8]) -> &'a str {
        str::from_utf8(self.raw_name(bytes)).unwrap_or_default()
    }

    pub(super) fn raw_name<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        long_name(&bytes[self.line.start..self.name_end])
    }

    fn value<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        bytes[self.colon + 1..self.line.end].trim_ascii()
    }
}
