//! Starting, watching and stopping the programs of a test or a benchmark, on loopback.

use std::fs::File;
use std::net::{TcpListener, TcpStream};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use ng911_testkit::{Manifest, Options, TestPki};

const PATIENCE: Duration = Duration::from_secs(60);

/// A serving test PKI, saved in a temporary folder where programs run.
pub struct Lab {
    /// The PKI.
    pub pki: TestPki,
    folder: tempfile::TempDir,
    logs: AtomicU32,
}

impl Lab {
    /// Issues `names` from the standard manifest.
    pub fn new(options: Options, names: &[&str]) -> Result<Self> {
        Self::with(options.build(&Manifest::standard()?.only(names))?)
    }

    /// Saves `pki`.
    pub fn with(pki: TestPki) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        pki.save(folder.path(), None)?;
        Ok(Self {
            pki,
            folder,
            logs: 0.into(),
        })
    }

    /// The folder.
    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    /// Writes a file there.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> Result<PathBuf> {
        let path = self.path().join(name);
        std::fs::write(&path, content)?;
        Ok(path)
    }

    /// Starts `program` with `arguments`, which are split at spaces. Its input stays open.
    pub fn start(&self, program: impl AsRef<Path>, arguments: &str) -> Result<Process> {
        let program = program.as_ref();
        let log = self
            .path()
            .join(format!("{}.log", self.logs.fetch_add(1, Ordering::Relaxed)));
        let output = File::create(&log)?;
        let mut command = Command::new(program);
        // Kamailio signals its whole process group when it stops. The others stay in ours, where
        // Ctrl-C reaches them.
        if program.ends_with("kamailio") {
            command.process_group(0);
        }
        let child = command
            .args(arguments.split_whitespace())
            .current_dir(self.path())
            .env_remove("RUST_LOG")
            .stdin(Stdio::piped())
            .stdout(output.try_clone()?)
            .stderr(output)
            .spawn();
        Ok(Process {
            child: child.with_context(|| format!("cannot run {}", program.display()))?,
            log,
        })
    }

    /// Runs a program to its end, and gives whether it succeeded and all that it wrote.
    pub fn run(&self, program: impl AsRef<Path>, arguments: &str) -> Result<(bool, String)> {
        let mut process = self.start(program, arguments)?;
        process.child.stdin = None;
        process.finish("")
    }
}

/// A program that is stopped when this is dropped.
pub struct Process {
    child: Child,
    log: PathBuf,
}

impl Process {
    /// Its process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// All that it has written.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.log).unwrap_or_default()).into()
    }

    /// Waits until it writes `marker`, and gives the word after that.
    pub fn word_after(&mut self, marker: &str) -> Result<String> {
        self.until(|process| {
            let log = process.log();
            let (line, _) = log.split_once(marker)?.1.split_once('\n')?;
            Some(line.split(' ').next()?.to_owned())
        })
    }

    /// Waits until `port` takes connections.
    pub fn listening(mut self, port: u16) -> Result<Self> {
        self.until(|_| TcpStream::connect(("127.0.0.1", port)).ok())?;
        Ok(self)
    }

    /// Gives it `input`, and waits for its end. Its input stays open, since some clients would
    /// otherwise hang up before the answer.
    pub fn finish(mut self, input: &str) -> Result<(bool, String)> {
        if let Some(stdin) = &mut self.child.stdin {
            // It may have ended without reading.
            _ = std::io::Write::write_all(stdin, input.as_bytes());
        }
        let status = self.until(|process| process.child.try_wait().ok()?)?;
        Ok((status.success(), self.log()))
    }

    /// Sends it the signal called `name`, such as `HUP`.
    pub fn signal(&self, name: &str) -> Result<()> {
        let status = Command::new("sh")
            .args(["-c", &format!("kill -{name} {}", self.id())])
            .status()?;
        ensure!(status.success(), "cannot send {name}");
        Ok(())
    }

    fn until<T>(&mut self, mut look: impl FnMut(&mut Self) -> Option<T>) -> Result<T> {
        let began = Instant::now();
        loop {
            let has_ended = self.child.try_wait()?.is_some();
            match look(self) {
                Some(found) => return Ok(found),
                None if has_ended || began.elapsed() > PATIENCE => {
                    bail!("gave up on:\n{}", self.log())
                }
                None => std::thread::sleep(Duration::from_millis(10)),
            }
        }
    }
}

/// SIGTERM comes first, so that nginx and Kamailio stop their own children.
impl Drop for Process {
    fn drop(&mut self) {
        if matches!(self.child.try_wait(), Ok(None)) && self.signal("TERM").is_ok() {
            _ = self.until(|process| process.child.try_wait().ok()?);
        }
        _ = self.child.kill();
        _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("---- {}:\n{}", self.log.display(), self.log());
        }
    }
}

/// A port for a program that cannot choose its own. It is below the range that the system hands
/// out, so that no connection takes it meanwhile.
pub fn free_port() -> Result<u16> {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let candidate = || {
        20_000 + ((std::process::id() * 97 + NEXT.fetch_add(1, Ordering::Relaxed)) % 10_000) as u16
    };
    let is_free = |port: &u16| TcpListener::bind(("127.0.0.1", *port)).is_ok();
    std::iter::repeat_with(candidate)
        .take(1000)
        .find(is_free)
        .context("no free port")
}

/// The `ng911` program in the folder of `sibling`.
pub fn ng911_beside(sibling: impl AsRef<Path>) -> Result<PathBuf> {
    let path = sibling.as_ref().with_file_name("ng911");
    ensure!(
        path.exists(),
        "{} is missing: build ng911-cli with the same profile",
        path.display()
    );
    Ok(path)
}
