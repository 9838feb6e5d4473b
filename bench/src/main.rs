//! The program behind `bench/run`.

#[cfg(target_os = "linux")]
fn main() -> anyhow::Result<()> {
    use clap::Parser;
    use ng911_bench::{servers, soak, work};

    /// Runs us and the peers in turn, and prints medians, spread and ratios.
    #[derive(Parser)]
    #[command(args_conflicts_with_subcommands = true)]
    #[group(skip)] // It would have the name of the flattened one.
    struct Flags {
        #[command(subcommand)]
        command: Option<Command>,
        #[command(flatten)]
        work: work::Flags,
    }

    #[derive(clap::Subcommand)]
    enum Command {
        Soak(soak::Flags),
        #[command(hide = true)]
        Serve(servers::Flags),
    }

    let flags = Flags::parse();
    rlimit::increase_nofile_limit(1 << 20)?;
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    match flags.command {
        None => runtime.block_on(flags.work.run()),
        Some(Command::Soak(flags)) => runtime.block_on(flags.run()),
        Some(Command::Serve(flags)) => runtime.block_on(flags.run()),
    }
}

#[cfg(not(target_os = "linux"))]
fn main() -> anyhow::Result<()> {
    anyhow::bail!("the benchmarks read /proc, and so need Linux")
}
