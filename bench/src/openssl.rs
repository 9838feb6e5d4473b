//! A client on OpenSSL, through Python's `ssl` module.

use std::process::Stdio;

use anyhow::{Context, Result, ensure};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};
use tokio::sync::Mutex;

use crate::rig::Rig;

pub(crate) struct OpenSslClient {
    pipes: Mutex<(ChildStdin, Lines<BufReader<ChildStdout>>)>,
    _process: Child,
}

impl OpenSslClient {
    pub(crate) fn start(rig: &Rig) -> Result<Self> {
        let mut process = Command::new("python3")
            .args(["-c", include_str!("../fixtures/client.py")])
            .current_dir(rig.lab.path())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .context("cannot run python3")?;

        let input = process.stdin.take().context("no input")?;
        let output = process.stdout.take().context("no output")?;
        Ok(Self {
            pipes: Mutex::new((input, BufReader::new(output).lines())),
            _process: process,
        })
    }

    /// Makes `count` new connections in turn, each with one request.
    pub(crate) async fn visit(&self, port: u16, count: usize) -> Result<()> {
        let (input, output) = &mut *self.pipes.lock().await;
        input
            .write_all(format!("{port} {count}\n").as_bytes())
            .await?;
        ensure!(
            output.next_line().await?.is_some(),
            "the OpenSSL client failed"
        );
        Ok(())
    }
}
