//! One pass over one file: finds its objects, and hands each to the code for its format.

use pki_types::{PrivatePkcs1KeyDer, PrivatePkcs8KeyDer, PrivateSec1KeyDer};

use super::bundle::Bundle;
use super::encryption::{self, Keyring};
use super::error::damaged;
use super::item::Item;
use super::pem::{self, Block, Body};
use super::sniff::{self, Kind};
use super::text::Password;
use super::trust_settings::TrustSettings;
use super::{ber, jks, pkcs12};
use crate::asn1::{Element, Elements};
use crate::{Certificate, Fingerprint, FormatError};

const MAX_OBJECTS: usize = 100_000;
/// Each CRL that a server sends may cost a signature check.
const MAX_OBJECTS_FROM_NETWORK: usize = 256;

#[derive(Clone, Debug, Default)]
pub(super) struct Options {
    pub(super) passwords: Vec<Password>,
    pub(super) skip_encrypted_keys: bool,
    pub(super) skip_malformed: bool,
    pub(super) is_from_network: bool,
}

pub(super) struct Reader<'a> {
    options: &'a Options,
    keyring: Keyring<'a>,
    objects: usize,
    bundle: Bundle,
}

impl<'a> Reader<'a> {
    pub(super) fn new(options: &'a Options) -> Self {
        Self {
            options,
            keyring: Keyring::new(&options.passwords),
            objects: 0,
            bundle: Bundle::default(),
        }
    }

    pub(super) fn read(mut self, bytes: &[u8]) -> Result<Bundle, FormatError> {
        if sniff::is_binary(bytes) {
            self.add_binary(bytes, None)?;
            return Ok(self.bundle);
        }

        let (text, appended) = bytes.split_at(sniff::find(bytes).unwrap_or(bytes.len()));
        if let Err(error) = pem::each_block(text, |block| self.add_block(block)) {
            // An archive may hold readable PEM, so a file is only named once it has failed.
            return Err(sniff::foreign(bytes).unwrap_or(error));
        }
        if !appended.is_empty() {
            self.add_binary(appended, None)?;
        }
        Ok(self.bundle)
    }

    fn add_block(&mut self, Block { label, body }: Block) -> Result<(), FormatError> {
        match body {
            Body::Plain(bytes) => self.add_binary(&bytes, label.as_deref()),
            Body::Encrypted { .. } if self.options.skip_encrypted_keys => {
                self.add_item(Item::UnopenedKey)
            }
            Body::Encrypted { cipher, iv, data } => {
                let key = encryption::open_pem(&cipher, &iv, &data, &mut self.keyring)?;
                self.add_binary(&key, label.as_deref())
            }
            Body::Foreign(what) => self.add_item(Item::Other(what)),
        }
    }

    fn add_binary(&mut self, bytes: &[u8], label: Option<&str>) -> Result<(), FormatError> {
        if jks::is_keystore(bytes) {
            self.refuse_from_network()?;
            let items = jks::open(bytes, &mut self.keyring, self.options.skip_encrypted_keys)?;
            return items.into_iter().try_for_each(|item| self.add_item(item));
        }

        let mut rest = bytes;
        loop {
            rest = self.add_next(rest, label)?;

            // An editor may have added a line end, and some tools pad with zeros.
            if rest
                .iter()
                .all(|byte| matches!(byte, 0 | b'\r' | b'\n' | b' '))
            {
                return Ok(());
            }
        }
    }

    /// Adds the object that `bytes` begin with, and gives what follows it.
    fn add_next<'b>(
        &mut self,
        bytes: &'b [u8],
        label: Option<&str>,
    ) -> Result<&'b [u8], FormatError> {
        let mut objects = Elements(bytes);
        let first = objects.required();
        if let Ok(object) = first
            && let Some(kind) = sniff::kind(object)
            && !kind.is_container()
        {
            let settings = match kind {
                Kind::Certificate => TrustSettings::take(&mut objects),
                _ => None,
            };
            if let Some(settings) = settings {
                self.bundle.set_trust(Fingerprint::of(object.raw), settings);
            }
            self.add_object(kind, object)?;
            return Ok(objects.0);
        }

        // Containers are often BER, in whole or in part.
        let (der, rest) = match (ber::to_der(bytes), first) {
            (Ok(converted), _) => converted,
            (Err(error), Err(_)) => return Err(error),
            (Err(error), Ok(object)) if sniff::kind(object).is_some() => return Err(error),
            (Err(_), Ok(object)) => return self.add_unknown(object, label).map(|()| objects.0),
        };
        let object = Element::parse(&der).map_err(damaged)?;
        match sniff::kind(object) {
            Some(kind) => self.add_object(kind, object)?,
            None => self.add_unknown(object, label)?,
        }
        Ok(rest)
    }

    fn add_unknown(&mut self, object: Element<'_>, label: Option<&str>) -> Result<(), FormatError> {
        self.count()?;
        match label {
            None => Err(sniff::foreign_der(object).unwrap_or(FormatError::Unrecognised)),
            Some("CERTIFICATE" | "TRUSTED CERTIFICATE" | "X509 CRL") => {
                Err(damaged("a PEM block is not what its label says"))
            }
            // `openssl ecparam` writes the curve ahead of the key, which names it again.
            Some("EC PARAMETERS") => Ok(()),
            Some(label) => {
                let description = format!("a PEM block labelled {label:?}");
                self.bundle.skip(description, pem::meaning_of(label));
                Ok(())
            }
        }
    }

    fn add_object(&mut self, kind: Kind, object: Element<'_>) -> Result<(), FormatError> {
        let der = || object.raw.to_vec();
        let skip_keys = self.options.skip_encrypted_keys;
        match kind {
            Kind::Certificate => self.add_item(Item::Certificate(der())),
            Kind::Crl => self.add_item(Item::Crl(der())),
            Kind::Request => self.add_item(Item::Request(der())),
            Kind::Pkcs1Key => self.add_item(Item::key(PrivatePkcs1KeyDer::from(der()))),
            Kind::Sec1Key => self.add_item(Item::key(PrivateSec1KeyDer::from(der()))),
            Kind::Pkcs8Key => self.add_item(Item::key(PrivatePkcs8KeyDer::from(der()))),
            Kind::EncryptedKey if skip_keys => self.add_item(Item::UnopenedKey),
            Kind::EncryptedKey => {
                let key = pkcs12::open_key(object, &mut self.keyring)?;
                self.add_item(key)
            }
            Kind::Pkcs12 => {
                self.refuse_from_network()?;
                let items = pkcs12::open(object, &mut self.keyring, skip_keys)?;
                items.into_iter().try_for_each(|item| self.add_item(item))
            }
            Kind::Pkcs7 => self.add_pkcs7(object),
        }
    }

    fn add_pkcs7(&mut self, object: Element<'_>) -> Result<(), FormatError> {
        self.count()?;
        for item in sniff::pkcs7_contents(object)? {
            let item = item.map_err(damaged)?;
            match sniff::kind(item) {
                Some(kind @ (Kind::Certificate | Kind::Crl)) => self.add_object(kind, item)?,
                _ => self.add_item(Item::Other(
                    "an item of PKCS#7 that is no certificate or CRL",
                ))?,
            }
        }
        Ok(())
    }

    fn add_item(&mut self, item: Item) -> Result<(), FormatError> {
        self.count()?;
        match item {
            Item::Certificate(der) => match Certificate::from_der(&der) {
                Ok(certificate) => self.bundle.add_certificate(certificate),
                Err(why) if self.options.skip_malformed => {
                    let description = format!("a {why} (SHA-256 {})", Fingerprint::of(&der));
                    self.bundle.skip(description, Some("a malformed one"));
                }
                Err(why) => return Err(why),
            },
            Item::Crl(der) => self.bundle.crls.push(der),
            Item::Request(der) => self.bundle.requests.push(der),
            Item::Key(key) => self.bundle.keys.push(key.clone_key()),
            Item::UnopenedKey => self.bundle.has_unopened_key = true,
            Item::Other(what) => self.bundle.skip(what.into(), Some(what)),
        }
        Ok(())
    }

    fn count(&mut self) -> Result<(), FormatError> {
        let limit = match self.options.is_from_network {
            true => MAX_OBJECTS_FROM_NETWORK,
            false => MAX_OBJECTS,
        };

        self.objects += 1;
        match self.objects > limit {
            true => Err(FormatError::TooMany(limit)),
            false => Ok(()),
        }
    }

    fn refuse_from_network(&self) -> Result<(), FormatError> {
        match self.options.is_from_network {
            true => Err(FormatError::Unsupported(
                "it is a PKCS#12 or Java keystore, which is never opened when a server sends it",
            )),
            false => Ok(()),
        }
    }
}
