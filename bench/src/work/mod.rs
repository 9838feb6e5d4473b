//! The measurements.

use std::path::PathBuf;

use anyhow::Result;
use clap::ValueEnum;

use crate::Rig;
use crate::meter::{self, CLIENT_CORE};

mod connections;
mod crl;
mod memory;
mod records;
mod requests;
mod storms;
mod strangers;
mod verifier;

/// What to measure.
#[derive(clap::Args)]
pub struct Flags {
    /// What to measure. Default: everything, in about 25 minutes.
    only: Vec<Work>,
    /// How often each contender is measured. Slow measurements take half or a quarter as many.
    #[arg(long, default_value_t = 21, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// A folder with `ng911` and `ng911-bench` from another commit, to compare storms with.
    #[arg(long, value_name = "FOLDER")]
    baseline: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Work {
    Connections,
    LargeCrl,
    Resumed,
    Storms,
    Strangers,
    Cold,
    Verifier,
    Scaling,
    Layer,
    Table,
    Http,
    Sip,
    Edge,
    Records,
    Crl,
    Idle,
    Peers,
}

impl Flags {
    /// Prints the results. A missed goal is no error; a wrong answer from a contender is.
    pub async fn run(self) -> Result<()> {
        // Threads that the rig starts, such as the responder's, stay off the servers' core.
        meter::pin(&[CLIENT_CORE])?;
        let rig = &Rig::new()?;
        describe(rig)?;
        let baseline = self.baseline.map(std::fs::canonicalize).transpose()?;
        let (rounds, few) = (self.rounds.into(), usize::from(self.rounds).div_ceil(4));
        for work in if self.only.is_empty() {
            Work::value_variants()
        } else {
            &self.only
        } {
            match work {
                Work::Connections => connections::known(rig, rounds).await,
                Work::LargeCrl => connections::under_large_crl(rig, rounds).await,
                Work::Resumed => connections::resumed(rig, rounds).await,
                Work::Storms => storms::storms(rig, rounds.div_ceil(2), baseline.as_deref()).await,
                Work::Strangers => strangers::strangers(rig, few).await,
                Work::Cold => connections::cold(rig, rounds).await,
                Work::Verifier => verifier::alone(rig, rounds).await,
                Work::Scaling => verifier::scaling(rig, rounds).await,
                Work::Layer => requests::layer(rig, rounds).await,
                Work::Table => requests::table(rig, rounds).await,
                Work::Http => requests::http(rig, rounds).await,
                Work::Sip => requests::sip(rig, rounds).await,
                Work::Edge => requests::edge(rig, rounds).await,
                Work::Records => records::records(rig, rounds).await,
                Work::Crl => crl::loading(rig, few).await,
                Work::Idle => memory::idle(few).await,
                Work::Peers => memory::peers().await,
            }?;
        }
        Ok(())
    }
}

fn describe(rig: &Rig) -> Result<()> {
    let cpus = std::fs::read_to_string("/proc/cpuinfo")?;
    let model = cpus
        .lines()
        .find_map(|line| line.strip_prefix("model name")?.split(": ").nth(1));
    println!("{}", model.unwrap_or("an unknown processor"));
    for (program, flag) in [
        ("nginx", "-v"),
        ("haproxy", "-v"),
        ("kamailio", "-v"),
        ("openssl", "version"),
    ] {
        println!(
            "{}",
            rig.lab
                .run(program, flag)?
                .1
                .lines()
                .next()
                .unwrap_or_default()
        );
    }
    println!("Each figure is the median of its rounds, with the quartiles in brackets.");
    Ok(())
}
