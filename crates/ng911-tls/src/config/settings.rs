use std::fmt::Debug;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use ng911_pki::{Algorithms, Certificate, Password};
use rustls::crypto::{CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::{
    CipherSuite, ClientConfig, ConfigBuilder, ServerConfig, SupportedProtocolVersion, WantsVerifier,
};

use super::limits::{Limits, within};
use super::provider;
use crate::clock::Time;
use crate::dial::Dialer;
use crate::error::ConfigError;
use crate::url::{Proxy, Url};

/// The fixed part of a [`Builder`](crate::Builder), as it was given.
#[derive(Clone, Debug)]
pub(crate) struct Options {
    pub(crate) recheck: Duration,
    pub(crate) wait: Duration,
    pub(crate) require_confirmed: bool,
    pub(crate) cache_dir: Option<PathBuf>,
    pub(crate) fetch: bool,
    pub(crate) responder: Option<String>,
    pub(crate) responder_signers: Vec<Certificate>,
    /// The URL may hold a password.
    pub(crate) proxy: Option<Password>,
    pub(crate) ca_issuers_prefixes: Vec<String>,
    pub(crate) name_servers: Vec<SocketAddr>,
    pub(crate) allow_aes_128: bool,
    pub(crate) allow_ed448: bool,
    pub(crate) ca_names: bool,
    pub(crate) versions: Vec<&'static SupportedProtocolVersion>,
    pub(crate) provider: Option<CryptoProvider>,
    pub(crate) watch_files: bool,
    pub(crate) limits: Limits,
    pub(crate) time: Time,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            recheck: Duration::from_secs(15 * 60),
            wait: Duration::from_millis(1500),
            require_confirmed: false,
            cache_dir: None,
            fetch: true,
            responder: None,
            responder_signers: Vec::new(),
            proxy: None,
            ca_issuers_prefixes: Vec::new(),
            name_servers: Vec::new(),
            allow_aes_128: false,
            allow_ed448: false,
            ca_names: false,
            versions: rustls::DEFAULT_VERSIONS.to_vec(),
            provider: None,
            watch_files: true,
            limits: Limits::default(),
            time: Time::default(),
        }
    }
}

impl Options {
    /// The builder's name for each setting that is not as in `running`.
    pub(crate) fn changes_from(&self, running: &Self) -> Vec<&'static str> {
        // No `..`, so that a new setting cannot be forgotten.
        let Self {
            recheck,
            wait,
            require_confirmed,
            cache_dir,
            fetch,
            responder,
            responder_signers,
            proxy,
            ca_issuers_prefixes,
            name_servers,
            allow_aes_128,
            allow_ed448,
            ca_names,
            versions,
            provider,
            watch_files,
            limits,
            time,
        } = self;

        let is_same_responder =
            *responder == running.responder && *responder_signers == running.responder_signers;
        let is_same_proxy =
            proxy.as_ref().map(Password::expose) == running.proxy.as_ref().map(Password::expose);
        let is_same_prefixes = *ca_issuers_prefixes == running.ca_issuers_prefixes;
        let is_same = [
            ("recheck", *recheck == running.recheck),
            ("wait", *wait == running.wait),
            (
                "require_confirmed",
                *require_confirmed == running.require_confirmed,
            ),
            ("cache_dir", *cache_dir == running.cache_dir),
            ("fetch", *fetch == running.fetch),
            ("local_responder", is_same_responder),
            ("proxy", is_same_proxy),
            ("ca_issuers_prefix", is_same_prefixes),
            ("name_servers", *name_servers == running.name_servers),
            ("allow_aes_128", *allow_aes_128 == running.allow_aes_128),
            ("allow_ed448", *allow_ed448 == running.allow_ed448),
            ("ca_names", *ca_names == running.ca_names),
            ("tls_versions", *versions == running.versions),
            ("crypto_provider", look_alike(provider, &running.provider)),
            ("watch_files", *watch_files == running.watch_files),
            ("limits", *limits == running.limits),
            ("clock", look_alike(time, &running.time)),
        ];

        let changed = is_same.into_iter().filter(|(_, is_same)| !is_same);
        changed.map(|(name, _)| name).collect()
    }
}

/// For trait objects, which offer no other comparison.
fn look_alike<T: Debug>(a: &T, b: &T) -> bool {
    format!("{a:?}") == format!("{b:?}")
}

/// [`Options`] that have been checked.
pub(crate) struct Settings {
    pub(crate) recheck: Duration,
    pub(crate) wait: Duration,
    pub(crate) require_confirmed: bool,
    pub(crate) cache_dir: Option<PathBuf>,
    pub(crate) fetch: bool,
    pub(crate) responder: Option<Url>,
    pub(crate) responder_signers: Vec<Certificate>,
    pub(crate) proxy: Option<Proxy>,
    pub(crate) ca_issuers_prefixes: Vec<Url>,
    pub(crate) dialer: Dialer,
    pub(crate) ca_names: bool,
    pub(crate) allow_ed448: bool,
    /// For handshakes, and our own key in them.
    pub(crate) provider: Arc<CryptoProvider>,
    /// For paths, evidence and records. These may have Ed448 where handshakes do not.
    pub(crate) signatures: WebPkiSupportedAlgorithms,
    pub(crate) server: ConfigBuilder<ServerConfig, WantsVerifier>,
    pub(crate) client: ConfigBuilder<ClientConfig, WantsVerifier>,
    /// For `https` status URLs, whose servers are not held to i3's ciphers.
    pub(crate) web_client: ConfigBuilder<ClientConfig, WantsVerifier>,
    pub(crate) watch_files: bool,
    pub(crate) limits: Limits,
    pub(crate) time: Time,
}

impl Settings {
    pub(crate) fn new(options: Options) -> Result<Self, ConfigError> {
        options.limits.validate()?;
        within("recheck", options.recheck, Duration::from_secs(1))?;
        within("wait", options.wait, Duration::ZERO)?;
        let url = |name, text: &String| {
            Url::parse(text).map_err(|cause| ConfigError::setting(name, format!("{text}: {cause}")))
        };

        let (mut for_servers, mut for_clients) = match options.provider.clone() {
            Some(given) => (given.clone(), given),
            None => (provider::for_servers(), provider::for_clients()),
        };
        let with_ed448 = provider::with_ed448(for_servers.clone());
        let signatures = with_ed448.signature_verification_algorithms;
        if options.allow_ed448 {
            for_servers = with_ed448;
            for_clients = provider::with_ed448(for_clients);
        }

        let for_i3 = |mut provider: CryptoProvider| {
            let suites = &mut provider.cipher_suites;
            suites.retain(|suite| options.allow_aes_128 || !is_aes_128(suite.suite()));
            Arc::new(provider)
        };
        let (provider, client_provider) = (for_i3(for_servers), for_i3(for_clients.clone()));

        let time = Arc::new(options.time.clone());
        let versions = |error| ConfigError::setting("tls_versions", error);
        let proxy = options
            .proxy
            .map(|url| Proxy::parse(url.expose()))
            .transpose();
        let prefixes = options
            .ca_issuers_prefixes
            .iter()
            .map(|p| url("ca_issuers_prefixes", p));

        Ok(Self {
            recheck: options.recheck,
            wait: options.wait,
            require_confirmed: options.require_confirmed,
            cache_dir: options.cache_dir,
            fetch: options.fetch,
            responder: options
                .responder
                .map(|text| url("local_responder", &text))
                .transpose()?,
            responder_signers: options.responder_signers,
            proxy: proxy.map_err(|cause| ConfigError::setting("proxy", cause))?,
            ca_issuers_prefixes: prefixes.collect::<Result<_, _>>()?,
            dialer: Dialer::new(options.name_servers),
            server: ServerConfig::builder_with_details(provider.clone(), time.clone())
                .with_protocol_versions(&options.versions)
                .map_err(versions)?,
            client: ClientConfig::builder_with_details(client_provider, time.clone())
                .with_protocol_versions(&options.versions)
                .map_err(versions)?,
            web_client: ClientConfig::builder_with_details(Arc::new(for_clients), time)
                .with_safe_default_protocol_versions()
                .map_err(versions)?,
            provider,
            signatures,
            allow_ed448: options.allow_ed448,
            ca_names: options.ca_names,
            watch_files: options.watch_files,
            limits: options.limits,
            time: options.time,
        })
    }

    pub(crate) fn algorithms(&self) -> Algorithms {
        self.signatures.all
    }

    /// How long a new peer that one source has confirmed waits for the other's first answer.
    ///
    /// A CRL may be a day behind OCSP, and a "good" may be replayed, so the first to answer must
    /// not decide alone when both work.
    pub(crate) fn second_opinion(&self) -> Duration {
        self.wait / 3
    }
}

fn is_aes_128(suite: CipherSuite) -> bool {
    suite.as_str().is_some_and(|name| name.contains("AES_128"))
}
