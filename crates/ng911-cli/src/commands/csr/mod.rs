use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use ng911_tls::pki::lint::Severity;
use ng911_tls::pki::request::{Request, Signature};
use ng911_tls::pki::{Escaped, Loader};
use ng911_tls::rustls::SignatureScheme;
use ng911_tls::rustls::sign::SigningKey;

use crate::files::{Passwords, folder_of};
use crate::key::KeyLocation;
use crate::{Answer, show};

mod keys;

use keys::KeyKind;

/// Those that every CA takes.
const SIGNATURES: [(SignatureScheme, Signature); 5] = [
    (SignatureScheme::RSA_PKCS1_SHA256, Signature::RsaWithSha256),
    (
        SignatureScheme::ECDSA_NISTP256_SHA256,
        Signature::EcdsaWithSha256,
    ),
    (
        SignatureScheme::ECDSA_NISTP384_SHA384,
        Signature::EcdsaWithSha384,
    ),
    (
        SignatureScheme::ECDSA_NISTP521_SHA512,
        Signature::EcdsaWithSha512,
    ),
    (SignatureScheme::ED25519, Signature::Ed25519),
];

/// Write a certificate request with a Quad ID. Lint errors give exit status 1, and no files.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
    ng911 csr --quad-id elementId/psap.county.example/PSAP/county.example \\\n    \
    --subject 'CN=psap.county.example,O=Example County,C=US' \\\n    \
    --key psap.key --generate rsa3072 --out psap.csr")]
pub(crate) struct Flags {
    /// idType/iD/roles/owner.
    #[arg(long, value_name = "TEXT")]
    quad_id: String,
    /// The distinguished name as in RFC 4514, so with the country last.
    #[arg(long, value_name = "DN")]
    subject: String,
    /// A host name. May be repeated; the first must be the iD. Default: the iD.
    #[arg(long, value_name = "NAME")]
    dns: Vec<String>,
    /// The private key.
    #[arg(long, value_name = "FILE|PKCS11-URI")]
    key: PathBuf,
    /// Make the key first: in the token, or in a file that the password encrypts.
    #[arg(long, value_name = "KIND")]
    generate: Option<KeyKind>,
    /// Where to write the request, as PEM.
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    #[command(flatten)]
    passwords: Passwords,
}

impl Flags {
    pub(crate) fn run(self) -> Answer {
        let location = KeyLocation::new(&self.key)?;
        let request = Request::new(&self.subject, &self.quad_id, &self.dns)?;
        self.check_out()?;
        if request.seems_reversed() {
            show::warn("--subject begins with C, which RFC 4514 then puts last in the request");
        }

        // A new key is made only for a request that is in order.
        let key = match self.generate {
            Some(_) if !passes_lint(&request, None)? => return Ok(false),
            Some(kind) => keys::generate(&location, kind, &self.passwords)?,
            None => keys::open(&location, &self.passwords)?,
        };
        let public_key = key.public_key().context("the key has no public half")?;
        if self.generate.is_none() && !passes_lint(&request, Some(&public_key))? {
            return Ok(false);
        }

        let pem = sign(&request.body(&public_key)?, &*key)?;
        std::fs::write(&self.out, pem)
            .with_context(|| format!("cannot write {}", self.out.display()))?;
        show::note(format_args!(
            "Wrote {}. Send it to your CA.",
            Escaped(self.out.display())
        ));
        Ok(true)
    }

    /// A slip in `--out` must cost neither a key nor a certificate.
    fn check_out(&self) -> Result<()> {
        let out = self.out.display();
        let folder = folder_of(&self.out).canonicalize();
        let folder = folder.with_context(|| format!("cannot write {out}"))?;
        let is_beside_key = folder_of(&self.key)
            .canonicalize()
            .is_ok_and(|other| other == folder);
        ensure!(
            !(is_beside_key && self.out.file_name() == self.key.file_name()),
            "--out and --key name the same file"
        );

        if self
            .out
            .metadata()
            .is_ok_and(|file| file.is_file() && file.len() > 0)
        {
            let is_request = Loader::new().read(&self.out).is_ok_and(|old| {
                old.requests().is_ok() && old.keys().is_err() && old.certificates().is_err()
            });
            ensure!(
                is_request,
                "{out} exists, and is not just an earlier request"
            );
        }
        Ok(())
    }
}

fn passes_lint(request: &Request, public_key: Option<&[u8]>) -> Result<bool> {
    let findings = request.lint(public_key)?.findings;
    for finding in &findings {
        let rule = finding.rule;
        show::note(format_args!(
            "{}: {} ({}): {}",
            rule.severity, rule.id, rule.section, finding.message
        ));
    }
    Ok(findings
        .iter()
        .all(|finding| finding.rule.severity != Severity::Error))
}

fn sign(body: &[u8], key: &dyn SigningKey) -> Result<String> {
    for (scheme, signature) in SIGNATURES {
        if let Some(signer) = key.choose_scheme(&[scheme]) {
            return Ok(signature.attach(body, &signer.sign(body)?)?);
        }
    }
    anyhow::bail!("the key can make no signature that a request may carry")
}
