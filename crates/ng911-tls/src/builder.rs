use std::path::PathBuf;
use std::time::Duration;

use ng911_pki::{BlockList, Certificate, Password, Profile, Scope};
use rustls::SupportedProtocolVersion;
use rustls::crypto::CryptoProvider;

use crate::clock::{Clock, Time};
use crate::config::{Limits, Options, Settings};
use crate::credentials::{Identity, PasswordSource, Sources};
use crate::error::ConfigError;

/// Configures an [`Ng911Tls`](crate::Ng911Tls). Anchors and an identity are needed; all else has a default.
///
/// Files may be in any form that [`Loader`](ng911_pki::Loader) reads. They are read by
/// [`build`](Self::build), and again whenever they change. Methods that name a file, a certificate
/// or a scope add to those given before.
///
/// ```
/// use ng911_testkit::{Spec, TestPki};
/// use ng911_tls::{Ng911Tls, Role};
///
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// // The two files that an agency gets from its CA.
/// let (pki, folder) = (TestPki::new()?, tempfile::tempdir()?);
/// let (root, pfx) = (folder.path().join("pca.pem"), folder.path().join("psap.pfx"));
/// std::fs::write(&root, pki.root()?.chain_pem())?;
/// std::fs::write(&pfx, pki.issue(Spec::element("psap.test", [Role::PSAP]))?.pfx("secret")?)?;
///
/// let tls = Ng911Tls::builder().anchors_file(root).identity_file(pfx, "secret").build()?;
/// assert_eq!(tls.certificate().unwrap().to_string(), "psap.test");
/// assert!(tls.warnings().is_empty());
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Builder {
    pub(crate) sources: Sources,
    pub(crate) options: Options,
}

/// Whom to trust, and who we are. [`reconfigure`](crate::Ng911Tls::reconfigure) can change these
/// while running.
impl Builder {
    /// Trusts the certificates in a file, normally the PCA root.
    pub fn anchors_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.sources.anchors.files.push(path.into());
        self
    }

    /// Trusts `anchors`.
    pub fn anchors(mut self, anchors: impl IntoIterator<Item = Certificate>) -> Self {
        self.sources.anchors.values.extend(anchors);
        self
    }

    /// Keeps the CA certificates in a file at hand, for peers that send only their leaf.
    pub fn intermediates_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.sources.intermediates.files.push(path.into());
        self
    }

    /// Keeps `certificates` at hand, for peers that send only their leaf.
    pub fn intermediates(mut self, certificates: impl IntoIterator<Item = Certificate>) -> Self {
        self.sources.intermediates.values.extend(certificates);
        self
    }

    /// Opens the files of anchors and intermediates with `password`, as a Java truststore needs.
    /// The identity's password is tried too, so this is for one that differs.
    ///
    /// ```
    /// # let root = ng911_testkit::TestPki::new()?.root()?;
    /// # let file = tempfile::NamedTempFile::new()?;
    /// # std::fs::write(&file, root.pfx("changeit")?)?;
    /// let builder = ng911_tls::Ng911Tls::builder().anonymous().anchors_file(file.path());
    /// assert!(builder.clone().check().is_err());
    /// assert!(builder.trust_password("changeit").check().is_ok());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn trust_password(mut self, password: impl Into<Password>) -> Self {
        let password = PasswordSource::Value(password.into());
        self.sources.trust_passwords.push(password);
        self
    }

    /// As [`trust_password`](Self::trust_password), with the password in a file, less one line end.
    pub fn trust_password_file(mut self, path: impl Into<PathBuf>) -> Self {
        let password = PasswordSource::File(path.into());
        self.sources.trust_passwords.push(password);
        self
    }

    /// Takes our certificate, its chain and its key from one protected file, such as a `.pfx`.
    pub fn identity_file(self, path: impl Into<PathBuf>, password: impl Into<Password>) -> Self {
        self.identity(Identity::file(path).password(password))
    }

    /// Sets our certificate, its chain and its key.
    pub fn identity(mut self, identity: Identity) -> Self {
        self.sources.identity = Some(identity);
        self
    }

    /// Allows building with no identity, to call as an anonymous client or only to judge chains.
    pub fn anonymous(mut self) -> Self {
        self.sources.may_be_anonymous = true;
        self
    }

    /// How much of the PCA's policy a certificate must show. Default: [`Profile::Pca`].
    pub fn profile(mut self, profile: Profile) -> Self {
        self.sources.profile = profile;
        self
    }

    /// Uses the CRLs in a file. A file that is missing, empty or damaged is a warning, and its last
    /// good copy stays in use.
    pub fn crl_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.sources.crl_files.push(path.into());
        self
    }

    /// Refuses the credentials on `block_list`, whatever their CA says.
    pub fn block_list(mut self, block_list: BlockList) -> Self {
        self.sources.block_list = Some(block_list);
        self
    }

    /// Limits what one anchor or ICA may vouch for.
    pub fn scope(mut self, scope: Scope) -> Self {
        self.sources.scopes.push(scope);
        self
    }

    /// Recognises peers under the public web roots as outsiders. Default: off.
    ///
    /// An outsider meets only [`Requirement::anyone`](crate::Requirement::anyone), and its status
    /// is not checked.
    pub fn web_roots(mut self, on: bool) -> Self {
        self.sources.web_roots = on;
        self
    }

    /// Recognises peers under `anchors` as outsiders, as [`web_roots`](Self::web_roots) does.
    pub fn outside_anchors(mut self, anchors: impl IntoIterator<Item = Certificate>) -> Self {
        self.sources.outside_anchors.extend(anchors);
        self
    }
}

/// Status checking, TLS and limits. These are fixed once built.
impl Builder {
    /// How often evidence in use is fetched again: 1 s or more. Default: 15 minutes (CP 4.9.8).
    pub fn recheck(mut self, interval: Duration) -> Self {
        self.options.recheck = interval;
        self
    }

    /// The longest that admission waits for status, in all. Default: 1.5 s.
    pub fn wait(mut self, wait: Duration) -> Self {
        self.options.wait = wait;
        self
    }

    /// Refuses members whose status is not `confirmed`. Default: off.
    ///
    /// This turns good peers away while the CA is out of reach.
    pub fn require_confirmed(mut self, on: bool) -> Self {
        self.options.require_confirmed = on;
        self
    }

    /// Keeps evidence in a folder, so that it outlives a restart. Processes may share one.
    pub fn cache_dir(mut self, path: impl Into<PathBuf>) -> Self {
        self.options.cache_dir = Some(path.into());
        self
    }

    /// Whether to fetch the URLs in certificates. Default: on. A local responder is asked either way.
    pub fn fetch(mut self, on: bool) -> Self {
        self.options.fetch = on;
        self
    }

    /// Also asks the OCSP responder at `url` about every certificate (CP 4.9.6), and trusts answers
    /// that one of `signers` signed.
    pub fn local_responder(
        mut self,
        url: impl Into<String>,
        signers: impl IntoIterator<Item = Certificate>,
    ) -> Self {
        self.options.responder = Some(url.into());
        self.options.responder_signers = signers.into_iter().collect();
        self
    }

    /// Fetches the URLs in certificates through the proxy at `http://[user:password@]host:port`.
    ///
    /// Proxy settings in the environment are never used.
    pub fn proxy(mut self, url: impl Into<String>) -> Self {
        self.options.proxy = Some(url.into().into());
        self
    }

    /// Fetches missing intermediates from `caIssuers` URLs that lie under `prefix`.
    ///
    /// The certificate that names such a URL is not yet verified, so no other is fetched.
    pub fn ca_issuers_prefix(mut self, prefix: impl Into<String>) -> Self {
        self.options.ca_issuers_prefixes.push(prefix.into());
        self
    }

    /// Asks these DNS servers about the hosts that we dial and fetch from. Default: the system's.
    #[cfg(feature = "dns")]
    pub fn name_servers(mut self, servers: impl IntoIterator<Item = std::net::SocketAddr>) -> Self {
        self.options.name_servers = servers.into_iter().collect();
        self
    }

    /// Also offers AES-128-GCM. Default: off, since i3 asks for 256-bit ciphers.
    pub fn allow_aes_128(mut self, on: bool) -> Self {
        self.options.allow_aes_128 = on;
        self
    }

    /// Also takes Ed448 in TLS: on a peer's path, and as our own key. Default: off, since the CP
    /// does not list it. Signed records may use it either way.
    ///
    /// ```
    /// use ng911_testkit::{KeyKind, Spec, TestPki};
    ///
    /// let pki = TestPki::new()?;
    /// let own = pki.issue(Spec::element("psap.test", ["PSAP"]).key_kind(KeyKind::Ed448))?;
    /// assert!(pki.tls(&own)?.check().unwrap_err().to_string().contains("Ed448"));
    /// assert!(pki.tls(&own)?.allow_ed448(true).check()?.is_empty());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[cfg(feature = "ed448")]
    pub fn allow_ed448(mut self, on: bool) -> Self {
        self.options.allow_ed448 = on;
        self
    }

    /// Names the anchors when asking a client for its certificate. Default: off.
    ///
    /// A client with several keys, as Java's often have, then picks the right one. But a client
    /// may hold back a good certificate whose issuers it cannot link to those names: in a root
    /// rollover, when it lacks its ICAs, or under an outside anchor.
    pub fn ca_names(mut self, on: bool) -> Self {
        self.options.ca_names = on;
        self
    }

    /// The TLS versions to offer. Default: 1.3 and 1.2.
    pub fn tls_versions(mut self, versions: &[&'static SupportedProtocolVersion]) -> Self {
        self.options.versions = versions.to_vec();
        self
    }

    /// Replaces aws-lc-rs for handshakes and signatures. Fingerprints still use it.
    pub fn crypto_provider(mut self, provider: CryptoProvider) -> Self {
        self.options.provider = Some(provider);
        self
    }

    /// Whether to reload when a file changes. Default: on.
    pub fn watch_files(mut self, on: bool) -> Self {
        self.options.watch_files = on;
        self
    }

    /// Replaces the default limits.
    pub fn limits(mut self, limits: Limits) -> Self {
        self.options.limits = limits;
        self
    }

    /// Replaces the system clock.
    pub fn clock(mut self, clock: impl Clock) -> Self {
        self.options.time = Time::new(clock);
        self
    }

    /// Reads every file and checks every setting as [`build`](Self::build) does, but fetches,
    /// writes and starts nothing. Gives the warnings.
    pub fn check(&self) -> Result<Vec<String>, ConfigError> {
        Ok(self
            .sources
            .load(&Settings::new(self.options.clone())?)?
            .warnings)
    }
}
