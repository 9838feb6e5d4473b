//! Output. Text from a certificate or a peer is escaped on its way here.

use std::fmt::Display;
use std::io::{ErrorKind, IsTerminal, Write};

use anyhow::Result;
use ng911_tls::pki::Escaped;

pub(crate) mod certificate;
pub(crate) mod decision;

/// Writes results. A reader that has gone, as `head` does, is no error.
pub(crate) fn print(text: impl Display) -> Result<()> {
    match writeln!(
        std::io::stdout().lock(),
        "{}",
        text.to_string().trim_end_matches('\n')
    ) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// JSON escapes only ASCII controls, and others can steer a terminal too.
pub(crate) fn json(value: &serde_json::Value) -> Result<()> {
    let mut text = String::new();
    for c in format!("{value:#}").chars() {
        if c.is_ascii() && c != '\x7f' {
            text.push(c);
            continue;
        }
        for unit in c.encode_utf16(&mut [0; 2]) {
            text += &format!("\\u{unit:04x}");
        }
    }
    print(text)
}

pub(crate) fn note(text: impl Display) {
    _ = writeln!(std::io::stderr().lock(), "{text}");
}

pub(crate) fn warn(text: impl Display) {
    note(format_args!("warning: {}", Escaped(text)));
}

pub(crate) fn suggest(text: impl Display) {
    note(format_args!("suggestion: {}", Escaped(text)));
}

pub(crate) fn wants_colour(is_terminal: bool) -> bool {
    is_terminal && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

#[derive(Clone, Copy)]
pub(crate) enum Tone {
    Strong = 1,
    Faint = 2,
    Bad = 31,
    Good = 32,
    Doubtful = 33,
}

impl Tone {
    /// Also escapes `text`.
    pub(crate) fn paint(self, text: impl Display) -> String {
        match wants_colour(std::io::stdout().is_terminal()) {
            true => format!("\x1b[{}m{}\x1b[0m", self as u8, Escaped(text)),
            false => Escaped(text).to_string(),
        }
    }

    pub(crate) fn mark(self) -> String {
        self.paint(match self {
            Self::Good => '✓',
            Self::Bad => '✗',
            Self::Doubtful => '!',
            Self::Strong | Self::Faint => '-',
        })
    }
}
