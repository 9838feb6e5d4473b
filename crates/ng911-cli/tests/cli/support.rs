use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use ng911_testkit::{KeyKind, Manifest};
pub(crate) use ng911_testkit::{Spec, TestPki, eventually, soon};
pub(crate) use serde_json::{Value, json};

pub(crate) struct Run {
    pub(crate) code: i32,
    pub(crate) out: String,
    pub(crate) err: String,
}

impl Run {
    pub(crate) fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            code: output.status.code().unwrap_or_else(|| panic!("{output:?}")),
            out: text(output.stdout),
            err: text(output.stderr),
        }
    }

    /// Asserts the exit status, and that either stream has `text`.
    #[track_caller]
    pub(crate) fn expect(self, code: i32, text: &str) -> Self {
        let has_text = self.out.contains(text) || self.err.contains(text);
        assert!(
            self.code == code && has_text,
            "exit {}\n{}{}",
            self.code,
            self.out,
            self.err
        );
        self
    }

    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap_or_else(|_| panic!("{}{}", self.out, self.err))
    }
}

/// `ng911` in `folder`, with arguments that hold no spaces.
pub(crate) fn command(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_ng911"));
    command
        .current_dir(folder)
        .args(arguments.split_whitespace())
        .stdin(Stdio::null());
    command.env_remove("NG911_PASSWORD").env_remove("RUST_LOG");
    command
}

pub(crate) fn run(folder: &Path, arguments: &str) -> Run {
    Run::of(&mut command(folder, arguments))
}

/// The standard PKI, saved and serving.
pub(crate) struct Site {
    pub(crate) pki: TestPki,
    folder: tempfile::TempDir,
}

impl Site {
    pub(crate) fn new() -> Self {
        let pki = TestPki::options()
            .key_kind(KeyKind::P256)
            .build(&Manifest::standard().unwrap());
        // In memory where possible: a refusal waits only so long for a busy disk.
        let folder = tempfile::tempdir_in("/dev/shm")
            .or_else(|_| tempfile::tempdir())
            .unwrap();
        let pki = pki.unwrap();
        pki.save(folder.path(), None).unwrap();
        Self { pki, folder }
    }

    pub(crate) fn path(&self) -> &Path {
        self.folder.path()
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path().join(name), content).unwrap();
    }

    pub(crate) fn run(&self, arguments: &str) -> Run {
        run(self.path(), arguments)
    }
}

pub(crate) fn corpus(name: &str) -> PathBuf {
    PathBuf::from(std::env::var("NG911_CORPUS").unwrap()).join(name)
}

/// A command that runs until it is dropped.
pub(crate) struct Daemon(pub(crate) std::process::Child);

impl Drop for Daemon {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}
