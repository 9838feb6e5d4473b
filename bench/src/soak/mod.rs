//! HTTP and SIP through the gateway, while all that can change does.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use ng911_interop_tests::{Process, free_port, ng911_beside};
use tokio::net::unix::pipe;
use tokio::time::sleep;

use crate::client::Client;
use crate::report::Samples;
use crate::{Rig, meter, upstream};

mod traffic;
mod weather;

/// Send HTTP and SIP through the gateway while the responder flaps, certificates rotate, the
/// configuration reloads, storms strike and the log stalls. It fails if a good request does, if a
/// peer that is known to be revoked gets through, or if memory or open files keep growing.
#[derive(clap::Args)]
pub struct Flags {
    /// How long to run. Caches take two minutes to fill.
    #[arg(long, default_value_t = 600, value_parser = clap::value_parser!(u64).range(8..=86_400))]
    seconds: u64,
    /// How often to reload in that time.
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..))]
    reloads: u32,
}

struct Soak {
    rig: Rig,
    gateway: Process,
    /// The gateway's configuration file.
    config: String,
    /// What it has written to standard error.
    log: RefCell<Vec<u8>>,
    http_port: u16,
    sip_port: u16,
    /// The good callers' present identity.
    client: RefCell<Client>,
    began: Instant,
    length: Duration,
    counts: Counts,
}

#[derive(Default)]
struct Counts {
    requests: Cell<u64>,
    messages: Cell<u64>,
    connections: Cell<u64>,
    flaps: Cell<u64>,
    rotations: Cell<u64>,
    revoked_peers: Cell<u64>,
    refusals: Cell<u64>,
    storms: Cell<u64>,
    stalls: Cell<u64>,
}

fn count(counter: &Cell<u64>) {
    counter.set(counter.get() + 1);
}

impl Flags {
    /// Prints what was done, or fails at the first broken promise.
    pub async fn run(self) -> Result<()> {
        let (soak, log_pipe) = Soak::start(Duration::from_secs(self.seconds)).await?;
        let outcome = tokio::try_join!(
            soak.good_traffic(),
            soak.revoked_traffic(),
            soak.flap(),
            soak.rotate(),
            soak.reload(self.reloads),
            soak.storms(),
            soak.stall_log(log_pipe),
            soak.watch(),
        );
        let log = soak.log.take();
        let log = String::from_utf8_lossy(&log);
        if outcome.is_err() {
            let last: Vec<_> = log.lines().rev().take(30).collect();
            last.iter().rev().for_each(|line| eprintln!("{line}"));
        }
        let (.., [memory, files]) = outcome?;

        let (counts, reloads) = (
            &soak.counts,
            log.matches("ng911::gateway: reloaded").count(),
        );
        for (number, what) in [
            (counts.requests.get(), "good HTTP requests, none failed"),
            (counts.messages.get(), "good SIP calls, none failed"),
            (counts.connections.get(), "good connections"),
            (counts.flaps.get(), "changes of the responder's behaviour"),
            (
                counts.rotations.get(),
                "rotations of both ends' certificates",
            ),
            (reloads as u64, "reloads"),
            (counts.storms.get(), "storms"),
            (counts.stalls.get(), "stalls of the log"),
            (
                counts.revoked_peers.get(),
                "peers revoked with open connections",
            ),
            (
                counts.refusals.get(),
                "tries by them once that was known, none passed",
            ),
        ] {
            println!("{number:>9} {what}");
            ensure!(number > 0, "there were no {what}");
        }
        ensure!(
            reloads >= self.reloads as usize,
            "the gateway missed reloads"
        );
        // Resident memory is the allocator's high-water mark, which creeps under a level heap.
        let memory = levels_off("KiB of memory", &memory, 1024.0);
        levels_off("open files", &files, 0.0).and(memory)
    }
}

impl Soak {
    /// Also gives the pipe that the gateway logs to.
    async fn start(length: Duration) -> Result<(Self, pipe::Receiver)> {
        let (rig, http_port, sip_port) = (Rig::quick()?, free_port()?, free_port()?);
        let config = include_str!("../../fixtures/soak.toml")
            .replace("HTTP_PORT", &http_port.to_string())
            .replace("SIP_PORT", &sip_port.to_string())
            .replace("HTTP_UPSTREAM", &upstream::http("ok\n").await?.to_string())
            .replace("SIP_UPSTREAM", &upstream::sip().await?.to_string());
        rig.lab.write("soak.toml", &config)?;
        let program = ng911_beside(std::env::current_exe()?)?;

        rig.lab.run("mkfifo", "log.pipe")?;
        let log_pipe = pipe::OpenOptions::new()
            .read_write(true)
            .open_receiver(rig.lab.path().join("log.pipe"))?;
        let script = format!(
            "exec '{}' gateway --config soak.toml 2> log.pipe",
            program.display()
        );
        rig.lab.write("soak.sh", script)?;

        let gateway = rig.lab.start("sh", "soak.sh")?;
        let gateway = gateway.listening(http_port)?.listening(sip_port)?;
        let (client, counts, began) =
            (rig.client.clone().into(), Counts::default(), Instant::now());
        let soak = Self {
            rig,
            gateway,
            config,
            log: RefCell::default(),
            http_port,
            sip_port,
            client,
            began,
            length,
            counts,
        };
        Ok((soak, log_pipe))
    }

    /// Waits, and tells whether the soak is still on.
    async fn goes_on_after(&self, milliseconds: u64) -> bool {
        sleep(Duration::from_millis(milliseconds)).await;
        self.began.elapsed() < self.length
    }

    async fn watch(&self) -> Result<[Samples; 2]> {
        let [mut memory, mut files] = [(); 2].map(|()| Samples::default());
        while self.goes_on_after(1000).await {
            memory.0.push(meter::memory(self.gateway.id())?);
            files.0.push(meter::open_files(self.gateway.id())? as f64);
            if memory.0.len() % 30 == 0 {
                eprintln!(
                    "{} s of {}",
                    self.began.elapsed().as_secs(),
                    self.length.as_secs()
                );
            }
        }
        Ok([memory, files])
    }
}

/// The first quarter is left out, since caches fill in it.
fn levels_off(what: &str, samples: &Samples, slack: f64) -> Result<()> {
    let quarters = samples.0.chunks(samples.0.len().div_ceil(4).max(1));
    let medians: Vec<_> = quarters
        .map(|quarter| Samples(quarter.into()).median())
        .collect();
    println!("{what}, the median of each quarter: {medians:?}");
    let is_level = matches!(medians[..], [_, second, .., last] if last <= second * 1.1 + slack);
    ensure!(
        is_level,
        "{what} kept growing from the second quarter to the last"
    );
    Ok(())
}
