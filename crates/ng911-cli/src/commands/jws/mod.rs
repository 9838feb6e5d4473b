use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result};

use crate::{Answer, process};

mod report;
mod sign;
mod verify;

/// Sign and verify log events and policies, as i3's JWS.
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  ng911 jws verify --anchor pca.pem event.jws")]
pub(crate) enum Command {
    Sign(sign::Flags),
    Verify(Box<verify::Flags>),
}

impl Command {
    pub(crate) fn run(self) -> Answer {
        match self {
            Self::Sign(flags) => flags.run(),
            Self::Verify(flags) => process::block_on(flags.run()),
        }
    }
}

/// A file or, for `-`, standard input. This stops one byte past `limit`, for the caller to notice.
fn read(path: &Path, limit: usize) -> Result<Vec<u8>> {
    let unreadable = || format!("{}: cannot be read", path.display());
    let source: Box<dyn Read> = match path.to_str() {
        Some("-") => Box::new(std::io::stdin()),
        _ => Box::new(File::open(path).with_context(unreadable)?),
    };

    let mut bytes = Vec::new();
    let mut source = source.take((limit as u64).saturating_add(1));
    source.read_to_end(&mut bytes).with_context(unreadable)?;
    Ok(bytes)
}
