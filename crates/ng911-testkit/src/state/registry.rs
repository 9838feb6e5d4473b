use std::collections::HashMap;

use ng911_tls::pki::{RevocationReason, Serial, Timestamp};

use crate::{Credential, Error, Kind};

/// Everything that a test PKI has issued.
#[derive(Default)]
pub(crate) struct Registry {
    records: Vec<Record>,
    by_name: HashMap<String, usize>,
    by_serial: HashMap<Serial, usize>,
    /// The newest of each CA, by its name.
    responders: HashMap<String, usize>,
}

#[derive(Clone)]
pub(crate) struct Record {
    pub(crate) credential: Credential,
    pub(crate) kind: Kind,
    /// The name of the CA whose status service answers for it.
    pub(crate) authority: Option<String>,
    pub(crate) revoked: Option<(Timestamp, RevocationReason)>,
}

impl Registry {
    pub(crate) fn add(&mut self, record: Record) -> Result<(), Error> {
        self.check_unused(&record.credential.name)?;
        self.by_name
            .insert(record.credential.name.clone(), self.records.len());
        self.by_serial.insert(
            record.credential.certificate().serial().clone(),
            self.records.len(),
        );
        if let (Kind::Responder, Some(ca)) = (record.kind, &record.authority) {
            self.responders.insert(ca.clone(), self.records.len());
        }
        self.records.push(record);
        Ok(())
    }

    /// A name is also that of files, and part of URLs.
    pub(crate) fn check_unused(&self, name: &str) -> Result<(), Error> {
        let is_plain = |b: u8| b.is_ascii_alphanumeric() || b"-_.@".contains(&b);
        if name.is_empty()
            || name.len() > 128
            || name.starts_with('.')
            || !name.bytes().all(is_plain)
        {
            return Err(Error::Invalid(format!(
                "the name {name:?} must be letters, digits and -_.@"
            )));
        }
        match self.by_name.contains_key(name) || ["anchors", "intermediates"].contains(&name) {
            true => Err(Error::Exists(format!("the name {name:?}"))),
            false => Ok(()),
        }
    }

    pub(crate) fn records(&self) -> &[Record] {
        &self.records
    }

    pub(crate) fn get(&self, name: &str) -> Result<&Record, Error> {
        Ok(&self.records[self.index(name)?])
    }

    pub(crate) fn get_mut(&mut self, name: &str) -> Result<&mut Record, Error> {
        let index = self.index(name)?;
        Ok(&mut self.records[index])
    }

    pub(crate) fn by_serial(&self, serial: &Serial) -> Option<&Record> {
        self.by_serial
            .get(serial)
            .map(|index| &self.records[*index])
    }

    pub(crate) fn responder_of(&self, authority: &str) -> Option<&Record> {
        self.responders
            .get(authority)
            .map(|index| &self.records[*index])
    }

    /// The first certificate of `name`'s subject and key: twins share one CRL and one responder.
    pub(crate) fn authority(&self, name: &str) -> Result<&Record, Error> {
        let record = self.get(name)?;
        let id = record.credential.certificate().subject_id();
        Ok(self
            .records
            .iter()
            .find(|r| r.credential.certificate().subject_id() == id)
            .unwrap_or(record))
    }

    pub(crate) fn issued_by<'a>(
        &'a self,
        authority: &'a str,
    ) -> impl DoubleEndedIterator<Item = &'a Record> {
        self.records
            .iter()
            .filter(move |record| record.authority.as_deref() == Some(authority))
    }

    fn index(&self, name: &str) -> Result<usize, Error> {
        let unknown = || Error::Invalid(format!("this PKI has no certificate named {name:?}"));
        self.by_name.get(name).copied().ok_or_else(unknown)
    }
}

pub(crate) fn revocation_reason(name: &str) -> Result<RevocationReason, Error> {
    RevocationReason::from_name(name).ok_or_else(|| {
        Error::Invalid(format!(
            "{name:?} is not a reason of RFC 5280, such as keyCompromise"
        ))
    })
}
