use std::collections::HashSet;

use der::Tag;

use super::entries::{Entries, STEP};
use crate::asn1::{Element, Elements, Extension, context, id_ce, implicit};
use crate::certificate::extensions::{DistributionPoints, point_names};
use crate::signature::Signed;
use crate::{EvidenceError, Fingerprint, Revocation, RevocationReason, Serial, Timestamp};

/// The value of the `version` field in a version 2 CRL (RFC 5280 section 5.1.2.1).
const V2: &[u8] = &[1];

/// The fields of a `TBSCertList` (RFC 5280 section 5.1), with the entries left unread.
pub(crate) struct Fields<'a> {
    pub(crate) version: Option<Element<'a>>,
    pub(crate) algorithm: Element<'a>,
    pub(crate) issuer: Element<'a>,
    pub(crate) this_update: Element<'a>,
    pub(crate) next_update: Option<Element<'a>>,
    pub(crate) entries: Option<Element<'a>>,
    pub(crate) extensions: Vec<Extension<'a>>,
}

impl<'a> Fields<'a> {
    pub(crate) fn parse(signed: &Signed<'a>) -> der::Result<Self> {
        let mut fields = signed.body.children();
        let this = Self {
            version: fields.optional(Tag::Integer)?,
            algorithm: fields.expect(Tag::Sequence)?,
            issuer: fields.expect(Tag::Sequence)?,
            this_update: fields.required()?,
            next_update: fields
                .optional(Tag::UtcTime)?
                .or(fields.optional(Tag::GeneralizedTime)?),
            entries: fields.optional(Tag::Sequence)?,
            extensions: match fields.optional(context(0))? {
                Some(list) => Extension::list(Element::parse(list.value)?.tagged(Tag::Sequence)?)
                    .collect::<Result<_, _>>()?,
                None => Vec::new(),
            },
        };
        fields.finish()?;
        Ok(this)
    }
}

/// All that is kept of a CRL.
pub(super) struct Contents {
    pub(super) issuer: Box<[u8]>,
    pub(super) authority_key_id: Option<Box<[u8]>>,
    pub(super) number: Option<Serial>,
    pub(super) this_update: Timestamp,
    pub(super) next_update: Option<Timestamp>,
    /// The same for a complete CRL and its deltas: a digest of the issuing distribution point.
    pub(super) scope: Fingerprint,
    pub(super) series: Fingerprint,
    pub(super) is_delta: bool,
    pub(super) delta_urls: Vec<String>,
    pub(super) coverage: Coverage,
    pub(super) entries: Entries,
    /// The serials that a delta CRL takes off hold, with `removeFromCRL`.
    pub(super) released: HashSet<Serial>,
}

/// The certificates for which "not listed" means "not revoked".
#[derive(Default)]
pub(super) struct Coverage {
    /// A delta CRL, or one for some reasons only, can revoke but never confirm.
    pub(super) is_partial: bool,
    pub(super) only_leaves: bool,
    pub(super) only_cas: bool,
    pub(super) points: Vec<Box<[u8]>>,
}

impl Contents {
    pub(super) fn parse(der: &[u8], between: &mut dyn FnMut()) -> Result<Self, EvidenceError> {
        let signed = Signed::parse(der)?;
        let fields = Fields::parse(&signed)?;
        if fields.algorithm.raw != signed.algorithm.raw {
            return Err(EvidenceError::Malformed(
                "it names two signature algorithms".into(),
            ));
        }
        if fields.version.is_some_and(|version| version.value != V2) {
            return Err(EvidenceError::Unsupported("a version after 2".into()));
        }

        let extensions = CrlExtensions::parse(&fields.extensions)?;
        let point = extensions.issuing_point.unwrap_or_default();
        let mut coverage = Coverage::parse(Elements(point))?;
        coverage.is_partial |= extensions.is_delta;

        let this_update = fields.this_update.time_to_the_second()?;
        let next_update = fields.next_update.map(Element::time_to_the_second);
        let mut contents = Self {
            issuer: fields.issuer.raw.into(),
            authority_key_id: extensions.authority_key_id.map(Into::into),
            number: extensions.number,
            this_update,
            next_update: next_update.transpose()?,
            scope: Fingerprint::of(point),
            series: Fingerprint::of_parts([point, &[u8::from(extensions.is_delta)]]),
            is_delta: extensions.is_delta,
            delta_urls: extensions.delta_urls,
            coverage,
            entries: Entries::default(),
            released: HashSet::new(),
        };
        if let Some(list) = fields.entries {
            contents.read_entries(list, between)?;
        }
        Ok(contents)
    }

    fn read_entries(
        &mut self,
        list: Element<'_>,
        between: &mut dyn FnMut(),
    ) -> Result<(), EvidenceError> {
        for (index, entry) in list.children().enumerate() {
            if index % STEP == STEP - 1 {
                between();
            }

            let mut fields = entry?.tagged(Tag::Sequence)?.children();
            let serial = Serial::minimal(fields.expect(Tag::Integer)?.value);
            let time = fields.required()?.time_to_the_second()?;
            let reason = match fields.optional(Tag::Sequence)? {
                Some(extensions) => entry_reason(extensions)?,
                None => RevocationReason::UNSPECIFIED,
            };
            fields.finish()?;

            if reason != RevocationReason::REMOVE_FROM_CRL {
                self.entries.push(serial, Revocation { time, reason })?;
            } else if self.is_delta {
                self.released.insert(Serial::from_bytes(serial));
            }
        }

        self.entries.build_index(between);
        Ok(())
    }
}

/// What a CRL's own extensions say (RFC 5280 section 5.2).
#[derive(Default)]
struct CrlExtensions<'a> {
    number: Option<Serial>,
    authority_key_id: Option<&'a [u8]>,
    issuing_point: Option<&'a [u8]>,
    is_delta: bool,
    delta_urls: Vec<String>,
}

impl<'a> CrlExtensions<'a> {
    fn parse(list: &[Extension<'a>]) -> Result<Self, EvidenceError> {
        /// `keyIdentifier`, of `AuthorityKeyIdentifier`.
        const KEY_IDENTIFIER: Tag = implicit(0);

        let mut this = Self::default();
        for extension in list {
            let value = |tag| Element::parse(extension.value)?.tagged(tag);
            match extension.id_ce() {
                // A second one could reorder its series, or widen what the CRL confirms.
                Some(id_ce::CRL_NUMBER) if this.number.is_some() => {
                    return Err(repeated("cRLNumber"));
                }
                Some(id_ce::ISSUING_DISTRIBUTION_POINT) if this.issuing_point.is_some() => {
                    return Err(repeated("issuingDistributionPoint"));
                }

                Some(id_ce::CRL_NUMBER) => {
                    this.number = Some(Serial::from_bytes(value(Tag::Integer)?.value));
                }
                Some(id_ce::ISSUING_DISTRIBUTION_POINT) => {
                    this.issuing_point = Some(value(Tag::Sequence)?.value);
                }
                Some(id_ce::AUTHORITY_KEY_IDENTIFIER) => {
                    let mut fields = Element::parse(extension.value)?.children();
                    this.authority_key_id = fields.optional(KEY_IDENTIFIER)?.map(|id| id.value);
                }
                Some(id_ce::DELTA_CRL_INDICATOR) => this.is_delta = true,
                Some(id_ce::FRESHEST_CRL) => {
                    this.delta_urls = DistributionPoints::parse(extension.value).urls;
                }
                _ => refuse_if_critical(extension)?,
            }
        }
        Ok(this)
    }
}

impl Coverage {
    /// Reads an `IssuingDistributionPoint` (RFC 5280 section 5.2.5).
    fn parse(mut fields: Elements<'_>) -> Result<Self, EvidenceError> {
        const DISTRIBUTION_POINT: Tag = context(0);
        const ONLY_USER_CERTS: Tag = implicit(1);
        const ONLY_CA_CERTS: Tag = implicit(2);
        const ONLY_SOME_REASONS: Tag = implicit(3);
        const INDIRECT_CRL: Tag = implicit(4);
        const ONLY_ATTRIBUTE_CERTS: Tag = implicit(5);
        let is_set = |flag: Option<Element<'_>>| flag.is_some_and(|flag| flag.value != [0]);

        let names = match fields.optional(DISTRIBUTION_POINT)? {
            Some(point) => point_names(point)?,
            None => Vec::new(),
        };
        let coverage = Self {
            points: names.iter().map(|name| name.raw.into()).collect(),
            only_leaves: is_set(fields.optional(ONLY_USER_CERTS)?),
            only_cas: is_set(fields.optional(ONLY_CA_CERTS)?),
            is_partial: fields.optional(ONLY_SOME_REASONS)?.is_some(),
        };

        if is_set(fields.optional(INDIRECT_CRL)?) {
            return Err(EvidenceError::Unsupported("indirect revocation".into()));
        }
        if is_set(fields.optional(ONLY_ATTRIBUTE_CERTS)?) {
            return Err(EvidenceError::Unsupported("attribute certificates".into()));
        }
        fields.finish()?;
        Ok(coverage)
    }
}

/// Reads the extensions of one entry (RFC 5280 section 5.3).
fn entry_reason(extensions: Element<'_>) -> Result<RevocationReason, EvidenceError> {
    let mut reason = None;
    for extension in Extension::list(extensions) {
        let extension = extension?;
        match extension.id_ce() {
            // A reason that is repeated must not soften the revocation.
            Some(id_ce::REASON_CODE) if reason.is_some() => {
                reason = Some(RevocationReason::UNSPECIFIED);
            }
            Some(id_ce::REASON_CODE) => reason = Some(RevocationReason::from_der(extension.value)),
            Some(id_ce::INVALIDITY_DATE) => {}
            _ => refuse_if_critical(&extension)?,
        }
    }
    Ok(reason.unwrap_or(RevocationReason::UNSPECIFIED))
}

fn repeated(name: &str) -> EvidenceError {
    EvidenceError::Malformed(format!("its {name} extension is repeated"))
}

fn refuse_if_critical(extension: &Extension<'_>) -> Result<(), EvidenceError> {
    match extension.critical {
        Some(_) => Err(EvidenceError::critical_extension(extension.dotted_oid())),
        None => Ok(()),
    }
}
