//! Notices when files change, by polling: that also works on network and container mounts.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use crate::clock::Moment;

/// Says when a set of files should be read again.
#[derive(Debug, Default)]
pub struct FileWatch {
    files: Vec<PathBuf>,
    retry_interval: Duration,
    /// The files as they were at the last attempt, whether or not it worked.
    tried: Stamp,
    /// The files as they were at the last poll.
    seen: Stamp,
    /// When to try the same files again, unless the last attempt worked.
    retry_at: Option<Moment>,
}

/// Why files should be read again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReloadCause {
    /// They have changed.
    Changed,
    /// The last attempt failed, and that may mend with no change to them.
    Retry,
}

impl FileWatch {
    /// How often to call [`poll`](Self::poll).
    pub const POLL_INTERVAL: Duration = Duration::from_millis(400);

    /// Make it before reading `files`, so that a write during the reading is noticed later.
    pub fn new(files: Vec<PathBuf>, retry_interval: Duration) -> Self {
        let stamp = Stamp::of(&files);
        Self {
            files,
            retry_interval,
            tried: stamp.clone(),
            seen: stamp,
            retry_at: None,
        }
    }

    /// Says whether to read the files now. This blocks on their metadata.
    pub fn poll(&mut self, now: SystemTime) -> Option<ReloadCause> {
        // A writer may be part of the way through, so wait until they stand still.
        let stamp = Stamp::of(&self.files);
        if stamp != self.seen {
            self.seen = stamp;
            return None;
        }

        if stamp != self.tried {
            return Some(ReloadCause::Changed);
        }

        let is_due = self.retry_at?.has_come(now.into(), self.retry_interval);
        is_due.then_some(ReloadCause::Retry)
    }

    /// Call this before reading the files. They are retried unless [`succeed`](Self::succeed)
    /// follows.
    pub fn attempt(&mut self, now: SystemTime) {
        self.tried = Stamp::of(&self.files);
        self.retry_at = Some(Moment::from(now) + self.retry_interval);
    }

    /// Ends an attempt that worked, and watches `files` from now on.
    ///
    /// If those are other files than before, they were not stamped before they were read, so they
    /// count as changed once more.
    pub fn succeed(&mut self, files: Vec<PathBuf>) {
        self.files = files;
        self.retry_at = None;
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Stamp(Vec<Option<FileStamp>>);

impl Stamp {
    /// Changes when any of the files does.
    pub(crate) fn of(files: &[PathBuf]) -> Self {
        Self(files.iter().map(|path| FileStamp::of(path)).collect())
    }
}

/// Follows symbolic links, so that swapping one is seen.
#[derive(Clone, Debug, PartialEq, Eq)]
struct FileStamp {
    size: u64,
    modified: Option<SystemTime>,
    /// The inode and its change time, which differ even when a copy keeps size and date.
    #[cfg(unix)]
    inode: (u64, i64, i64),
}

impl FileStamp {
    fn of(path: &Path) -> Option<Self> {
        #[cfg(unix)]
        use std::os::unix::fs::MetadataExt;

        let metadata = path.metadata().ok().filter(std::fs::Metadata::is_file)?;
        Some(Self {
            size: metadata.len(),
            modified: metadata.modified().ok(),
            #[cfg(unix)]
            inode: (metadata.ino(), metadata.ctime(), metadata.ctime_nsec()),
        })
    }
}
