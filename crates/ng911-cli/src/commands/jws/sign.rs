use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use ng911_jws::Signer;
use ng911_tls::{Identity, Password};

use crate::files::Passwords;
use crate::{Answer, show};

const MAX_PAYLOAD: usize = 64 << 20;

/// Sign a file, and print the record as flattened JSON.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  ng911 jws sign --certificate esrp.pem --key esrp.key event.json"
)]
pub(crate) struct Flags {
    /// Our certificate and its chain, in any format.
    #[arg(long, visible_alias = "identity", alias = "cert", value_name = "FILE")]
    certificate: PathBuf,
    /// Our key, unless it is in the certificate's file.
    #[arg(long, value_name = "FILE|PKCS11-URI")]
    key: Option<PathBuf>,
    #[command(flatten)]
    passwords: Passwords,
    /// Name this URL and a thumbprint, in place of the certificates.
    #[arg(long, value_name = "URL")]
    x5u: Option<String>,
    /// The payload, or - for standard input.
    file: PathBuf,
}

impl Flags {
    pub(super) fn run(self) -> Answer {
        let mut signer = self.passwords.unlock(|password| self.signer(password))?;
        if let Some(url) = self.x5u {
            signer = signer.x5u(url)?;
        }

        let payload = super::read(&self.file, MAX_PAYLOAD)?;
        ensure!(
            payload.len() <= MAX_PAYLOAD,
            "{}: it is over 64 MiB",
            self.file.display()
        );
        show::print(signer.sign(payload)?)?;
        Ok(true)
    }

    fn signer(&self, password: Option<Password>) -> Result<Signer> {
        let mut identity = Identity::file(&self.certificate);
        if let Some(key) = &self.key {
            identity = identity.key_named(key, Path::new(""))?;
        }
        if let Some(password) = password {
            identity = identity.password(password);
        }
        Ok(Signer::new(&identity)?)
    }
}
