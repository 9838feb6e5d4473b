use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, BufReader};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use ng911_pki::{AuthenticCrl, Crl, Loader, Serial};

use super::entry::{BLOCK, Class, Entry, Header, Subject, ca, series};
use crate::config::Settings;

const TEMPORARY: &str = ".writing-";
/// Of one series: the current CRL, and older ones that list something which it does not.
/// Past these, a CRL stays only as the last to list a certificate that was presented.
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
            let is_evidence = match file.class {
                Class::Answer => !self.is_expired(&file),
                Class::Presented => false,
                Class::Crl | Class::Revoked => true,
            };
            if is_evidence {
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
        let entry = self.entry(name);
        match entry.and_then(|entry| restore(entry).map_err(io::Error::other)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                self.warn(name, "is ignored", &error)
            }
            _ => {}
        }
    }

    fn entry(&self, name: &str) -> io::Result<Entry> {
        let limits = &self.settings.limits;
        let limit = limits.crl_bytes.max(limits.ocsp_bytes);
        Entry::read(name.into(), self.open(name)?, limit)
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
        files.sort_by(|a, b| b.name.cmp(&a.name));
        let mut surplus = HashSet::new();
        for crls in files.chunk_by(|a, b| series(&a.name) == series(&b.name)) {
            if crls.len() > CRLS_PER_SERIES {
                surplus.extend(self.surplus(crls, &files));
            }
        }
        files.retain(|file| self.keep_if(!surplus.contains(&file.name), file));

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

    /// The names of those `crls`, which are one series and the latest first, that need not stay.
    fn surplus(&self, crls: &[Listed], all: &[Listed]) -> Vec<String> {
        let mut unlisted = self.presented(ca(&crls[0].name), all);
        let mut surplus = Vec::new();

        for (position, file) in crls.iter().enumerate() {
            let before = unlisted.len();
            if before > 0
                && let Some(crl) = self.crl(&file.name)
            {
                unlisted.retain(|serial| !crl.revocation(serial).is_some_and(|r| r.is_final()));
            }

            if position >= CRLS_PER_SERIES && unlisted.len() == before {
                surplus.push(file.name.clone());
            }
        }
        surplus
    }

    /// The revoked certificates of one CA that were presented.
    fn presented(&self, of_ca: &str, files: &[Listed]) -> Vec<Serial> {
        let mut serials = Vec::new();
        for file in files {
            if file.class == Class::Presented
                && ca(&file.name) == of_ca
                && let Ok(entry) = self.entry(&file.name)
                && let Subject::Certificate(serial) = entry.subject
            {
                serials.push(serial);
            }
        }
        serials
    }

    fn crl(&self, name: &str) -> Option<AuthenticCrl> {
        let entry = self.entry(name).ok()?;
        let verify = |der: &[u8]| {
            let crl = Crl::from_der(der).ok()?;
            crl.verify(&entry.issuer, self.settings.algorithms()).ok()
        };
        if let Some(crl) = verify(&entry.evidence) {
            return Some(crl);
        }

        let loader = Loader::for_network().max_size(entry.evidence.len());
        let ders = loader.parse(&entry.evidence[..]).ok()?.take_crls().ok()?;
        ders.iter().find_map(|der| verify(der))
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
