use std::path::PathBuf;

use anyhow::ensure;
use ng911_tls::pki::{Check, Purpose};
use ng911_tls::{Reason, Refusal};

use crate::Answer;
use crate::files::{self, Passwords};
use crate::show::decision::Account;
use crate::show::{self, Tone};
use crate::trust::Trust;

/// Make the decision that a listener would make on a certificate, step by step.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ng911 verify --anchor pca.pem --any-role ESRP esrp.pem")]
pub(crate) struct Flags {
    #[command(flatten)]
    trust: Trust,
    /// Judge it as a server's certificate. Its name is checked by `probe`.
    #[arg(long)]
    server: bool,
    /// Print one object.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    passwords: Passwords,
    /// The certificate and its chain, in any format.
    file: PathBuf,
}

impl Flags {
    pub(crate) async fn run(self) -> Answer {
        ensure!(
            !self.trust.anchor.is_empty(),
            "give the PCA root with --anchor FILE"
        );
        let tls = self
            .passwords
            .unlock(|password| Ok(self.trust.builder(password).build()?))?;
        tls.warnings().iter().for_each(show::warn);
        let purpose = if self.server {
            Purpose::Server
        } else {
            Purpose::Client
        };
        let account: Account = match self.passwords.chain(&self.file) {
            Ok(chain) => tls
                .decide(&chain, purpose, self.trust.requirement())
                .await
                .into(),
            Err(error) => {
                Refusal::from(Reason::Malformed(files::malformed(&error).ok_or(error)?)).into()
            }
        };

        let view = self.trust.view(&[Check::Name, Check::Possession]);
        let verdict = match &account.refusal {
            None => Tone::Good.paint("admitted"),
            Some(refusal) => {
                format!(
                    "{} {refusal}\nnext: {}",
                    Tone::Bad.paint("refused:"),
                    refusal.reason().advice()
                )
            }
        };
        match self.json {
            true => show::json(&account.to_json(&view))?,
            false => show::print(format_args!("{}\n{verdict}", account.text(&view)))?,
        }
        Ok(account.refusal.is_none())
    }
}
