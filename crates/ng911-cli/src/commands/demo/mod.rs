use std::fmt::Display;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use ng911_testkit::{Manifest, TestPki};
use ng911_tls::Ng911Tls;

use crate::Answer;
use crate::process::Signals;
use crate::show::{self, Tone};

mod callers;
mod service;

use service::Psap;

/// Each HTTP caller, what it is, and what it must get: a status, or the reason for its refusal.
const CALLERS: [(&str, &str, &str); 7] = [
    ("esrp", "an ESRP", "200"),
    ("lis", "a LIS", "403"),
    ("revoked", "a revoked ESRP", "revoked"),
    (
        "under-revoked-ica",
        "an ESRP under a revoked ICA",
        "revoked",
    ),
    ("expired", "an expired ESRP", "expired"),
    ("signing", "a Signing certificate", "wrong_purpose"),
    ("foreign", "an ESRP under a foreign root", "untrusted_root"),
];

/// Run a test PKI, a role-gated PSAP and a few callers, in a temporary folder on loopback.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ng911 demo --keep")]
pub(crate) struct Flags {
    /// Leave it running, and print a curl line to try.
    #[arg(long)]
    keep: bool,
    /// Print an array with one object for each caller.
    #[arg(long, conflicts_with = "keep")]
    json: bool,
}

/// What a caller got, and why.
struct Got(String, String);

struct Stage {
    pki: TestPki,
    psap: Psap,
    json: Option<Vec<serde_json::Value>>,
    is_as_expected: bool,
}

impl Flags {
    pub(crate) async fn run(self) -> Answer {
        show::note(
            "Making a test PKI with RSA keys, and a PSAP whose routes need the ESRP role.\n",
        );
        let names = [
            &CALLERS.map(|(name, ..)| name)[..],
            &["psap", "bcf", "responder"],
        ]
        .concat();
        let pki = TestPki::options().build(&Manifest::standard()?.only(&names))?;
        let folder = tempfile::Builder::new().prefix("ng911-demo-").tempdir()?;
        pki.save(folder.path(), None)?;
        let psap = Psap::start(folder.path()).await?;

        let mut stage = Stage {
            pki,
            psap,
            json: self.json.then(Vec::new),
            is_as_expected: true,
        };
        stage.play().await?;
        stage.log_events().await?;
        if let Some(lines) = stage.json.take() {
            show::json(&lines.into())?;
        }
        if self.keep {
            let mut signals = Signals::new()?;
            show::print(invitation(folder.path(), &stage.psap))?;
            signals.next().await;
        }
        Ok(stage.is_as_expected)
    }
}

impl Stage {
    async fn play(&mut self) -> Result<()> {
        for (name, who, expected) in CALLERS {
            let got = callers::get(&self.caller(name)?, &mut self.psap).await?;
            self.tell(who, "GET /Logging/v1/LogEvents", expected, got)?;
        }
        let invite = "INVITE urn:service:sos";
        for (name, who, expected) in [("esrp", "an ESRP", "200"), ("lis", "a LIS", "403")] {
            let (_, got) = callers::call(&self.caller(name)?, &self.psap).await?;
            self.tell(who, invite, expected, got)?;
        }

        let (link, got) = callers::call(&self.caller("bcf")?, &self.psap).await?;
        self.tell("a BCF", invite, "200", got)?;
        self.pki.revoke("bcf")?;
        let got = match tokio::time::timeout(Duration::from_secs(10), link.closed()).await {
            Ok(_) => self.psap.last_refusal("link cut").await?,
            Err(_) => Got("nothing".into(), "the link stayed open".into()),
        };
        self.tell(
            "that BCF, now revoked",
            "(its link is idle)",
            "revoked",
            got,
        )
    }

    async fn log_events(&mut self) -> Result<()> {
        let (esrp, post) = (self.caller("esrp")?, "POST /Logging/v1/LogEvents");
        let [signed, tampered] = callers::log_events(&self.pki.get("signing")?.identity()?)?;
        for (what, jws, expected) in [
            ("a signed event", signed, "201"),
            ("that event, tampered with", tampered, "434"),
        ] {
            let got = callers::post(&esrp, &mut self.psap, jws).await?;
            self.tell(what, post, expected, got)?;
        }
        Ok(())
    }

    fn caller(&self, name: &str) -> Result<Ng911Tls> {
        Ok(self.pki.tls(&self.pki.get(name)?)?.build()?)
    }

    fn tell(&mut self, who: &str, asked: &str, expected: &str, Got(got, why): Got) -> Result<()> {
        let is_expected = got == expected || got.ends_with(&format!("({expected})"));
        self.is_as_expected &= is_expected;
        if let Some(lines) = &mut self.json {
            lines.push(serde_json::json!({ "who": who, "asked": asked, "got": got, "why": why, "as_expected": is_expected }));
            return Ok(());
        }
        let mark = if is_expected { Tone::Good } else { Tone::Bad }.mark();
        show::print(format_args!(
            "{mark} {who:<28}  {asked:<26}  {got:<24}  {}",
            Tone::Faint.paint(why)
        ))
    }
}

fn invitation(folder: &Path, psap: &Psap) -> impl Display {
    let (folder, port) = (folder.display(), psap.https.port());
    format!(
        "\nThe PSAP runs until Ctrl-C. Try this, and then lis or revoked in place of esrp:\n\n\
         curl --cacert {folder}/anchors.pem --cert {folder}/esrp.pem --key {folder}/esrp.key \
         https://localhost:{port}/Logging/v1/LogEvents"
    )
}
