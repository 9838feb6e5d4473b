use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ng911_testkit::{
    Channel, Fault, Flaw, Habits, KeyKind, KeyUsage, Kind, Manifest, Spec, TestPki,
};
use ng911_tls::pki::{Escaped, FileError, Loader, RevocationReason, read_text};
use ng911_tls::{Password, Role};

use crate::files::Passwords;
use crate::process::{self, Signals};
use crate::{Answer, show};

/// A test PSAP Credentialing Agency in a folder. Not for production.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ng911 pki init test-pki && ng911 pki serve test-pki")]
pub(crate) struct Flags {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    Init(Init),
    Issue(Box<Issue>),
    Revoke(Revoke),
    Serve(Serve),
}

impl Flags {
    pub(crate) fn run(self) -> Answer {
        match self.command {
            Command::Init(init) => init.run().map(|()| true),
            Command::Issue(issue) => issue.run().map(|()| true),
            Command::Revoke(revoke) => revoke.run().map(|()| true),
            Command::Serve(serve) => process::block_on(serve.run()),
        }
    }
}

/// Make a root, ICAs, each kind of subscriber, and bad cases. With a password, also .pfx files.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ng911 pki init test-pki --address 127.0.0.1:8911")]
struct Init {
    /// Where to put it.
    folder: PathBuf,
    /// What to issue, in place of the standard manifest.
    #[arg(long, value_name = "FILE")]
    manifest: Option<PathBuf>,
    /// Where `pki serve` will listen. Certificates name it for their status.
    #[arg(long, default_value = "127.0.0.1:8911")]
    address: SocketAddr,
    /// One kind for every key, in place of the policy's RSA sizes: p256 is the quickest.
    #[arg(long, value_name = "KIND")]
    key: Option<KeyKind>,
    /// Overwrite a PKI that is there.
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    passwords: Passwords,
}

impl Init {
    fn run(self) -> Result<()> {
        let (folder, address) = (self.folder.display(), self.address);
        ensure!(
            address.port() != 0 && !address.ip().is_unspecified(),
            "peers cannot dial {address}"
        );
        // Said before the keys are made, which takes a while.
        let is_free = self.force || !self.folder.join("index.toml").exists();
        ensure!(
            is_free,
            "{folder} already holds a test PKI; --force overwrites it"
        );
        let manifest = match &self.manifest {
            Some(path) => read_text(path)?
                .parse()
                .with_context(|| path.display().to_string())?,
            None => Manifest::standard()?,
        };
        let password = self.passwords.given()?;
        let options = TestPki::options().address(address).without_service();
        let pki = self
            .key
            .into_iter()
            .fold(options, |options, key| options.key_kind(key))
            .build(&manifest)?;
        match (self.force, password.as_ref().map(Password::expose)) {
            (true, password) => pki.overwrite(&self.folder, password)?,
            (false, password) => pki.save(&self.folder, password)?,
        }
        show::print(format_args!(
            "Made a test PKI in {folder}. Trust {}, and run `ng911 pki serve {folder}` for its status.",
            self.folder.join("anchors.pem").display()
        ))
    }
}

/// Issue a certificate, as NAME.pem, NAME.cer, NAME.key and, with a password, NAME.pfx.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
    ng911 pki issue test-pki my-esrp --id esrp.vendor.test --role ESRP\n  \
    ng911 pki issue test-pki their-bcf --id bcf.other.test --role BCF --csr bcf.csr")]
struct Issue {
    /// The test PKI.
    folder: PathBuf,
    /// What to call the certificate and its files.
    name: String,
    /// element, service, agency, agent, signing, responder, ica or root.
    #[arg(long, default_value = "element")]
    kind: Kind,
    /// The iD of its Quad ID. Default: NAME.
    #[arg(long)]
    id: Option<String>,
    /// Its roles. May be repeated, or joined by commas.
    #[arg(long, value_delimiter = ',')]
    role: Vec<Role>,
    /// The owner in its Quad ID.
    #[arg(long)]
    owner: Option<String>,
    /// The whole Quad ID, written as given.
    #[arg(long, value_name = "TEXT", conflicts_with_all = ["role", "owner"])]
    quad_id: Option<String>,
    /// The CA's name in the folder. Default: the first ICA.
    #[arg(long, value_name = "NAME")]
    issuer: Option<String>,
    /// Sign it with its own key.
    #[arg(long, conflicts_with_all = ["issuer", "csr"])]
    self_signed: bool,
    /// Certify the key in this request. Nothing else is taken from it.
    #[arg(long, value_name = "FILE", conflicts_with = "key")]
    csr: Option<PathBuf>,
    /// The kind of key to make, such as rsa2048 or p384.
    #[arg(long, value_name = "KIND")]
    key: Option<KeyKind>,
    /// Host names, IP addresses and URIs. Default: the iD and loopback.
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    san: Option<Vec<String>>,
    /// The distinguished name, as "C=US, O=Example, CN=Name".
    #[arg(long, value_name = "DN")]
    subject: Option<String>,
    /// The bits of keyUsage, such as digitalSignature.
    #[arg(long, value_name = "BIT", value_delimiter = ',')]
    key_usage: Option<Vec<KeyUsage>>,
    /// Its lifetime.
    #[arg(long)]
    days: Option<u16>,
    /// A departure from the policy, such as no-quad-id. May be repeated.
    #[arg(long)]
    flaw: Vec<Flaw>,
    #[command(flatten)]
    passwords: Passwords,
}

impl Issue {
    fn run(self) -> Result<()> {
        let (spec, password) = (self.spec()?, self.passwords.given()?);
        let credential = TestPki::edit(
            &self.folder,
            password.as_ref().map(Password::expose),
            |pki| {
                let is_own_issuer = self.self_signed || self.kind == Kind::Root;
                let issuer = self
                    .issuer
                    .clone()
                    .map(Ok)
                    .or((!is_own_issuer).then(|| pki.default_issuer()));
                pki.add(&self.name, issuer.transpose()?.as_deref(), spec)
            },
        )?;
        let (file, certificate) = (
            self.folder.join(format!("{}.pem", self.name)),
            credential.certificate(),
        );
        let quad_id = show::certificate::quad_id(certificate);
        show::print(format_args!(
            "Issued {}: {quad_id}, until {}",
            file.display(),
            certificate.not_after()
        ))
    }

    fn spec(&self) -> Result<Spec> {
        let mut spec =
            Spec::new(self.kind, self.id.as_ref().unwrap_or(&self.name)).roles(&self.role);
        spec = self.owner.iter().fold(spec, Spec::owner);
        spec = self.quad_id.iter().fold(spec, Spec::quad_id);
        spec = self.key.into_iter().fold(spec, Spec::key_kind);
        spec = self.san.iter().fold(spec, Spec::names);
        spec = self.subject.iter().fold(spec, Spec::subject);
        spec = self
            .key_usage
            .clone()
            .into_iter()
            .fold(spec, Spec::key_usage);
        spec = self.flaw.iter().copied().fold(spec, Spec::flaw);
        let lifetime = self
            .days
            .map(|days| Duration::from_secs(86_400) * days.into());
        self.csr.as_deref().into_iter().try_fold(
            lifetime.into_iter().fold(spec, Spec::lifetime),
            with_request,
        )
    }
}

fn with_request(spec: Spec, path: &Path) -> Result<Spec> {
    let bundle = Loader::new().skip_encrypted_keys().read(path)?;
    let requests = bundle
        .requests()
        .map_err(|cause| FileError::new(path, cause))?;
    ensure!(
        requests.len() == 1,
        "{}: it holds {} requests",
        path.display(),
        requests.len()
    );
    spec.request(&requests[0])
        .with_context(|| path.display().to_string())
}

/// Revoke a certificate. A running `pki serve` tells of it at once.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ng911 pki revoke test-pki esrp --reason keyCompromise")]
struct Revoke {
    /// The test PKI.
    folder: PathBuf,
    /// The certificate's name there.
    name: String,
    /// A reason of RFC 5280.
    #[arg(long, default_value = "keyCompromise")]
    reason: String,
}

impl Revoke {
    fn run(self) -> Result<()> {
        let reason = RevocationReason::from_name(&self.reason);
        let reason = reason
            .context("--reason must be one of RFC 5280, such as keyCompromise or superseded")?;
        TestPki::edit(&self.folder, None, |pki| pki.revoke_for(&self.name, reason))?;
        show::print(format_args!("Revoked {} ({reason})", Escaped(&self.name)))
    }
}

/// Serve OCSP, CRLs and CA certificates until stopped.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  ng911 pki serve test-pki --ocsp-fault hanging\n\n\
    Faults: down, hanging, slow, try-later, sign-in-page, forged, signed-by-subscriber,\n\
    wrong-serial, replayed, rolled-back, expired, unknown, redirect-loop, server-error,\n\
    dated-ahead, renumbered, never-issued, costly-pkcs12"
)]
struct Serve {
    /// The test PKI.
    folder: PathBuf,
    /// Listen here, and not on the address in the certificates.
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<SocketAddr>,
    /// How OCSP misbehaves.
    #[arg(long, value_name = "FAULT")]
    ocsp_fault: Option<Fault>,
    /// How the CRLs misbehave.
    #[arg(long, value_name = "FAULT")]
    crl_fault: Option<Fault>,
    /// A way in which some real CAs answer. May be repeated, or joined by commas.
    #[arg(long, value_name = "HABIT", value_delimiter = ',')]
    habit: Vec<Habit>,
    /// How long answers and CRLs are current.
    #[arg(long, value_name = "TIME", default_value = "1day")]
    lifetime: humantime::Duration,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Habit {
    /// List revocations only on a delta CRL.
    DeltaCrls,
    /// Have CAs of one name share one CRL, under the newest key.
    OneCrlPerName,
    /// Give OCSP times a fraction of a second.
    FractionalSeconds,
    /// Compress answers unless told not to.
    Gzip,
    /// Let HTTP caches keep answers, and take conditional requests.
    HttpCaching,
}

impl Habit {
    fn adopt(self, habits: &mut Habits) {
        match self {
            Self::DeltaCrls => habits.delta_crls = true,
            Self::OneCrlPerName => habits.one_crl_per_name = true,
            Self::FractionalSeconds => habits.fractional_seconds = true,
            Self::Gzip => habits.gzip = true,
            Self::HttpCaching => habits.http_caching = true,
        }
    }
}

impl Serve {
    async fn run(self) -> Answer {
        let _log = crate::log::Log::start(tracing::Level::INFO, false)?;
        let (mut signals, mut pki) = (Signals::new()?, TestPki::open(&self.folder)?);
        pki.set_fault(Channel::Ocsp, self.ocsp_fault);
        pki.set_fault(Channel::Crl, self.crl_fault);
        pki.set_habits(|habits| habits.lifetime = self.lifetime.into());
        for habit in &self.habit {
            pki.set_habits(|habits| habit.adopt(habits));
        }
        pki.serve_at(self.listen.unwrap_or(pki.address()))?;
        show::print(format_args!(
            "Serving /ocsp/CA, /crl/CA.crl and /ca/CA.cer on http://{}",
            pki.address()
        ))?;
        signals.next().await;
        Ok(true)
    }
}
