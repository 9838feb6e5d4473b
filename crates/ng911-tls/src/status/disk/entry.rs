//! Version 1 of a cache file: one line of JSON, then the evidence as it was fetched.

use std::io::{self, BufRead, Read, Write};
use std::time::Duration;

use bytes::Bytes;
use ng911_pki::{Certificate, Fingerprint, Serial, Source, Timestamp};

use crate::status::answer::Answer;
use crate::status::crl_set::HeldCrl;

const VERSION: u32 = 1;
/// The least room that a file takes.
pub(super) const BLOCK: usize = 4096;
const MAX_HEADER: u64 = 256 << 10;
/// Evidence outlives its certificate by this much, in case the clock was wrong.
const MARGIN: Duration = Duration::from_secs(30 * 86_400);

pub(in crate::status) struct Entry {
    pub(super) file_name: String,
    pub(super) keep_until: Timestamp,
    /// Whether losing it could let a revoked peer in. It is not stored.
    pub(super) may_revoke: bool,
    pub(in crate::status) issuer: Certificate,
    pub(in crate::status) subject: Subject,
    /// The URL; a staple has none.
    pub(in crate::status) origin: Option<String>,
    pub(in crate::status) obtained: Timestamp,
    pub(in crate::status) evidence: Bytes,
}

pub(in crate::status) enum Subject {
    Crl,
    Certificate(Serial),
}

/// The extension of a file, from the first that is given up for space to the last.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Class {
    Answer,
    /// No evidence, but a note that a certificate which a CRL revokes was presented.
    Presented,
    Crl,
    Revoked,
}

impl Class {
    pub(super) fn of(file_name: &str) -> Option<Self> {
        let extension = file_name.rsplit_once('.')?.1;
        [Self::Answer, Self::Presented, Self::Crl, Self::Revoked]
            .into_iter()
            .find(|class| class.extension() == extension)
    }

    fn extension(self) -> &'static str {
        match self {
            Self::Answer => "ocsp",
            Self::Presented => "presented",
            Self::Crl => "crl",
            Self::Revoked => "revoked",
        }
    }
}

#[derive(serde::Serialize, serde::Deserialize)]
pub(super) struct Header {
    version: u32,
    pub(super) keep_until: i64,
    obtained: i64,
    origin: Option<String>,
    /// Hex. A CRL has none.
    serial: Option<String>,
    /// Hex of the DER certificate.
    issuer: String,
}

impl Header {
    pub(super) fn read(file: &mut impl BufRead) -> io::Result<Self> {
        let mut line = Vec::new();
        file.take(MAX_HEADER).read_until(b'\n', &mut line)?;
        let header: Self = serde_json::from_slice(&line).map_err(invalid)?;
        match header.version {
            VERSION => Ok(header),
            other => Err(invalid(format!("format version {other} is not known"))),
        }
    }
}

impl Entry {
    /// A revocation has a file of its own, which no process overwrites with a later "good".
    pub(in crate::status) fn answer(
        issuer: &Certificate,
        certificate: &Certificate,
        answer: &Answer,
        der: Bytes,
        now: Timestamp,
    ) -> Self {
        let serial = certificate.serial();
        let (class, keep_until) = match answer.ocsp.revocation {
            Some(revocation) if revocation.is_final() => {
                (Class::Revoked, certificate.not_after() + MARGIN)
            }
            Some(_) => (Class::Answer, certificate.not_after() + MARGIN),
            None => (Class::Answer, answer.ocsp.expires),
        };
        Self {
            file_name: certificate_file_name(issuer, serial, class),
            keep_until,
            may_revoke: answer.ocsp.revocation.is_some(),
            issuer: issuer.clone(),
            subject: Subject::Certificate(serial.clone()),
            origin: origin(&answer.source),
            obtained: now,
            evidence: der,
        }
    }

    /// A note that `revoked`, which a CRL of `signer` lists, was presented.
    pub(in crate::status) fn presented(
        signer: &Certificate,
        revoked: &Certificate,
        now: Timestamp,
    ) -> Self {
        Self {
            file_name: certificate_file_name(signer, revoked.serial(), Class::Presented),
            keep_until: revoked.not_after() + MARGIN,
            may_revoke: true,
            issuer: signer.clone(),
            subject: Subject::Certificate(revoked.serial().clone()),
            origin: None,
            obtained: now,
            evidence: Bytes::new(),
        }
    }

    pub(in crate::status) fn crl(
        issuer: &Certificate,
        held: &HeldCrl,
        body: Bytes,
        now: Timestamp,
    ) -> Self {
        Self {
            file_name: crl_file_name(issuer, held).unwrap_or_default(),
            keep_until: issuer.not_after() + MARGIN,
            may_revoke: true,
            issuer: issuer.clone(),
            subject: Subject::Crl,
            origin: origin(&held.source),
            obtained: now,
            evidence: body,
        }
    }

    pub(super) fn write(&self, file: &mut impl Write) -> io::Result<()> {
        let header = Header {
            version: VERSION,
            keep_until: self.keep_until.unix(),
            obtained: self.obtained.unix(),
            origin: self.origin.clone(),
            serial: match &self.subject {
                Subject::Certificate(serial) => Some(hex::encode(serial.as_bytes())),
                Subject::Crl => None,
            },
            issuer: hex::encode(self.issuer.der()),
        };
        let mut line = serde_json::to_vec(&header)?;
        line.push(b'\n');
        file.write_all(&line)?;
        file.write_all(&self.evidence)
    }

    pub(super) fn read(
        file_name: String,
        mut file: impl BufRead,
        limit: usize,
    ) -> io::Result<Self> {
        let header = Header::read(&mut file)?;
        let mut evidence = Vec::new();
        file.take(limit as u64).read_to_end(&mut evidence)?;
        let serial = header
            .serial
            .map(hex::decode)
            .transpose()
            .map_err(invalid)?;
        Ok(Self {
            file_name,
            keep_until: Timestamp::from_unix(header.keep_until),
            may_revoke: true,
            issuer: Certificate::from_der(&hex::decode(header.issuer).map_err(invalid)?)
                .map_err(invalid)?,
            subject: serial.map_or(Subject::Crl, |serial| {
                Subject::Certificate(Serial::from_bytes(&serial))
            }),
            origin: header.origin,
            obtained: Timestamp::from_unix(header.obtained),
            evidence: evidence.into(),
        })
    }
}

fn certificate_file_name(issuer: &Certificate, serial: &Serial, class: Class) -> String {
    let (ca, id) = (issuer.subject_id(), Fingerprint::of(serial.as_bytes()));
    format!("{ca:.32}-{id:.32}.{}", class.extension())
}

/// Named by content, so that a process with an older CRL cannot overwrite a newer one. Within
/// one [`series`], names sort by date.
pub(super) fn crl_file_name(issuer: &Certificate, held: &HeldCrl) -> Option<String> {
    let (ca, series, date) = (
        issuer.subject_id(),
        held.crl.series(),
        held.crl.this_update().unix(),
    );
    Some(format!(
        "{ca:.32}-{series:.16}_{date:012}-{:.32}.{}",
        held.digest?,
        Class::Crl.extension()
    ))
}

pub(super) fn series(crl_file_name: &str) -> &str {
    crl_file_name.split('_').next().unwrap_or_default()
}

/// The part of a name that all the files of one CA share.
pub(super) fn ca(file_name: &str) -> &str {
    file_name.split('-').next().unwrap_or_default()
}

fn origin(source: &Source) -> Option<String> {
    match source {
        Source::Ocsp(url) | Source::Crl(url) => Some(url.to_string()),
        _ => None,
    }
}

fn invalid(cause: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.to_string())
}
