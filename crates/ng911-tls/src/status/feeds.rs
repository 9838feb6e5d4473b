//! From the URLs in a certificate or a CRL to the feeds that ask them.

use std::sync::Arc;

use moka::sync::Cache;
use ng911_pki::Certificate;

use super::authority::Authority;
use crate::config::Settings;
use crate::fetch::{Endpoint, Feed, Kind};
use crate::url::Url;

/// URLs of each kind that are taken from one certificate or CRL.
const MAX_URLS: usize = 4;

pub(super) struct Feeds {
    settings: Arc<Settings>,
    endpoints: Cache<Url, Arc<Endpoint>>,
}

impl Feeds {
    pub(super) fn new(settings: Arc<Settings>) -> Self {
        Self {
            endpoints: Cache::new(settings.limits.cached_peers as u64),
            settings,
        }
    }

    /// Every source of status for `certificate`, which `authority` issued.
    pub(super) fn for_certificate(
        &self,
        certificate: &Certificate,
        authority: &Authority,
    ) -> Vec<Arc<Feed>> {
        let mut responders = self.usable(certificate.ocsp_urls());
        if let Some(local) = &self.settings.responder
            && !responders.contains(local)
        {
            responders.push(local.clone());
        }

        let mut feeds = Vec::new();
        for url in responders {
            feeds.push(Arc::new(self.feed(Kind::Ocsp, url)));
        }
        feeds.extend(self.for_crls(certificate.crl_urls(), authority));
        feeds.extend(self.for_crls(certificate.delta_crl_urls(), authority));
        feeds
    }

    /// A CRL's feed is shared by all of the CA's certificates that name it.
    pub(super) fn for_crls(&self, listed: &[String], authority: &Authority) -> Vec<Arc<Feed>> {
        let urls = self.usable(listed).into_iter();
        urls.map(|url| authority.feed(url, |url| self.feed(Kind::Crl, url)))
            .collect()
    }

    fn feed(&self, kind: Kind, url: Url) -> Feed {
        let make = || Arc::new(Endpoint::new(&self.settings));
        let endpoint = self.endpoints.get_with_by_ref(&url, make);
        Feed::new(kind, url, endpoint)
    }

    /// Skips `ldap` and anything else that is not fetched.
    fn usable(&self, listed: &[String]) -> Vec<Url> {
        let mut urls = Vec::new();
        if !self.settings.fetch {
            return urls;
        }

        for text in listed {
            if let Ok(url) = Url::parse(text)
                && urls.len() < MAX_URLS
                && !urls.contains(&url)
            {
                urls.push(url);
            }
        }
        urls
    }
}
