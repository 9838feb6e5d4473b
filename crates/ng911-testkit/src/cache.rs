use std::io;
use std::path::PathBuf;

use tempfile::TempDir;

const WORKING: &str = "working";
const BROKEN: &str = "broken";

/// A temporary `cache_dir` whose disk can fail, whoever runs the test. It is removed when dropped.
///
/// ```
/// let (pki, cache) = (ng911_testkit::TestPki::new()?, ng911_testkit::TestCache::new()?);
/// let element = pki.trust()?.cache_dir(cache.path()).build()?;
///
/// cache.set_failing(true)?;
/// assert!(std::fs::write(cache.path().join("file"), "").is_err());
/// cache.set_failing(false)?;
/// assert!(std::fs::write(cache.path().join("file"), "").is_ok());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct TestCache(TempDir);

impl TestCache {
    /// An empty folder that works.
    pub fn new() -> io::Result<Self> {
        let this = Self(tempfile::tempdir()?);
        std::fs::create_dir(this.0.path().join(WORKING))?;
        std::fs::write(this.0.path().join(BROKEN), "")?;
        this.set_failing(false)?;
        Ok(this)
    }

    /// What to give to `cache_dir`.
    pub fn path(&self) -> PathBuf {
        self.0.path().join("cache")
    }

    /// Makes every read and write fail, or work again. The files are kept meanwhile.
    pub fn set_failing(&self, is_failing: bool) -> io::Result<()> {
        // The path is a link, to the folder or to a plain file. Renaming a link is atomic.
        let link = self.0.path().join("next");
        std::os::unix::fs::symlink(if is_failing { BROKEN } else { WORKING }, &link)?;
        std::fs::rename(link, self.path())
    }
}
