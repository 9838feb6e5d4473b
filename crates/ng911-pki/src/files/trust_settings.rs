//! What `openssl x509 -addtrust` and `-addreject` append to a certificate (`X509_CERT_AUX`).

use der::Tag;
use der::asn1::ObjectIdentifier as Oid;
use der::oid::db::rfc5280::{ANY_EXTENDED_KEY_USAGE, ID_KP_CLIENT_AUTH, ID_KP_SERVER_AUTH};

use crate::Purpose;
use crate::asn1::{Element, Elements, context};

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct TrustSettings {
    rejects_clients: bool,
    rejects_servers: bool,
}

impl TrustSettings {
    /// Takes the next object, if it is a certificate's trust settings.
    pub(super) fn take(objects: &mut Elements<'_>) -> Option<Self> {
        let mut rest = objects.clone();
        let settings = Self::parse(rest.expect(Tag::Sequence).ok()?).ok()?;
        *objects = rest;
        Some(settings)
    }

    fn parse(object: Element<'_>) -> der::Result<Self> {
        let mut fields = object.children();
        let trusted = purposes(fields.optional(Tag::Sequence)?)?;
        let rejected = purposes(fields.optional(context(0))?)?;
        // An alias, a key identifier, and algorithms.
        for tag in [Tag::Utf8String, Tag::OctetString, context(1)] {
            fields.optional(tag)?;
        }
        fields.finish()?;

        let covers = |list: &[Oid], purpose| {
            list.contains(&purpose) || list.contains(&ANY_EXTENDED_KEY_USAGE)
        };
        // Anchors serve both ends of TLS, so trust for either end is trust for TLS.
        let is_for_other_uses = !trusted.is_empty()
            && !covers(&trusted, ID_KP_CLIENT_AUTH)
            && !covers(&trusted, ID_KP_SERVER_AUTH);
        Ok(Self {
            rejects_clients: is_for_other_uses || covers(&rejected, ID_KP_CLIENT_AUTH),
            rejects_servers: is_for_other_uses || covers(&rejected, ID_KP_SERVER_AUTH),
        })
    }

    pub(super) fn merge(&mut self, other: Self) {
        self.rejects_clients |= other.rejects_clients;
        self.rejects_servers |= other.rejects_servers;
    }

    pub(super) fn rejects(self, purpose: Purpose) -> bool {
        match purpose {
            Purpose::Client => self.rejects_clients,
            Purpose::Server => self.rejects_servers,
        }
    }
}

fn purposes(list: Option<Element<'_>>) -> der::Result<Vec<Oid>> {
    /// Stands for an identifier that `der` cannot hold, which is none of those that matter.
    const OTHER: Oid = Oid::new_unwrap("2.5.29.37.999");

    let mut purposes = Vec::new();
    for purpose in list.into_iter().flat_map(Element::children) {
        let purpose = purpose?.tagged(Tag::ObjectIdentifier)?;
        purposes.push(purpose.decode().unwrap_or(OTHER));
    }
    Ok(purposes)
}
