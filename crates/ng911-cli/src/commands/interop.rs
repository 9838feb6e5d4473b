use std::ffi::OsString;
use std::fs::File;
use std::io::Write;
use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Context, Result};
use ng911_interop::{Matrix, Row, Target, Verdict};
use ng911_testkit::{KeyKind, TestPki};
use ng911_tls::Role;
use tokio::net::TcpListener;

use crate::Answer;
use crate::show::{self, Tone};

/// Run the admit and refuse matrix against an element that trusts the test PKI.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
    ng911 interop --pki test-pki --role ESRP --html report.html https://localhost:8443/Logging/v1/LogEvents\n  \
    ng911 interop --pki test-pki --role ESRP sips:localhost:5061\n  \
    ng911 interop --pki test-pki --role ESRP --matrix logging https://localhost:8443/Logging/v1/LogEvents\n  \
    ng911 interop --pki test-pki --listen 127.0.0.1:9443 https://localhost:9443 -- ./their-client")]
pub(crate) struct Flags {
    /// A folder made by `ng911 pki init`.
    #[arg(long, value_name = "FOLDER")]
    pki: PathBuf,
    /// full, certificates, roles, status, tls, or the names of rows, joined by commas.
    ///
    /// logging and policies post signed records to the target's path. They are not part of full.
    #[arg(
        long,
        value_name = "NAME",
        value_delimiter = ',',
        default_value = "full"
    )]
    matrix: Vec<String>,
    /// The role that the element demands. Without it, the wrong role is not judged.
    #[arg(long)]
    role: Option<Role>,
    /// Test the element as a client: listen here, as TARGET.
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<SocketAddr>,
    /// The server's name, if it is not the target's host.
    #[arg(long)]
    name: Option<String>,
    /// The request's method, in place of GET or OPTIONS.
    #[arg(long)]
    method: Option<String>,
    /// The SIP Request-URI.
    #[arg(long)]
    uri: Option<String>,
    /// The SIP event package.
    #[arg(long, value_name = "PACKAGE")]
    event: Option<String>,
    /// The kind of key that signs records: ed448, ed25519, p256, p384, p521, rsa2048, rsa3072 or
    /// rsa4096. Default: ed448, if this build has it, and otherwise p256.
    #[arg(long, value_name = "KIND")]
    signing_key: Option<KeyKind>,
    /// How long to wait for a connection or an answer.
    #[arg(long, value_name = "TIME", default_value = "10s")]
    timeout: humantime::Duration,
    /// How long the element has to learn of a revocation.
    #[arg(long, value_name = "TIME", default_value = "20s")]
    patience: humantime::Duration,
    /// Print the report as JSON. Progress then goes to standard error.
    #[arg(long)]
    json: bool,
    /// Also write the report as JUnit XML.
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Also write the report as one HTML page.
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// https://HOST:PORT/PATH or sips:HOST:PORT.
    target: Target,
    /// With --listen: a command that makes the client connect once. It runs for each connection.
    #[arg(last = true, requires = "listen")]
    command: Vec<OsString>,
}

impl Flags {
    pub(crate) async fn run(self) -> Answer {
        let mut pki = TestPki::open(&self.pki)?;
        // `pki serve` may hold the port, and this run needs a service that it can make fail.
        if pki.serve().is_err() {
            pki.serve_at((pki.address().ip(), 0).into())?;
        }
        // Opened first, so that a wrong path does not cost a run.
        let open = |path: &PathBuf| {
            let file = File::options().create(true).append(true).open(path);
            file.with_context(|| format!("cannot write {}", path.display()))
        };
        let (junit, html) = (
            self.junit.as_ref().map(open).transpose()?,
            self.html.as_ref().map(open).transpose()?,
        );
        show::note(format_args!(
            "Testing {}. The element must reach http://{} for status.",
            self.target,
            pki.address()
        ));

        let report = self
            .matrix()
            .await?
            .run(&pki, |row| self.progress(row))
            .await?;
        for (file, text) in [(junit, report.to_junit()), (html, report.to_html())] {
            if let Some(mut file) = file {
                // A device has no length.
                _ = file.set_len(0);
                file.write_all(text.as_bytes())
                    .context("cannot write the report")?;
            }
        }
        match self.json {
            true => show::json(&serde_json::to_value(&report)?)?,
            false => show::print(format_args!("\n{report}"))?,
        }
        Ok(report.is_success())
    }

    async fn matrix(&self) -> Result<Matrix> {
        let mut target = self
            .name
            .iter()
            .fold(self.target.clone(), Target::with_name);
        target = self.method.iter().fold(target, Target::with_method);
        target = self.uri.iter().fold(target, Target::with_uri);
        target = self.event.iter().fold(target, Target::with_event);
        let matrix = match self.listen {
            Some(address) => {
                let listener = TcpListener::bind(address).await;
                Matrix::listen(
                    target,
                    listener.with_context(|| format!("cannot listen on {address}"))?,
                )
            }
            None => Matrix::dial(target),
        };
        let matrix = self
            .role
            .iter()
            .fold(matrix, Matrix::role)
            .only(&self.matrix)
            .command(&self.command);
        let matrix = self
            .signing_key
            .into_iter()
            .fold(matrix, Matrix::signing_key);
        Ok(matrix
            .timeout(self.timeout.into())
            .patience(self.patience.into()))
    }

    fn progress(&self, row: &Row) {
        let tone = match row.verdict {
            Verdict::Pass => Tone::Good,
            Verdict::Fail => Tone::Bad,
            _ => Tone::Doubtful,
        };
        let ((number, total), verdict) = (
            row.position,
            tone.paint(format_args!("{:<10}", row.verdict)),
        );
        let line = format!("{number:>2}/{total} {verdict} {row}");
        if self.json {
            show::note(line)
        } else {
            drop(show::print(line))
        }
    }
}
