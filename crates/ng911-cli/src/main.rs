//! The `ng911` command. Decisions are the libraries'; this reads flags and shows results.

use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use ng911_tls::pki::Escaped;

mod commands;
mod files;
mod log;
mod process;
mod show;
mod trust;

use commands::{demo, gateway, inspect, interop, lint, pki, probe, verify};

/// Mutual TLS for NG9-1-1 under the PSAP Credentialing Agency's policy.
///
/// Exit status: 0 yes, 1 no (refused, lint errors, failed checks), 2 could not run.
#[derive(Parser)]
#[command(name = "ng911", version, after_help = "Example:\n  ng911 demo")]
enum Command {
    Demo(demo::Flags),
    Inspect(inspect::Flags),
    Lint(lint::Flags),
    Verify(verify::Flags),
    Probe(probe::Flags),
    Pki(pki::Flags),
    Gateway(gateway::Flags),
    Interop(interop::Flags),
    /// Print a shell's completion script.
    #[command(after_help = "Example:\n  ng911 completions bash > /etc/bash_completion.d/ng911")]
    Completions {
        shell: clap_complete::Shell,
    },
}

/// Whether the answer is yes. An error means that the command could not run.
type Answer = anyhow::Result<bool>;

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
        Command::Demo(flags) => process::block_on(flags.run()),
        Command::Inspect(flags) => flags.run(),
        Command::Lint(flags) => flags.run(),
        Command::Verify(flags) => process::block_on(flags.run()),
        Command::Probe(flags) => process::block_on(flags.run()),
        Command::Pki(flags) => flags.run(),
        Command::Gateway(flags) => flags.run(),
        Command::Interop(flags) => process::block_on(flags.run()),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "ng911", &mut script);
            show::print(String::from_utf8_lossy(&script)).map(|()| true)
        }
    }
}
