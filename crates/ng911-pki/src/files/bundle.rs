use std::collections::{HashMap, HashSet};

use pki_types::PrivateKeyDer;
use zeroize::Zeroize;

use super::chain;
use super::trust_settings::TrustSettings;
use crate::{Certificate, Fingerprint, FormatError, Purpose};

/// What one file holds.
#[derive(Debug, Default)]
pub struct Bundle {
    certificates: Vec<Certificate>,
    seen: HashSet<Fingerprint>,
    trust: HashMap<Fingerprint, TrustSettings>,
    pub(super) keys: Vec<PrivateKeyDer<'static>>,
    pub(super) has_unopened_key: bool,
    pub(super) crls: Vec<Vec<u8>>,
    pub(super) requests: Vec<Vec<u8>>,
    skipped: Vec<String>,
    /// The first skipped item that has a name.
    other: Option<&'static str>,
}

impl Bundle {
    /// The certificates in the file's order, each once. It is an error if there are none.
    ///
    /// Before you trust one, ask whether the file [rejects](Self::rejects) it.
    pub fn certificates(&self) -> Result<&[Certificate], FormatError> {
        self.at_least_one(&self.certificates, "certificate")
    }

    /// The certificates as a chain: the end entity, its issuers in order, and then any others.
    ///
    /// Of several end entities, the first that can be used in TLS leads.
    pub fn chain(&self) -> Result<Vec<Certificate>, FormatError> {
        let all = self.certificates()?;
        let holders = chain::holders(all);
        let leaf = holders
            .into_iter()
            .min_by_key(|holder| (holder.is_ca(), !holder.is_for_tls()));
        Ok(self.chain_from(leaf.unwrap_or(&all[0])))
    }

    /// As [`chain`](Self::chain), beginning with `leaf`.
    pub fn chain_from(&self, leaf: &Certificate) -> Vec<Certificate> {
        chain::ordered(leaf, &self.certificates)
    }

    /// As [`chain_from`](Self::chain_from), without those that no path from `leaf` could use.
    #[doc(hidden)]
    pub fn chain_above(&self, leaf: &Certificate) -> Vec<Certificate> {
        chain::ordered(leaf, &chain::ancestors(leaf, &self.certificates))
    }

    /// The certificates that issued no other in the file.
    #[doc(hidden)]
    pub fn holders(&self) -> Vec<&Certificate> {
        chain::holders(&self.certificates)
    }

    /// Whether the file marks `certificate` as not to be trusted for `purpose`, as
    /// `openssl x509 -addreject` does.
    ///
    /// ```
    /// use ng911_pki::{Loader, Purpose};
    ///
    /// # let root = ng911_testkit::TestPki::new()?.anchor()?;
    /// // What `-addreject serverAuth` appends to the DER.
    /// let settings = b"\x30\x0c\xa0\x0a\x06\x08\x2b\x06\x01\x05\x05\x07\x03\x01";
    /// let bundle = Loader::new().parse(&[root.der().as_ref(), settings].concat())?;
    /// assert!(bundle.rejects(&root, Purpose::Server));
    /// assert!(!bundle.rejects(&root, Purpose::Client));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn rejects(&self, certificate: &Certificate, purpose: Purpose) -> bool {
        self.trust
            .get(&certificate.fingerprint())
            .is_some_and(|settings| settings.rejects(purpose))
    }

    /// The private keys, decrypted. It is an error if there are none.
    pub fn keys(&self) -> Result<&[PrivateKeyDer<'static>], FormatError> {
        self.at_least_one(&self.keys, "private key")
    }

    /// Takes the DER of each CRL. It is an error if there are none.
    pub fn take_crls(&mut self) -> Result<Vec<Vec<u8>>, FormatError> {
        self.at_least_one(&self.crls, "CRL")?;
        Ok(std::mem::take(&mut self.crls))
    }

    /// The DER of each certificate signing request. It is an error if there are none.
    pub fn requests(&self) -> Result<&[Vec<u8>], FormatError> {
        self.at_least_one(&self.requests, "certificate signing request")
    }

    /// Describes each item that was not understood, for the caller to report.
    pub fn skipped(&self) -> &[String] {
        &self.skipped
    }

    pub(super) fn add_certificate(&mut self, certificate: Certificate) {
        if self.seen.insert(certificate.fingerprint()) {
            self.certificates.push(certificate);
        }
    }

    /// A rejection holds even if the file also has the certificate without it.
    pub(super) fn set_trust(&mut self, certificate: Fingerprint, settings: TrustSettings) {
        self.trust.entry(certificate).or_default().merge(settings);
    }

    pub(super) fn skip(&mut self, description: String, name: Option<&'static str>) {
        self.skipped.push(description);
        self.other = self.other.or(name);
    }

    fn at_least_one<'a, T>(
        &self,
        items: &'a [T],
        wanted: &'static str,
    ) -> Result<&'a [T], FormatError> {
        match items.is_empty() {
            true => Err(FormatError::Missing {
                wanted,
                instead: self.main_content(),
            }),
            false => Ok(items),
        }
    }

    fn main_content(&self) -> Option<&'static str> {
        if !self.requests.is_empty() {
            Some("a certificate signing request (CSR), which a CA has yet to sign")
        } else if !self.certificates.is_empty() {
            Some("certificates")
        } else if !self.keys.is_empty() || self.has_unopened_key {
            Some("a private key")
        } else if !self.crls.is_empty() {
            Some("a CRL")
        } else if !self.skipped.is_empty() {
            self.other
                .or(Some("something of another kind, such as a public key"))
        } else {
            None
        }
    }
}

impl Drop for Bundle {
    fn drop(&mut self) {
        self.keys.iter_mut().for_each(Zeroize::zeroize);
    }
}
