//! From the file's trust, identity and limits to the libraries' settings.

use std::path::{Path, PathBuf};

use ng911_tls::pki::{FileError, Loader};
use ng911_tls::rustls::version::{TLS12, TLS13};
use ng911_tls::{BlockList, Builder, Certificate, Identity, Ng911Tls, Password, Scope};

use super::file::{self, File};
use super::values::{TlsVersion, duration};

/// Reads the certificates that the library takes as values, and so cannot watch.
pub(super) struct Reader<'a> {
    pub(super) folder: &'a Path,
    pub(super) files: Vec<PathBuf>,
    pub(super) warnings: Vec<String>,
}

impl Reader<'_> {
    pub(super) fn builder(
        &mut self,
        file: &File,
        password: Option<&Password>,
    ) -> Result<Builder, FileError> {
        let File {
            trust,
            identity,
            revocation,
            tls,
            ..
        } = file;
        let folder = self.folder;
        let paths = |paths: &[PathBuf]| paths.iter().map(|p| folder.join(p)).collect::<Vec<_>>();

        let mut own = Identity::file(folder.join(&identity.certificate));
        own = paths(identity.key.as_slice())
            .into_iter()
            .fold(own, Identity::key_file);
        own = password.cloned().into_iter().fold(own, Identity::password);
        own = paths(identity.password_file.as_slice())
            .into_iter()
            .fold(own, Identity::password_file);

        let mut builder = Ng911Tls::builder()
            .identity(own)
            .profile(
                trust
                    .profile
                    .as_ref()
                    .map(|profile| profile.0)
                    .unwrap_or_default(),
            )
            .web_roots(trust.web_roots)
            .outside_anchors(self.read(&trust.outside_anchors, false)?)
            .require_confirmed(revocation.require_confirmed)
            .allow_aes_128(tls.allow_aes_128)
            .name_servers(file.dns.servers.iter().map(|server| server.0.0))
            .limits(file.limits.tls());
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
            let signers = self.read(&revocation.local_responder_signers, true)?;
            builder = builder.local_responder(url, signers);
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
            for ca in self.read(std::slice::from_ref(&rule.ca), true)? {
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

    pub(super) fn block_list(&mut self, block: &file::Block) -> Result<BlockList, FileError> {
        let certificates = self.read(&block.certificates, true)?;
        let list = certificates
            .iter()
            .fold(BlockList::new(), BlockList::certificate);
        let list = block
            .fingerprints
            .iter()
            .fold(list, |list, one| list.fingerprint(one.0));
        Ok(block.ids.iter().fold(list, |list, id| list.id(id)))
    }

    /// With `is_holders`, a chain stands for its first certificate: to block a stolen credential's
    /// file must not block its CA, and with it everyone else.
    fn read(&mut self, paths: &[PathBuf], is_holders: bool) -> Result<Vec<Certificate>, FileError> {
        let mut found = Vec::new();
        for path in paths.iter().map(|path| self.folder.join(path)) {
            let bundle = Loader::new().skip_encrypted_keys().read(&path)?;
            let all = bundle
                .certificates()
                .map_err(|cause| FileError::new(&path, cause))?;
            let is_issuer = |ca: &Certificate| all.iter().any(|c| c != ca && c.names_issuer(ca));
            for certificate in all {
                match is_holders && is_issuer(certificate) {
                    true => self.warnings.push(format!(
                        "{}: \"{certificate}\" is left out, since it issued another in the file",
                        path.display()
                    )),
                    false => found.push(certificate.clone()),
                }
            }
            let skipped = bundle.skipped().iter();
            self.warnings
                .extend(skipped.map(|item| format!("{}: skipped {item}", path.display())));
            self.files.push(path);
        }
        Ok(found)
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
        over_defaults!(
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
        )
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
