use std::path::PathBuf;

use anyhow::{Context, ensure};
use ng911_jws::Verifier;
use ng911_tls::Requirement;
use ng911_tls::pki::Check;

use super::report::Outcome;
use crate::files::Passwords;
use crate::trust::Trust;
use crate::{Answer, show};

/// Say who signed a record, step by step.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ng911 jws verify --anchor pca.pem --any-role ESRP event.jws")]
pub(crate) struct Flags {
    #[command(flatten)]
    trust: Trust,
    /// Require this iD of the signer, such as a policy's owner.
    #[arg(long, value_name = "ID")]
    signer: Option<String>,
    /// Fetch an x5u that lies under this URL. May be repeated.
    #[arg(long, value_name = "URL")]
    x5u_prefix: Vec<String>,
    /// Take a record whose alg is none, unless a role or a signer is required.
    #[arg(long)]
    allow_unsigned: bool,
    /// Take only Ed448 signatures, as i3 asks.
    #[arg(long)]
    ed448_only: bool,
    /// The size of the largest record.
    #[arg(long, value_name = "BYTES", default_value_t = 2 << 20)]
    max_bytes: usize,
    /// Write the payload to this file, if the record is accepted.
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Print one object.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    passwords: Passwords,
    /// The record, or - for standard input.
    file: PathBuf,
}

impl Flags {
    pub(super) async fn run(self) -> Answer {
        let verifier = self.verifier()?;
        let jws = super::read(&self.file, self.max_bytes)?;
        let outcome = self
            .judge(&verifier, &jws)
            .await
            .unwrap_or_else(Outcome::Refused);

        if let Some(path) = &self.out
            && let Some(payload) = outcome.payload()
        {
            std::fs::write(path, payload)
                .with_context(|| format!("cannot write {}", path.display()))?;
        }

        let view = self
            .trust
            .view(&[Check::Format, Check::Name, Check::Possession]);
        match self.json {
            true => show::json(&outcome.to_json(&view))?,
            false => show::print(outcome.text(&view))?,
        }
        Ok(outcome.payload().is_some())
    }

    fn verifier(&self) -> anyhow::Result<Verifier> {
        ensure!(
            !self.trust.anchor.is_empty(),
            "give the PCA root with --anchor FILE"
        );
        let build = |password| Ok(self.trust.builder_for_today(password).build()?);
        let tls = self.passwords.unlock(build)?;
        tls.warnings().iter().for_each(show::warn);

        let mut verifier = Verifier::new(&tls)
            .ed448_only(self.ed448_only)
            .max_bytes(self.max_bytes);
        for prefix in &self.x5u_prefix {
            verifier = verifier.x5u_prefix(prefix)?;
        }
        if let Some(time) = self.trust.at {
            verifier = verifier.as_of(time);
        }
        Ok(verifier)
    }

    async fn judge(&self, verifier: &Verifier, jws: &[u8]) -> Result<Outcome, ng911_jws::Refusal> {
        let mut requirement = self.trust.requirement();
        if let Some(id) = &self.signer {
            requirement = requirement.and(Requirement::any_id([id]));
        }

        let record = match self.allow_unsigned && requirement == Requirement::member() {
            true => verifier.verify_if_signed(jws).await?,
            false => Some(verifier.verify(jws).await?),
        };
        let Some(record) = record else {
            return Ok(Outcome::Unsigned(ng911_jws::unverified_payload(jws)?));
        };

        record.check(&requirement)?;
        Ok(Outcome::Verified(record))
    }
}
