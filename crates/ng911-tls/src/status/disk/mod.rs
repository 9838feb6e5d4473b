//! The cache folder. One thread does all the writing, so a slow disk delays nothing else.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use ng911_pki::Certificate;
use tokio::sync::oneshot;

use super::authority::Superseded;
use crate::config::Settings;

mod entry;
mod folder;

use entry::crl_file_name;
pub(super) use entry::{Entry, Subject};
use folder::Folder;

const QUEUE: usize = 1024;
/// How long a revocation waits for the disk before it takes effect regardless.
const WRITE_PATIENCE: Duration = Duration::from_millis(200);
const PRUNE_INTERVAL: Duration = Duration::from_secs(3600);

pub(super) struct Disk {
    folder: Folder,
    jobs: SyncSender<Job>,
}

enum Job {
    /// The sender is dropped when the write is over.
    Write(Entry, oneshot::Sender<()>),
    Retire {
        old: String,
        successor: String,
    },
}

impl Disk {
    pub(super) fn open(settings: &Arc<Settings>) -> Option<Self> {
        let folder = Folder {
            path: settings.cache_dir.as_ref()?.join("v1"),
            settings: settings.clone(),
        };
        if let Err(error) = std::fs::create_dir_all(&folder.path) {
            folder.warn("", "cannot be created", &error);
        }
        let (jobs, queue) = sync_channel(QUEUE);
        let writer = folder.clone();
        let thread = std::thread::Builder::new().name("ng911-cache".into());
        if let Err(error) = thread.spawn(move || work(&writer, &queue)) {
            folder.warn("", "will not be written", &error);
        }
        Some(Self { folder, jobs })
    }

    pub(super) fn read_all(&self, restore: impl FnMut(Entry) -> Result<(), String>) {
        self.folder.read_all(restore);
    }

    /// Queues the write. Await the result before acting on the evidence, so that a refusal which a
    /// peer has seen survives `kill -9`, unless the disk takes over [`WRITE_PATIENCE`].
    pub(super) fn save(&self, entry: Entry) -> impl Future<Output = ()> + use<> {
        let (done, written) = oneshot::channel();
        let name = entry.file_name.clone();
        if self.jobs.try_send(Job::Write(entry, done)).is_err() {
            self.folder.warn(
                &name,
                "is not written",
                &std::io::Error::other("the disk is not keeping up"),
            );
        }
        async { _ = tokio::time::timeout(WRITE_PATIENCE, written).await }
    }

    pub(super) fn retire(&self, issuer: &Certificate, superseded: &Superseded) {
        let names =
            crl_file_name(issuer, &superseded.old).zip(crl_file_name(issuer, &superseded.by));
        if let Some((old, successor)) = names {
            _ = self.jobs.try_send(Job::Retire { old, successor });
        }
    }
}

fn work(folder: &Folder, queue: &Receiver<Job>) {
    let limits = &folder.settings.limits;
    let (mut pruned_at, mut bytes, mut files) = (Instant::now(), 0, 0);
    let mut was_failing = false;
    loop {
        match queue.recv_timeout(PRUNE_INTERVAL) {
            Ok(Job::Write(entry, _done)) => {
                let result = folder.write(&entry);
                if let (Err(error), false) = (&result, was_failing) {
                    folder.warn(
                        &entry.file_name,
                        "is not written, and service goes on",
                        error,
                    );
                }
                was_failing = result.is_err();
                (bytes, files) = (bytes + entry.evidence.len().max(4096), files + 1);
            }
            Ok(Job::Retire { old, successor }) => folder.retire(&old, &successor),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
        // So the folder is never more than a tenth over its limits.
        let has_grown = bytes > limits.cache_bytes / 10 || files > limits.cached_peers / 10;
        if has_grown || pruned_at.elapsed() >= PRUNE_INTERVAL {
            folder.prune();
            (pruned_at, bytes, files) = (Instant::now(), 0, 0);
        }
    }
}
