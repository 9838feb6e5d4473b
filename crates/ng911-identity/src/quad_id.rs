use std::fmt;
use std::str::FromStr;

use crate::domain::same_name;
use crate::role::{Role, trim};

/// The `idType/iD/role,role/owner` string in a PCA certificate (Certificate Policy 7.1.2.11).
///
/// Parsing takes the spellings seen in practice; printing gives the policy's own.
///
/// ```
/// # use ng911_identity::QuadId;
/// let quad_id: QuadId = "AgencyId/psap.example/PSAP, 911 Authority".parse()?;
/// assert_eq!(quad_id.to_string(), "agencyId/psap.example/PSAP,911 Authority/");
/// # Ok::<(), ng911_identity::QuadIdError>(())
/// ```
///
/// With the `serde` feature it is written as its four fields, and read from those or from its text.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct QuadId {
    id_type: IdType,
    id: Box<str>,
    roles: Box<[Role]>,
    owner: Option<Box<str>>,
}

impl QuadId {
    const MAX_LEN: usize = 4096;

    /// Builds a Quad ID from its fields, none of which may hold a separator.
    pub fn new(
        id_type: IdType,
        id: &str,
        roles: impl IntoIterator<Item = impl Into<Role>>,
        owner: Option<&str>,
    ) -> Result<Self, QuadIdError> {
        let roles: Vec<Role> = roles.into_iter().map(Into::into).collect();
        let roles: Vec<&str> = roles.iter().map(Role::as_str).collect();
        if roles.iter().any(|role| role.contains(',')) {
            return Err(QuadIdError::CommaInRole);
        }
        format!(
            "{id_type}/{id}/{}/{}",
            roles.join(","),
            owner.unwrap_or_default()
        )
        .parse()
    }

    /// What kind of thing the holder is.
    pub fn id_type(&self) -> IdType {
        self.id_type
    }

    /// The holder's name: a domain name, or `user@domain` for an agent.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The roles, in the order and spelling of the certificate.
    pub fn roles(&self) -> &[Role] {
        &self.roles
    }

    /// The iD of the agency that answers for the holder.
    pub fn owner(&self) -> Option<&str> {
        self.owner.as_deref()
    }

    /// Whether the iD is `id`, ignoring ASCII case and a final dot.
    pub fn has_id(&self, id: &str) -> bool {
        same_name(&self.id, id)
    }

    /// Whether any role [satisfies](Role::satisfies) `required`.
    pub fn has_role(&self, required: &Role) -> bool {
        self.roles.iter().any(|held| held.satisfies(required))
    }
}

impl FromStr for QuadId {
    type Err = QuadIdError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.len() > Self::MAX_LEN {
            return Err(QuadIdError::TooLong);
        }
        if text.chars().any(char::is_control) {
            return Err(QuadIdError::ControlCharacter);
        }
        let fields: Vec<&str> = text.split('/').map(trim).collect();
        let (id_type, id, roles, owner) = match fields[..] {
            // Printing adds the last slash, and what is printed must parse.
            [_, _, _] if text.len() == Self::MAX_LEN => return Err(QuadIdError::TooLong),
            [id_type, id, roles] => (id_type, id, roles, ""),
            [id_type, id, roles, owner] => (id_type, id, roles, owner),
            _ => return Err(QuadIdError::FieldCount(fields.len())),
        };
        let id_type = id_type.parse()?;
        if id.is_empty() {
            return Err(QuadIdError::EmptyId);
        }
        Ok(Self {
            id_type,
            id: id.into(),
            roles: roles
                .split(',')
                .map(trim)
                .filter(|r| !r.is_empty())
                .map(Role::from)
                .collect(),
            owner: (!owner.is_empty()).then(|| owner.into()),
        })
    }
}

impl fmt::Display for QuadId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}/", self.id_type, self.id)?;
        for (i, role) in self.roles.iter().enumerate() {
            write!(f, "{}{role}", if i == 0 { "" } else { "," })?;
        }
        write!(f, "/{}", self.owner().unwrap_or_default())
    }
}

/// Both forms go through the parser's checks.
#[cfg(feature = "serde")]
mod reading {
    use std::fmt;

    use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
    use serde::de::{Error, MapAccess, SeqAccess, Visitor};
    use serde::{Deserialize, Deserializer};

    use super::{IdType, QuadId, Role};

    impl<'de> Deserialize<'de> for QuadId {
        fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
            match deserializer.is_human_readable() {
                true => deserializer.deserialize_any(EitherForm),
                false => from_fields(deserializer),
            }
        }
    }

    struct EitherForm;

    impl<'de> Visitor<'de> for EitherForm {
        type Value = QuadId;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a Quad ID, as idType/iD/roles/owner or as its fields")
        }

        fn visit_str<E: Error>(self, text: &str) -> Result<QuadId, E> {
            text.parse().map_err(E::custom)
        }

        fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<QuadId, A::Error> {
            from_fields(MapAccessDeserializer::new(map))
        }

        fn visit_seq<A: SeqAccess<'de>>(self, seq: A) -> Result<QuadId, A::Error> {
            from_fields(SeqAccessDeserializer::new(seq))
        }
    }

    fn from_fields<'de, D: Deserializer<'de>>(deserializer: D) -> Result<QuadId, D::Error> {
        #[derive(Deserialize)]
        struct Fields {
            id_type: IdType,
            id: String,
            roles: Vec<Role>,
            owner: Option<String>,
        }

        let Fields {
            id_type,
            id,
            roles,
            owner,
        } = Fields::deserialize(deserializer)?;
        QuadId::new(id_type, &id, roles, owner.as_deref()).map_err(D::Error::custom)
    }
}

/// The first field of a [`QuadId`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(try_from = "String", into = "&str"))]
#[non_exhaustive]
pub enum IdType {
    /// An organisation, such as a PSAP or a 9-1-1 authority.
    Agency,
    /// A person.
    Agent,
    /// One functional element.
    Element,
    /// A service, which several elements may provide.
    Service,
    /// A certification authority.
    Ca,
}

impl IdType {
    /// The Certificate Policy's spelling, such as `elementId`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Agency => "agencyId",
            Self::Agent => "agentId",
            Self::Element => "elementId",
            Self::Service => "serviceId",
            Self::Ca => "cAId",
        }
    }
}

impl FromStr for IdType {
    type Err = QuadIdError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(match text.to_ascii_lowercase().as_str() {
            "agencyid" => Self::Agency,
            "agentid" => Self::Agent,
            "elementid" => Self::Element,
            // The second is a misprint in version 1.3 of the policy.
            "serviceid" | "servicedid" => Self::Service,
            "caid" => Self::Ca,
            _ => return Err(QuadIdError::UnknownIdType(text.chars().take(32).collect())),
        })
    }
}

impl TryFrom<String> for IdType {
    type Error = QuadIdError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<IdType> for &str {
    fn from(id_type: IdType) -> Self {
        id_type.as_str()
    }
}

impl fmt::Display for IdType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// Why a certificate's Quad ID cannot be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum QuadIdError {
    /// It has fewer than three or more than four fields.
    #[error("it has {0} fields, where idType/iD/roles/owner has 3 or 4")]
    FieldCount(usize),
    /// The first field is not an [`IdType`].
    #[error("its idType {0:?} is not agencyId, agentId, elementId, serviceId or cAId")]
    UnknownIdType(String),
    /// The second field is empty.
    #[error("its iD is empty")]
    EmptyId,
    /// It holds a control character.
    #[error("it holds a control character")]
    ControlCharacter,
    /// It is over 4 KiB, counting the slash before the owner even if that is left out.
    #[error("it is longer than 4096 bytes")]
    TooLong,
    /// A role given to [`QuadId::new`] would read back as two.
    #[error("one of its roles holds a comma")]
    CommaInRole,
    /// The `otherName` holds another ASN.1 type, or bytes that are not UTF-8.
    #[error("it is not a UTF8String")]
    NotUtf8String,
    /// The certificate holds more than one.
    #[error("the certificate holds more than one")]
    Repeated,
}
