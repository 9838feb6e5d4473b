//! The `ng911` command. Decisions are the libraries'; this reads flags and shows results.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::{CommandFactory, Parser};
use ng911_tls::pki::Escaped;

mod commands;
mod files;
mod key;
mod log;
mod process;
mod service_manager;
mod show;
mod trust;

use commands::{csr, gateway, inspect, jws, lint, verify};
#[cfg(feature = "test-tools")]
use commands::{demo, interop, pki, probe};

/// Mutual TLS for NG9-1-1 under the PSAP Credentialing Agency's policy.
///
/// Exit status: 0 yes, 1 no (refused, lint errors, failed checks), 2 could not run.
#[derive(Parser)]
#[command(name = "ng911", version, long_version = long_version())]
#[cfg_attr(feature = "test-tools", command(after_help = "Example:\n  ng911 demo"))]
enum Command {
    #[cfg(feature = "test-tools")]
    Demo(demo::Flags),
    Inspect(inspect::Flags),
    Lint(lint::Flags),
    Verify(verify::Flags),
    #[cfg(feature = "test-tools")]
    Probe(probe::Flags),
    #[cfg(feature = "test-tools")]
    Pki(pki::Flags),
    Csr(csr::Flags),
    #[command(subcommand)]
    Jws(jws::Command),
    Gateway(gateway::Flags),
    #[cfg(feature = "test-tools")]
    Interop(interop::Flags),
    /// Print a shell's completion script.
    #[command(after_help = "Example:\n  ng911 completions bash > /etc/bash_completion.d/ng911")]
    Completions {
        shell: clap_complete::Shell,
    },
    /// Write a man page for each command into a folder.
    #[command(after_help = "Example:\n  ng911 man /usr/local/share/man/man1")]
    Man {
        folder: PathBuf,
    },
}

/// Whether the answer is yes. An error means that the command could not run.
type Answer = anyhow::Result<bool>;

fn long_version() -> &'static str {
    match ng911_tls::is_fips() {
        true => concat!(env!("CARGO_PKG_VERSION"), "\nFIPS mode: on"),
        false => concat!(env!("CARGO_PKG_VERSION"), "\nFIPS mode: off"),
    }
}

fn main() -> ExitCode {
    match run(Command::parse()) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::from(1),
        Err(error) => {
            format!("error: {error:#}")
                .lines()
                .for_each(|line| show::note(Escaped(line)));
            ExitCode::from(2)
        }
    }
}

fn run(command: Command) -> Answer {
    match command {
        #[cfg(feature = "test-tools")]
        Command::Demo(flags) => process::block_on(flags.run()),
        Command::Inspect(flags) => flags.run(),
        Command::Lint(flags) => flags.run(),
        Command::Verify(flags) => process::block_on(flags.run()),
        #[cfg(feature = "test-tools")]
        Command::Probe(flags) => process::block_on(flags.run()),
        #[cfg(feature = "test-tools")]
        Command::Pki(flags) => flags.run(),
        Command::Csr(flags) => flags.run(),
        Command::Jws(command) => command.run(),
        Command::Gateway(flags) => flags.run(),
        #[cfg(feature = "test-tools")]
        Command::Interop(flags) => process::block_on(flags.run()),
        Command::Man { folder } => {
            std::fs::create_dir_all(&folder)
                .and_then(|()| clap_mangen::generate_to(Command::command(), &folder))
                .with_context(|| format!("cannot write to {}", folder.display()))?;
            Ok(true)
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "ng911", &mut script);
            show::print(String::from_utf8_lossy(&script)).map(|()| true)
        }
    }
}
