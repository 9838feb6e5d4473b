use std::fmt;
use std::path::{Path, PathBuf};

use ng911_sip::FlowKey;
use ng911_tls::pki::read_text;
use ng911_tls::{BlockList, Builder, Password};

use crate::error::Error;
use crate::plan::{ListenerKind, Plan};

mod credentials;
mod edge;
mod file;
mod fixed;
mod listeners;
mod notes;
mod routes;
mod values;

pub(crate) use fixed::Fixed;
use values::LogFormat;

/// A configuration file that has been read. It prints as its listeners and their routes.
pub struct Config {
    pub(crate) path: PathBuf,
    pub(crate) password: Option<Password>,
    pub(crate) builder: Builder,
    pub(crate) block_list: BlockList,
    pub(crate) plans: Vec<Plan>,
    pub(crate) fixed: Fixed,
    /// This file, and those that it names and the TLS library does not watch.
    pub(crate) files: Vec<PathBuf>,
    pub(crate) warnings: Vec<String>,
    suggestions: Vec<String>,
    description: Vec<String>,
}

impl Config {
    /// Reads the file at `path`. `password` opens the identity if the file names no `password_file`,
    /// and is tried on the files of trust.
    pub fn load(path: impl AsRef<Path>, password: Option<Password>) -> Result<Self, Error> {
        let path = path.as_ref();
        let text = read_text(path)?;
        let line_ends: Vec<_> = text.match_indices('\n').map(|(at, _)| at).collect();
        let line = |at| 1 + line_ends.partition_point(|&end| end < at);
        let invalid = |at, cause| Error::Invalid {
            path: path.into(),
            line: line(at),
            cause,
        };
        // The parser's own rendering quotes the line, which may hold a proxy's password.
        let file: file::File = toml::from_str(&text).map_err(|error| {
            let at = error.span().map_or(0, |span| span.start);
            let hint = hint(&text, line(at))
                .map(|hint| format!(" ({hint})"))
                .unwrap_or_default();
            invalid(at, format!("{}{hint}", error.message()))
        })?;

        let folder = path.parent().unwrap_or(Path::new(""));
        let (plans, notes) =
            listeners::plan(&file, folder).map_err(|fault| invalid(fault.at, fault.cause))?;
        let render = |notes: Vec<notes::Fault>| {
            let render = |note: notes::Fault| invalid(note.at, note.cause).to_string();
            notes.into_iter().map(render).collect()
        };

        let mut reader = credentials::Reader::new(path, &file, password.clone());
        reader.warnings = render(notes.warnings);
        let block_list = reader.block_list(&file.trust.block)?;
        let builder = reader.builder(&file)?.block_list(block_list.clone());
        if let Some(key) = file.limits.first_zero() {
            return Err(invalid(
                text.find(key).unwrap_or(0),
                format!("`{key}` must not be zero"),
            ));
        }

        // No `..`: a new table is either reloaded, or named in `Fixed`.
        let file::File {
            revocation,
            tls,
            dns,
            limits,
            log,
            trust: _,
            identity: _,
            admin: _,
            http: _,
            sip: _,
            outbound_http: _,
            outbound_sip: _,
        } = file;
        Ok(Self {
            path: path.into(),
            password,
            builder,
            block_list,
            plans,
            fixed: Fixed {
                revocation,
                responder_signers: reader.responder_signers,
                tls,
                dns,
                limits,
                log,
            },
            files: reader.files,
            warnings: reader.warnings,
            suggestions: render(notes.suggestions),
            description: notes.description,
        })
    }

    /// Also reads the credentials, and gives every warning. It listens on nothing, and fetches
    /// and writes nothing.
    pub fn check(&self) -> Result<Vec<String>, Error> {
        for plan in &self.plans {
            if let ListenerKind::Sip(_, Some(edge)) = &plan.kind
                && let Some(path) = edge.key_file.as_ref().filter(|path| path.exists())
            {
                FlowKey::open(path).map_err(Error::EdgeProxy)?;
            }
        }
        Ok([self.warnings.clone(), self.builder.check()?].concat())
    }

    /// What works as it is, and would work better with another key.
    pub fn suggestions(&self) -> &[String] {
        &self.suggestions
    }

    /// Whether `[log]` asks for JSON. The program that runs the gateway sets up the log.
    pub fn logs_json(&self) -> bool {
        self.fixed.log.format == LogFormat::Json
    }

    /// The level that `[log]` asks for.
    pub fn log_level(&self) -> tracing::Level {
        self.fixed
            .log
            .level
            .as_ref()
            .map_or(tracing::Level::INFO, |level| level.0)
    }
}

/// What pasting leaves in a line, and neither the eye nor the parser's message shows.
fn hint(text: &str, line: usize) -> Option<&'static str> {
    let line = text.lines().nth(line - 1).unwrap_or_default();
    if text.trim().is_empty() {
        Some("the file is empty")
    } else if line.starts_with("```") {
        Some("remove the Markdown fence")
    } else if line.contains(|c: char| c.is_whitespace() && !c.is_ascii()) {
        Some("the line holds a no-break or other unusual space")
    } else {
        line.contains(['“', '”', '‘', '’'])
            .then_some("the line holds curly quotes")
    }
}

impl fmt::Display for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.description.join("\n"))
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Config")
            .field("path", &self.path)
            .finish_non_exhaustive()
    }
}
