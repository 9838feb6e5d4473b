//! The cache folder. One thread does all the writing, so a slow disk delays nothing else.

use std::sync::Arc;
use std::time::{Duration, Instant};

use ng911_pki::Certificate;

use super::crl_set::HeldCrl;
use crate::config::Settings;

mod entry;
mod folder;
mod queue;
mod writer;

use entry::crl_file_name;
pub(super) use entry::{Entry, Subject};
use folder::Folder;
use writer::Writer;

/// The folder for version 1 of the format, within `cache_dir`.
const VERSION_FOLDER: &str = "v1";
/// How long a revocation waits for the disk before it takes effect regardless.
const WRITE_TIMEOUT: Duration = Duration::from_millis(200);

/// With no `cache_dir`, it does nothing.
pub(super) struct Disk(Option<Arc<Writer>>);

impl Disk {
    pub(super) fn open(settings: &Arc<Settings>) -> Self {
        let Some(cache_dir) = &settings.cache_dir else {
            return Self(None);
        };

        let folder = Folder {
            path: cache_dir.join(VERSION_FOLDER),
            settings: settings.clone(),
        };
        if let Err(error) = std::fs::create_dir_all(&folder.path) {
            folder.warn("", "cannot be created", &error);
        }
        Self(Some(Writer::start(folder)))
    }

    pub(super) fn read_all(&self, restore: impl FnMut(Entry) -> Result<(), String>) {
        if let Some(writer) = &self.0 {
            writer.folder.read_all(restore);
        }
    }

    /// Queues a write, which is tried until it works.
    ///
    /// Await the result before acting on a revocation, so that a refusal which a peer has seen
    /// survives `kill -9`, unless the disk fails or takes over [`WRITE_TIMEOUT`].
    pub(super) fn save(&self, entry: impl FnOnce() -> Entry) -> Saved {
        let tried = self.0.as_ref().map(|writer| writer.write(entry()));
        Box::pin(async {
            if let Some(tried) = tried {
                _ = tokio::time::timeout(WRITE_TIMEOUT, tried).await;
            }
        })
    }

    /// Removes the file of `old` once that of its successor is written.
    pub(super) fn retire(&self, issuer: &Certificate, old: &HeldCrl, successor: &HeldCrl) {
        if let Some(writer) = &self.0
            && let Some(old) = crl_file_name(issuer, old)
            && let Some(successor) = crl_file_name(issuer, successor)
            && old != successor
        {
            writer.retire(old, successor);
        }
    }

    pub(super) fn flush(&self, deadline: Instant) {
        if let Some(writer) = &self.0 {
            writer.flush(deadline);
        }
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        if let Some(writer) = &self.0 {
            writer.close();
        }
    }
}

/// Ready once a write has been tried, or has taken too long. The write does not depend on it.
pub(super) type Saved = std::pin::Pin<Box<dyn Future<Output = ()> + Send>>;
