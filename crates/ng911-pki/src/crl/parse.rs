use der::Tag;

use super::entries::{Entries, STEP};
use crate::asn1::{Element, Elements, Extension, context, implicit};
use crate::certificate::extensions::point_names;
use crate::signature::Signed;
use crate::{EvidenceError, Fingerprint, Revocation, RevocationReason, Serial, Timestamp};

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
    pub(super) series: Fingerprint,
    pub(super) coverage: Coverage,
    pub(super) entries: Entries,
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
        if fields.version.is_some_and(|version| version.value != [1]) {
            return Err(EvidenceError::Unsupported("a version after 2".into()));
        }

        let (mut number, mut authority_key_id) = (None, None);
        let (mut point, mut is_delta) = (None, false);
        for extension in &fields.extensions {
            let value = || Element::parse(extension.value);
            let content = |tag| value()?.tagged(tag).map(|element| element.value);
            match extension.id_ce() {
                // A second one could widen what the CRL confirms, or reorder its series.
                Some(20) if number.is_some() => return Err(repeated("cRLNumber")),
                Some(28) if point.is_some() => return Err(repeated("issuingDistributionPoint")),
                Some(20) => number = Some(Serial::from_bytes(content(Tag::Integer)?)),
                Some(27) => is_delta = true,
                Some(28) => point = Some(content(Tag::Sequence)?),
                Some(35) => authority_key_id = value()?.children().optional(implicit(0))?,
                _ => refuse_if_critical(extension)?,
            }
        }
        let point = point.unwrap_or_default();
        let mut coverage = Coverage::parse(Elements(point))?;
        coverage.is_partial |= is_delta;

        Ok(Self {
            issuer: fields.issuer.raw.into(),
            authority_key_id: authority_key_id.map(|id| id.value.into()),
            number,
            this_update: fields.this_update.time()?,
            next_update: fields.next_update.map(Element::time).transpose()?,
            series: Fingerprint::of_parts([point, &[u8::from(is_delta)]]),
            coverage,
            entries: fields
                .entries
                .map(|list| entries(list, between))
                .transpose()?
                .unwrap_or_default(),
        })
    }
}

impl Coverage {
    /// Reads an `IssuingDistributionPoint` (RFC 5280 section 5.2.5).
    fn parse(mut fields: Elements<'_>) -> Result<Self, EvidenceError> {
        let names = fields.optional(context(0))?.map(point_names).transpose()?;
        let mut field = |number| fields.optional(implicit(number));
        let is_set = |flag: Option<Element<'_>>| flag.is_some_and(|flag| flag.value != [0]);
        let (only_leaves, only_cas) = (is_set(field(1)?), is_set(field(2)?));
        let is_partial = field(3)?.is_some();
        if is_set(field(4)?) {
            return Err(EvidenceError::Unsupported("indirect revocation".into()));
        }
        if is_set(field(5)?) {
            return Err(EvidenceError::Unsupported("attribute certificates".into()));
        }
        fields.finish()?;
        let points = names.iter().flatten().map(|name| name.raw.into()).collect();
        Ok(Self {
            is_partial,
            only_leaves,
            only_cas,
            points,
        })
    }
}

fn entries(list: Element<'_>, between: &mut dyn FnMut()) -> Result<Entries, EvidenceError> {
    let mut entries = Entries::default();
    for (index, entry) in list.children().enumerate() {
        if index % STEP == STEP - 1 {
            between();
        }
        let mut fields = entry?.tagged(Tag::Sequence)?.children();
        let serial = Serial::minimal(fields.expect(Tag::Integer)?.value);
        let time = fields.required()?.time()?;
        let mut reason = None;
        for extension in fields
            .optional(Tag::Sequence)?
            .into_iter()
            .flat_map(Extension::list)
        {
            let extension = extension?;
            match (extension.id_ce(), extension.value) {
                (Some(21), [0x0a, 1, code]) if reason.is_none() => {
                    reason = Some(RevocationReason(*code));
                }
                // A reason that is unreadable or repeated must not soften the revocation.
                (Some(21), _) => reason = Some(RevocationReason::UNSPECIFIED),
                // The invalidity date changes nothing here.
                (Some(24), _) => {}
                _ => refuse_if_critical(&extension)?,
            }
        }
        fields.finish()?;
        let reason = reason.unwrap_or(RevocationReason::UNSPECIFIED);
        if reason != RevocationReason::REMOVE_FROM_CRL {
            entries.push(serial, Revocation { time, reason })?;
        }
    }
    entries.build_index(between);
    Ok(entries)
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
