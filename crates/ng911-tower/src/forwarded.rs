//! The caller that a gateway names in its identity headers.

use std::fmt;

use ng911_tls::identity::{Caller, QuadIdError};
use ng911_tls::pki::Escaped;
use ng911_tls::{Denial, QuadId, Requirement, Role, Status};
use percent_encoding::percent_decode_str;

use crate::identity_headers::{ID, ID_TYPE, OWNER, ROLES, STATUS};

/// A member of the PKI, on the word of the gateway in front of this service.
///
/// Unlike a [`Peer`](crate::Peer), it was not verified here. Only
/// [`TrustGatewayHeadersLayer`](crate::TrustGatewayHeadersLayer) makes one. It prints as its Quad
/// ID, safe for a log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ForwardedPeer {
    quad_id: Option<QuadId>,
    status: Status,
}

impl ForwardedPeer {
    /// Who it is. Only members in the `lab` profile can have none.
    pub fn quad_id(&self) -> Option<&QuadId> {
        self.quad_id.as_ref()
    }

    /// The roles in its Quad ID.
    pub fn roles(&self) -> &[Role] {
        self.quad_id().map_or(&[], QuadId::roles)
    }

    /// Its status when the gateway passed the request on.
    pub fn status(&self) -> Status {
        self.status
    }

    /// Whether it meets `requirement`. This leaves no audit event.
    pub fn check(&self, requirement: &Requirement) -> Result<(), Denial> {
        requirement.check(Caller::Member {
            quad_id: self.quad_id(),
            status: self.status,
        })
    }

    /// Reads the headers whose values `values` gives. Those that no gateway would write name
    /// nobody, and are logged.
    #[doc(hidden)]
    pub fn from_headers<I>(values: impl Fn(&'static str) -> I) -> Option<Self>
    where
        I: Iterator<Item: AsRef<[u8]>>,
    {
        let field = |name| single(values(name), name);
        Self::from_fields(field).unwrap_or_else(|fault| {
            tracing::warn!(target: "ng911::headers", "the caller is taken as anonymous: {}", Escaped(fault));
            None
        })
    }

    fn from_fields(
        field: impl Fn(&'static str) -> Result<Option<String>, Fault>,
    ) -> Result<Option<Self>, Fault> {
        let needed = |name| field(name)?.ok_or(Fault::Missing(name));

        let quad_id = match field(ID)? {
            Some(id) => {
                let id_type = needed(ID_TYPE)?.parse()?;
                let (roles, owner) = (field(ROLES)?.unwrap_or_default(), field(OWNER)?);
                Some(QuadId::new(
                    id_type,
                    &id,
                    roles.split(','),
                    owner.as_deref(),
                )?)
            }
            None if field(STATUS)?.is_none() => return Ok(None),
            None => None,
        };
        let status = needed(STATUS)?
            .parse()
            .map_err(|_| Fault::Invalid(STATUS))?;
        Ok(Some(Self { quad_id, status }))
    }
}

impl fmt::Display for ForwardedPeer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.quad_id {
            Some(quad_id) => Escaped(quad_id).fmt(f),
            None => f.write_str("a member with no Quad ID"),
        }
    }
}

fn single(
    mut values: impl Iterator<Item: AsRef<[u8]>>,
    name: &'static str,
) -> Result<Option<String>, Fault> {
    let Some(value) = values.next() else {
        return Ok(None);
    };
    if values.next().is_some() {
        return Err(Fault::Repeated(name));
    }

    let text = str::from_utf8(value.as_ref()).map_err(|_| Fault::Invalid(name))?;
    match percent_decode_str(text).decode_utf8() {
        Ok(decoded) => Ok(Some(decoded.into())),
        Err(_) => Err(Fault::Invalid(name)),
    }
}

#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error("{0} is missing")]
    Missing(&'static str),
    #[error("{0} is given twice")]
    Repeated(&'static str),
    #[error("{0} is not valid")]
    Invalid(&'static str),
    #[error("the headers make no Quad ID: {0}")]
    QuadId(#[from] QuadIdError),
}
