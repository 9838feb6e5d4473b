//! What a process costs, as the kernel counts it.

use std::time::Duration;

use anyhow::{Context, Result};
use nix::sched::{CpuSet, sched_setaffinity};
use nix::time::{ClockId, clock_getcpuclockid};
use nix::unistd::Pid;

pub(crate) const SERVER_CORE: usize = 0;
pub(crate) const CLIENT_CORE: usize = 1;

/// Keeps this thread, and the threads and programs that it starts from now on, to `cores`.
pub(crate) fn pin(cores: &[usize]) -> Result<()> {
    let mut set = CpuSet::new();
    cores.iter().try_for_each(|core| set.set(*core))?;
    sched_setaffinity(Pid::from_raw(0), &set).context("two cores are needed")
}

/// User and system time of every thread of the processes `ids`.
pub(crate) fn cpu(ids: &[u32]) -> Result<Duration> {
    let clock = |id: u32| anyhow::Ok(clock_getcpuclockid(Pid::from_raw(id.try_into()?))?);
    ids.iter()
        .map(|id| Ok(Duration::from(clock(*id)?.now()?)))
        .sum()
}

/// The process `id`, and its children.
pub(crate) fn family(id: u32) -> Result<Vec<u32>> {
    let parent_of = |other: u32| status(other, "PPid:").ok();
    let all = std::fs::read_dir("/proc")?.flatten();
    let all = all.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    Ok(all
        .filter(|other| *other == id || parent_of(*other) == Some(id.into()))
        .collect())
}

/// The CPU time that this thread spends in `work`.
pub(crate) fn thread_cpu(work: impl FnOnce() -> Result<()>) -> Result<Duration> {
    let now = || ClockId::CLOCK_THREAD_CPUTIME_ID.now().map(Duration::from);
    let began = now()?;
    work()?;
    Ok(now()? - began)
}

/// Resident memory that is not a mapped file, in KiB.
pub(crate) fn memory(id: u32) -> Result<f64> {
    Ok(status(id, "RssAnon:")? as f64)
}

pub(crate) fn open_files(id: u32) -> Result<usize> {
    Ok(std::fs::read_dir(format!("/proc/{id}/fd"))?.count())
}

fn status(id: u32, field: &str) -> Result<u64> {
    let text = std::fs::read_to_string(format!("/proc/{id}/status"))?;
    let value = text
        .split_once(field)
        .and_then(|(_, rest)| rest.split_whitespace().next());
    Ok(value
        .with_context(|| format!("process {id} has no {field}"))?
        .parse()?)
}

pub(crate) fn micros(time: Duration) -> f64 {
    time.as_secs_f64() * 1e6
}
