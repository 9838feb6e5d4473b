//! From the file's trust, identity and limits to the libraries' settings.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use ng911_tls::pki::{FileError, Loader, Purpose};
use ng911_tls::rustls::version::{TLS12, TLS13};
use ng911_tls::{
    BlockList, Builder, Certificate, ConfigError, Identity, Ng911Tls, Password, Scope,
};

use super::file::{self, File};
use super::values::{TlsVersion, duration};

/// Reads the certificates that the library takes as values, and so cannot watch.
pub(super) struct Reader<'a> {
    folder: &'a Path,
    /// The one that the program was given.
    password: Option<Password>,
    /// Those in the files that the configuration names.
    password_files: Vec<PathBuf>,
    pub(super) files: Vec<PathBuf>,
    pub(super) warnings: Vec<String>,
    pub(super) responder_signers: Vec<Certificate>,
}

/// Which of a file's certificates count.
#[derive(Clone, Copy, PartialEq)]
enum Take {
    /// All that its trust settings do not reject.
    Trusted,
    /// A chain stands for its first certificate: to block a stolen credential's file must not
    /// block its CA, and with it everyone else.
    Holders,
}

impl<'a> Reader<'a> {
    pub(super) fn new(path: &'a Path, file: &File, password: Option<Password>) -> Self {
        let folder = path.parent().unwrap_or(Path::new(""));
        let named = [&file.trust.password_file, &file.identity.password_file];
        Self {
            folder,
            password,
            password_files: named
                .into_iter()
                .flatten()
                .map(|name| folder.join(name))
                .collect(),
            files: vec![path.into()],
            warnings: Vec::new(),
            responder_signers: Vec::new(),
        }
    }

    pub(super) fn builder(&mut self, file: &File) -> Result<Builder, ConfigError> {
        let File {
            trust,
            identity,
            revocation,
            tls,
            ..
        } = file;
        let folder = self.folder;
        let paths = |paths: &[PathBuf]| paths.iter().map(|p| folder.join(p)).collect::<Vec<_>>();

        let mut builder = Ng911Tls::builder()
            .identity(self.identity(identity)?)
            .profile(
                trust
                    .profile
                    .as_ref()
                    .map(|profile| profile.0)
                    .unwrap_or_default(),
            )
            .web_roots(trust.web_roots)
            .outside_anchors(self.read(&trust.outside_anchors, Take::Trusted)?)
            .require_confirmed(revocation.require_confirmed)
            .allow_aes_128(tls.allow_aes_128)
            .ca_names(tls.ca_names)
            .name_servers(file.dns.servers.iter().map(|server| server.0.0))
            .limits(file.limits.tls());
        #[cfg(feature = "ed448")]
        {
            builder = builder.allow_ed448(tls.allow_ed448);
        }
        #[cfg(not(feature = "ed448"))]
        if tls.allow_ed448 {
            let cause = "this build lacks the feature ed448";
            return Err(ConfigError::setting("allow_ed448", cause));
        }
        if let Some(path) = &trust.password_file {
            builder = builder.trust_password_file(folder.join(path));
        }
        if let Some(password) = &self.password {
            builder = builder.trust_password(password.clone());
        }
        builder = paths(&trust.anchors)
            .into_iter()
            .fold(builder, Builder::anchors_file);
        builder = paths(&trust.intermediates)
            .into_iter()
            .fold(builder, Builder::intermediates_file);
        builder = paths(&revocation.crls)
            .into_iter()
            .fold(builder, Builder::crl_file);
        builder = paths(revocation.cache_dir.as_slice())
            .into_iter()
            .fold(builder, Builder::cache_dir);
        builder = duration(&revocation.recheck)
            .into_iter()
            .fold(builder, Builder::recheck);
        builder = duration(&revocation.wait)
            .into_iter()
            .fold(builder, Builder::wait);
        builder = revocation.fetch.into_iter().fold(builder, Builder::fetch);
        builder = revocation.proxy.iter().fold(builder, Builder::proxy);
        builder = revocation
            .ca_issuers_prefixes
            .iter()
            .fold(builder, Builder::ca_issuers_prefix);
        if let Some(url) = &revocation.local_responder {
            self.responder_signers =
                self.read(&revocation.local_responder_signers, Take::Holders)?;
            builder = builder.local_responder(url, self.responder_signers.clone());
        } else if !revocation.local_responder_signers.is_empty() {
            self.warnings
                .push("`local_responder_signers` is unused without `local_responder`".into());
        }
        if let Some(versions) = &tls.versions {
            let known = |version: &_| {
                if *version == TlsVersion::V12 {
                    &TLS12
                } else {
                    &TLS13
                }
            };
            builder = builder.tls_versions(&versions.iter().map(known).collect::<Vec<_>>());
        }
        for rule in &trust.scope {
            for ca in self.read(std::slice::from_ref(&rule.ca), Take::Holders)? {
                let mut scope = rule
                    .domains
                    .clone()
                    .into_iter()
                    .fold(Scope::new(&ca), Scope::domains);
                scope = rule.owners.clone().into_iter().fold(scope, Scope::owners);
                builder = builder.scope(rule.roles.clone().into_iter().fold(scope, Scope::roles));
            }
        }
        Ok(builder)
    }

    fn identity(&self, table: &file::Identity) -> Result<Identity, ConfigError> {
        let mut identity = Identity::file(self.folder.join(&table.certificate));
        if let Some(key) = &table.key {
            identity = identity.key_named(key, self.folder)?;
        }

        Ok(match (&table.password_file, &self.password) {
            (Some(path), _) => identity.password_file(self.folder.join(path)),
            (None, Some(password)) => identity.password(password.clone()),
            (None, None) => identity,
        })
    }

    pub(super) fn block_list(&mut self, block: &file::Block) -> Result<BlockList, FileError> {
        let certificates = self.read(&block.certificates, Take::Holders)?;
        let list = certificates
            .iter()
            .fold(BlockList::new(), BlockList::certificate);
        let list = block
            .fingerprints
            .iter()
            .fold(list, |list, one| list.fingerprint(one.0));
        Ok(block.ids.iter().fold(list, |list, id| list.id(id)))
    }

    fn read(&mut self, paths: &[PathBuf], take: Take) -> Result<Vec<Certificate>, FileError> {
        let mut found = Vec::new();
        for path in paths.iter().map(|path| self.folder.join(path)) {
            let bundle = self.loader()?.read(&path)?;
            let all = bundle
                .certificates()
                .map_err(|cause| FileError::new(&path, cause))?;
            let holders = bundle.holders().into_iter().map(Certificate::fingerprint);
            let holders: HashSet<_> = holders.collect();

            for certificate in all {
                let is_rejected = |purpose| bundle.rejects(certificate, purpose);
                let why = match take {
                    Take::Holders if !holders.contains(&certificate.fingerprint()) => {
                        "it issued another in the file"
                    }
                    Take::Trusted
                        if is_rejected(Purpose::Client) || is_rejected(Purpose::Server) =>
                    {
                        "its trust settings reject it"
                    }
                    _ => {
                        found.push(certificate.clone());
                        continue;
                    }
                };
                self.warnings.push(format!(
                    "{}: \"{certificate}\" is left out, since {why}",
                    path.display()
                ));
            }

            for item in bundle.skipped() {
                self.warnings
                    .push(format!("{}: skipped {item}", path.display()));
            }
            self.files.push(path);
        }
        Ok(found)
    }

    fn loader(&self) -> Result<Loader, FileError> {
        let mut passwords = Vec::from_iter(self.password.clone());
        for path in &self.password_files {
            passwords.push(Password::from_file(path)?);
        }
        Ok(Loader::new().passwords(passwords).skip_encrypted_keys())
    }
}

macro_rules! over_defaults {
    ($type:ty, $given:expr, [$($count:ident),*], [$($time:ident),*]) => {{
        let mut limits = <$type>::default();
        $(limits.$count = $given.$count.unwrap_or(limits.$count);)*
        $(limits.$time = duration(&$given.$time).unwrap_or(limits.$time);)*
        limits
    }};
}

impl file::Limits {
    /// The first key, of those that the TLS library does not check, that would let nothing work.
    pub(super) fn first_zero(&self) -> Option<&'static str> {
        let is_zero = |time| duration(time).is_some_and(|time| time.is_zero());
        let keys = [
            ("upstream_timeout", is_zero(&self.upstream_timeout)),
            (
                "idle_timeout",
                is_zero(&self.idle_timeout) || is_zero(&self.sip.idle_timeout),
            ),
            ("message_timeout", is_zero(&self.sip.message_timeout)),
            ("dialog_timeout", is_zero(&self.sip.dialog_timeout)),
            ("header_bytes", self.sip.header_bytes == Some(0)),
        ];
        keys.into_iter()
            .find_map(|(key, is_zero)| is_zero.then_some(key))
    }

    pub(super) fn tls(&self) -> ng911_tls::Limits {
        let mut limits = over_defaults!(
            ng911_tls::Limits,
            self,
            [
                chain_certificates,
                ocsp_bytes,
                crl_bytes,
                redirects,
                fetches,
                cached_peers,
                cache_bytes,
                sessions,
                connections
            ],
            [fetch_timeout, crl_timeout, handshake_timeout, expiry_grace]
        );
        limits.connections_per_address = self.connections_per_address;
        limits.non_member_rate = self.non_member_rate;
        limits
    }

    pub(super) fn sip(&self) -> ng911_sip::Limits {
        let mut limits = over_defaults!(
            ng911_sip::Limits,
            self.sip,
            [
                header_bytes,
                body_bytes,
                skip_bytes,
                pending_bytes,
                queue_bytes,
                dialogs_per_peer,
                dialogs
            ],
            [message_timeout, dialog_timeout]
        );
        limits.idle_timeout = duration(&self.sip.idle_timeout);
        if let Some(interval) = duration(&self.sip.keep_alive) {
            limits.keep_alive = Some(interval).filter(|interval| !interval.is_zero());
        }
        limits
    }
}
