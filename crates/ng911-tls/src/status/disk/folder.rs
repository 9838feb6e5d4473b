use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::io::{self, BufReader};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::entry::{BLOCK, Class, Entry, Header, series};
use crate::config::Settings;

const TEMPORARY: &str = ".writing-";
/// Of one series: the current CRL, and older ones that list something which it does not.
const CRLS_PER_SERIES: usize = 8;
/// How often start-up looks for CRLs that another process has written meanwhile.
const RELISTINGS: usize = 4;
/// A temporary file that is older than this was left by a process that was killed.
const ABANDONED_AFTER: Duration = Duration::from_secs(3600);

/// The files themselves. Another process may change any of them at any time.
pub(super) struct Folder {
    pub(super) path: PathBuf,
    pub(super) settings: Arc<Settings>,
}

struct Listed {
    name: String,
    class: Class,
    size: u64,
    modified: SystemTime,
}

impl Folder {
    pub(super) fn write(&self, entry: &Entry) -> io::Result<()> {
        fs::create_dir_all(&self.path)?;
        let mut builder = tempfile::Builder::new();
        // Evidence is public, and another user's process may share the folder.
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o644));
        let mut file = builder.prefix(TEMPORARY).tempfile_in(&self.path)?;
        entry.write(&mut file)?;

        // Losing a "good" to a power cut costs one fetch, which is not worth waiting for the disk.
        if entry.may_revoke {
            file.as_file().sync_all()?;
        }
        file.persist(self.path.join(&entry.file_name))?;

        // This makes the new name last too. Not every system can do it for a folder.
        if entry.may_revoke {
            _ = File::open(&self.path).and_then(|folder| folder.sync_all());
        }
        Ok(())
    }

    /// The successor may have failed to reach the disk, and then the old one is still needed.
    pub(super) fn retire(&self, old: &str, successor: &str) {
        if old != successor && self.path.join(successor).exists() {
            self.remove(old);
        }
    }

    /// Also prunes.
    pub(super) fn read_all(&self, mut restore: impl FnMut(Entry) -> Result<(), String>) {
        let mut seen = HashSet::new();
        for file in self.trim(self.list()) {
            // Revocations are read even if they seem to have expired: the clock may be wrong
            // just after a boot.
            if file.class != Class::Answer || !self.is_expired(&file) {
                self.read(&file.name, &mut restore);
            }
            seen.insert(file.name);
        }
        self.prune();

        // Another process may meanwhile have retired a CRL, for one that was not yet listed.
        for _ in 0..RELISTINGS {
            let mut files = self.list();
            files.retain(|file| file.class == Class::Crl && seen.insert(file.name.clone()));
            if files.is_empty() {
                break;
            }
            for file in files {
                self.read(&file.name, &mut restore);
            }
        }
    }

    fn read(&self, name: &str, restore: impl FnOnce(Entry) -> Result<(), String>) {
        let limit = self
            .settings
            .limits
            .crl_bytes
            .max(self.settings.limits.ocsp_bytes);
        let entry = self
            .open(name)
            .and_then(|file| Entry::read(name.into(), file, limit));
        match entry.and_then(|entry| restore(entry).map_err(io::Error::other)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                self.warn(name, "is ignored", &error)
            }
            _ => {}
        }
    }

    /// Removes what has expired, is damaged or is over the limits.
    pub(super) fn prune(&self) {
        let mut files = self.list();
        files.retain(|file| self.keep_if(!self.is_expired(file), file));
        self.trim(files);
    }

    /// A damaged file counts as expired.
    fn is_expired(&self, file: &Listed) -> bool {
        let header = self
            .open(&file.name)
            .and_then(|mut file| Header::read(&mut file));

        match header {
            Ok(header) => header.keep_until < self.settings.time.now().unix(),
            Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                self.warn(&file.name, "is damaged, and is removed", &error);
                self.remove(&file.name);
                true
            }
            Err(_) => false,
        }
    }

    /// Removes those of `files` that are over the limits, and gives the rest.
    fn trim(&self, mut files: Vec<Listed>) -> Vec<Listed> {
        // The latest CRLs of each series stay.
        files.sort_by(|a, b| b.name.cmp(&a.name));
        let mut in_series: HashMap<String, usize> = HashMap::new();
        files.retain(|file| {
            let count = in_series.entry(series(&file.name).to_owned()).or_default();
            *count += 1;
            self.keep_if(*count <= CRLS_PER_SERIES, file)
        });

        // Then the most valuable files, for as long as they fit.
        let limits = &self.settings.limits;
        files.sort_by_key(|file| std::cmp::Reverse((file.class, file.modified)));
        let (mut bytes, mut answers) = (0u64, 0);
        files.retain(|file| {
            let total = bytes.saturating_add(file.size.next_multiple_of(BLOCK as u64));
            answers += usize::from(file.class == Class::Answer);

            let fits = total <= limits.cache_bytes as u64 && answers <= limits.cached_peers;
            if fits {
                bytes = total;
            }
            self.keep_if(fits, file)
        });
        files
    }

    fn list(&self) -> Vec<Listed> {
        let entries = fs::read_dir(&self.path).into_iter().flatten().flatten();
        let listed = entries.filter_map(|entry| {
            let name = entry.file_name().into_string().ok()?;
            let metadata = entry.metadata().ok().filter(fs::Metadata::is_file)?;
            let modified = metadata.modified().ok()?;

            if name.starts_with(TEMPORARY) && modified.elapsed().ok()? > ABANDONED_AFTER {
                self.remove(&name);
            }
            Some(Listed {
                class: Class::of(&name)?,
                name,
                size: metadata.len(),
                modified,
            })
        });
        listed.collect()
    }

    fn open(&self, name: &str) -> io::Result<BufReader<File>> {
        File::open(self.path.join(name)).map(BufReader::new)
    }

    fn keep_if(&self, keep: bool, file: &Listed) -> bool {
        if !keep {
            self.remove(&file.name);
        }
        keep
    }

    /// Failure means that another process was first, or that the disk is read-only, which the
    /// next write reports.
    fn remove(&self, name: &str) {
        _ = fs::remove_file(self.path.join(name));
    }

    pub(super) fn warn(&self, name: &str, what: &str, error: &io::Error) {
        let (file, error) = (self.path.join(name), ng911_pki::Escaped(error));
        tracing::warn!(target: "ng911::status", "cache file {} {what}: {error}", file.display());
    }
}
