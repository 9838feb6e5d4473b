//! The flags that `verify`, `jws verify` and `probe` share.

use std::path::PathBuf;

use clap::builder::{PathBufValueParser, TypedValueParser};
use ng911_tls::pki::{Check, Timestamp};
use ng911_tls::{Builder, Ng911Tls, Password, Profile, Requirement, Role};

use crate::show::decision::View;

#[derive(clap::Args)]
pub(crate) struct Trust {
    /// The PCA root. May be repeated.
    #[arg(long, alias = "anchors", value_name = "FILE")]
    pub(crate) anchor: Vec<PathBuf>,
    /// CA certificates that the peer does not send. May be repeated.
    #[arg(long, value_name = "FILE")]
    intermediates: Vec<PathBuf>,
    /// The password of a keystore of anchors or intermediates, if it is not that of the other files.
    #[arg(long, value_name = "FILE")]
    trust_password_file: Option<PathBuf>,
    /// CRLs to use. May be repeated.
    #[arg(long, value_name = "FILE", value_parser = PathBufValueParser::new().try_map(existing))]
    crl: Vec<PathBuf>,
    /// Fetch no OCSP response or CRL.
    #[arg(long)]
    offline: bool,
    /// Refuse unless the status of the whole path is confirmed.
    #[arg(long)]
    require_status: bool,
    /// `pca`, or `lab` for certificates without the PCA's policy or a Quad ID.
    #[arg(long, default_value = "pca")]
    profile: Profile,
    /// Take Ed448 keys and signatures in TLS, which the certificate policy does not list.
    #[cfg(feature = "ed448")]
    #[arg(long)]
    allow_ed448: bool,
    /// Judge as of this time.
    #[arg(long, value_name = "RFC3339")]
    pub(crate) at: Option<Timestamp>,
    /// Require one of these roles. May be repeated, or joined by commas.
    #[arg(long, value_name = "ROLE", value_delimiter = ',')]
    any_role: Vec<Role>,
    /// The longest wait for status.
    #[arg(long, value_name = "TIME", default_value = "1500ms")]
    wait: humantime::Duration,
    /// Fetch status through this HTTP proxy.
    #[arg(long, value_name = "URL")]
    proxy: Option<String>,
}

impl Trust {
    /// How to show a decision that was made with these flags, and without the steps in `omitted`.
    pub(crate) fn view(&self, omitted: &[Check]) -> View {
        let mut omitted = [omitted, &[Check::Containment]].concat();
        omitted.extend(self.is_lab().then_some(Check::Policy));
        View {
            now: self.now(),
            omitted,
        }
    }

    /// With its clock stopped at `--at`.
    pub(crate) fn builder(&self, password: Option<Password>) -> Builder {
        let builder = self.builder_for_today(password);
        match self.at {
            Some(time) => builder.clock(time),
            None => builder,
        }
    }

    pub(crate) fn builder_for_today(&self, password: Option<Password>) -> Builder {
        let mut builder = Ng911Tls::builder()
            .anonymous()
            .watch_files(false)
            .fetch(!self.offline)
            .require_confirmed(self.require_status)
            .profile(self.profile)
            .wait(self.wait.into());
        #[cfg(feature = "ed448")]
        {
            builder = builder.allow_ed448(self.allow_ed448);
        }

        for path in &self.anchor {
            builder = builder.anchors_file(path);
        }
        for path in &self.intermediates {
            builder = builder.intermediates_file(path);
        }
        for path in &self.crl {
            builder = builder.crl_file(path);
        }

        if let Some(path) = &self.trust_password_file {
            builder = builder.trust_password_file(path);
        }
        if let Some(password) = password {
            builder = builder.trust_password(password);
        }
        if let Some(proxy) = &self.proxy {
            builder = builder.proxy(proxy);
        }
        builder
    }

    pub(crate) fn requirement(&self) -> Requirement {
        let requirement = match self.any_role.is_empty() {
            true => Requirement::member(),
            false => Requirement::any_role(&self.any_role),
        };
        requirement.unknown_roles().for_each(crate::show::warn);
        requirement
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.at
            .unwrap_or_else(|| std::time::SystemTime::now().into())
    }

    pub(crate) fn is_lab(&self) -> bool {
        self.profile == Profile::Lab
    }
}

/// A service goes on without a CRL file that is missing, since it may yet come. Here it is a typo.
fn existing(path: PathBuf) -> Result<PathBuf, String> {
    match path.metadata() {
        Ok(_) => Ok(path),
        Err(error) => Err(format!("{}: cannot be read: {error}", path.display())),
    }
}
