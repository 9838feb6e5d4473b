//! A signer's certificates, fetched from the URL in a record (RFC 7515 section 4.1.5).

use std::sync::Arc;
use std::time::Duration;

use ng911_pki::Certificate;
use tokio::time::Instant;

use crate::chains::Downloads;
use crate::error::ConfigError;
use crate::fetch::Kind;
use crate::tls::Ng911Tls;
use crate::url::Url;

/// A signer may put its renewed certificate at the same URL, so a thumbprint that is not there has
/// the URL asked again. This is how often at most.
const REST: Duration = Duration::from_secs(1);

pub struct X5u {
    tls: Ng911Tls,
    downloads: Downloads,
}

pub enum X5uError {
    NotAllowed,
    Unavailable(String),
    WrongThumbprint,
}

impl X5u {
    /// Allows no URL.
    pub fn new(tls: &Ng911Tls) -> Self {
        Self::under(tls, Arc::default())
    }

    /// Another, which also allows the URLs under `prefix`.
    pub fn with_prefix(&self, prefix: &str) -> Result<Self, ConfigError> {
        let invalid = |cause| ConfigError::setting("x5u_prefix", format!("{prefix}: {cause}"));
        if prefix.contains('?') {
            return Err(invalid(
                "a prefix is matched by its path, and can have no query",
            ));
        }

        let mut prefixes = self.downloads.prefixes.to_vec();
        prefixes.push(Url::parse(prefix).map_err(invalid)?);
        Ok(Self::under(&self.tls, prefixes.into()))
    }

    /// The certificates at `url`, beginning with the one whose SHA-256 digest is `thumbprint`.
    pub async fn fetch(&self, url: &str, thumbprint: &[u8]) -> Result<Vec<Certificate>, X5uError> {
        let (status, settings) = (
            &self.tls.admission.chains.status,
            &self.tls.admission.settings,
        );
        let url = self.downloads.allowed(url).ok_or(X5uError::NotAllowed)?;
        if !settings.fetch {
            return Err(X5uError::Unavailable("fetching is turned off".into()));
        }

        let download = self.downloads.get_or_add(&url);
        let held = download.held();
        if let Some(chain) = led_by(thumbprint, held.certificates) {
            // The ICAs there may have been renewed.
            if held
                .fetched
                .is_some_and(|at| at + settings.recheck <= settings.time.now())
            {
                self.downloads.refresh(&download, status);
            }
            return Ok(chain);
        }

        self.downloads.refresh(&download, status);
        download
            .wait(Instant::now() + settings.wait, settings)
            .await;

        // In this order: the fetch may be ending now.
        let problem = download.feed.problem();
        match (led_by(thumbprint, download.held().certificates), problem) {
            (Some(chain), _) => Ok(chain),
            (None, Some(problem)) => Err(X5uError::Unavailable(problem)),
            (None, None) => Err(X5uError::WrongThumbprint),
        }
    }

    fn under(tls: &Ng911Tls, prefixes: Arc<[Url]>) -> Self {
        let settings = tls.admission.settings.clone();
        Self {
            tls: tls.clone(),
            downloads: Downloads::new(settings, Kind::X5u, prefixes, REST),
        }
    }
}

fn led_by(thumbprint: &[u8], mut certificates: Vec<Certificate>) -> Option<Vec<Certificate>> {
    let is_leaf = |one: &Certificate| one.fingerprint().as_bytes() == thumbprint;
    let position = certificates.iter().position(is_leaf)?;
    certificates[..=position].rotate_right(1);
    Some(certificates)
}
