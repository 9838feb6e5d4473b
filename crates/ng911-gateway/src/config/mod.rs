use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use ng911_tls::pki::read_text;
use ng911_tls::{BlockList, Builder, Password};

use crate::error::Error;
use crate::plan::{Limits, Plan};

mod credentials;
mod file;
mod listeners;
mod values;

use values::{LogFormat, duration};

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
    description: Vec<String>,
}

impl Config {
    /// Reads the file at `path`. `password` opens the identity if the file names no `password_file`.
    pub fn load(path: impl AsRef<Path>, password: Option<Password>) -> Result<Self, Error> {
        let path = path.as_ref();
        let text = read_text(path)?;
        let line = |at: usize| 1 + text.bytes().take(at).filter(|&byte| byte == b'\n').count();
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

        let mut planner = listeners::Planner::default();
        planner
            .plan(&file)
            .map_err(|(at, cause)| invalid(at.start, cause))?;
        let warnings = planner
            .warnings
            .into_iter()
            .map(|(at, note)| invalid(at.start, note).to_string());
        let mut reader = credentials::Reader {
            folder: path.parent().unwrap_or(Path::new("")),
            files: vec![path.into()],
            warnings: warnings.collect(),
        };
        let block_list = reader.block_list(&file.trust.block)?;
        let builder = reader
            .builder(&file, password.as_ref())?
            .block_list(block_list.clone());
        if let Some(key) = file.limits.first_zero() {
            return Err(invalid(
                text.find(key).unwrap_or(0),
                format!("`{key}` must not be zero"),
            ));
        }
        let file::File {
            revocation,
            tls,
            limits,
            log,
            ..
        } = file;
        let revocation = file::Revocation {
            crls: Vec::new(),
            ..revocation
        };
        Ok(Self {
            path: path.into(),
            password,
            builder,
            block_list,
            plans: planner.plans,
            fixed: Fixed {
                revocation,
                tls,
                limits,
                log,
            },
            files: reader.files,
            warnings: reader.warnings,
            description: planner.description,
        })
    }

    /// Also reads the credentials, and gives every warning. It listens on nothing, and fetches
    /// and writes nothing.
    pub fn check(&self) -> Result<Vec<String>, Error> {
        Ok([self.warnings.clone(), self.builder.check()?].concat())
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

/// The settings that take a restart to change.
#[derive(Clone, PartialEq)]
pub(crate) struct Fixed {
    revocation: file::Revocation,
    tls: file::Tls,
    limits: file::Limits,
    log: file::Log,
}

impl Fixed {
    pub(crate) fn limits(&self) -> Limits {
        let tls = self.limits.tls();
        Limits {
            connections: tls.connections,
            cached_peers: tls.cached_peers,
            sip: self.limits.sip(),
            upstream_timeout: bounded(&self.limits.upstream_timeout, 60),
            idle_timeout: bounded(&self.limits.idle_timeout, 600),
            shutdown_grace: bounded(&self.limits.shutdown_grace, 30),
        }
    }
}

/// A year is as good as for ever, and can be added to an instant.
fn bounded(time: &values::Time, default_seconds: u64) -> Duration {
    let time = duration(time).unwrap_or(Duration::from_secs(default_seconds));
    time.min(Duration::from_secs(365 * 86_400))
}
