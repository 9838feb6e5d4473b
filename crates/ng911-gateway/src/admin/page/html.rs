//! Writing HTML in which only literals can be markup.

use std::fmt::{self, Display, Write};

use ng911_tls::pki::{Escaped, Timestamp};
use ng911_tls::{QuadId, Role};

/// Appends markup to a `String`. Every argument is escaped, and `concat!` rules out `{name}`.
macro_rules! html {
    ($page:expr, $markup:literal $(, $text:expr)* $(,)?) => {
        $page.push_str(&format!(concat!($markup, "\n") $(, $crate::admin::page::html::Text(&$text))*))
    };
}
pub(super) use html;

/// Safe in an element or a quoted attribute, and with nothing that could reorder the text around it.
pub(super) struct Text<'a>(pub(super) &'a dyn Display);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for character in Escaped(self.0).to_string().chars() {
            match character {
                '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(character))?,
                _ => f.write_char(character)?,
            }
        }
        Ok(())
    }
}

/// How much something matters. It prints as its CSS class.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Tone {
    Bad,
    Warn,
    Good,
    Plain,
}

impl Tone {
    /// Of a status, or of what else a peer is.
    pub(super) fn of_standing(standing: &str) -> Self {
        match standing {
            "revoked" => Self::Bad,
            "stale" | "unchecked" => Self::Warn,
            "confirmed" => Self::Good,
            _ => Self::Plain,
        }
    }
}

impl Display for Tone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bad => "bad",
            Self::Warn => "warn",
            Self::Good => "good",
            Self::Plain => "plain",
        })
    }
}

/// Such as `5 min ago`, or `in 3 days`.
pub(super) fn relative(time: Timestamp, now: Timestamp) -> String {
    let span = match time.unix().abs_diff(now.unix()) {
        seconds @ ..120 => format!("{seconds} s"),
        seconds @ 120..7200 => format!("{} min", seconds / 60),
        seconds @ 7200..172_800 => format!("{} h", seconds / 3600),
        seconds => format!("{} days", seconds / 86_400),
    };
    match time > now {
        true => format!("in {span}"),
        false => format!("{span} ago"),
    }
}

/// Such as `1 peer`, or `2 peers`.
pub(super) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Such as `elementId, owner state.example`.
pub(super) fn kind(quad_id: &QuadId) -> String {
    match quad_id.owner() {
        Some(owner) => format!("{}, owner {owner}", quad_id.id_type()),
        None => quad_id.id_type().to_string(),
    }
}

pub(super) fn roles(quad_id: &QuadId) -> String {
    let roles: Vec<_> = quad_id.roles().iter().map(Role::to_string).collect();
    roles.join(", ")
}
