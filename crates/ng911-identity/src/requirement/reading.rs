//! Reading a requirement from its list of clauses, or from the keys of a route.

use std::fmt;

use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::{Clause, Requirement};

/// Declares a table that has the keys of a requirement beside its own. With `serde(flatten)`, an
/// error would lose its line.
#[doc(hidden)]
#[macro_export]
macro_rules! with_requirement {
    ($(#[$meta:meta])* $vis:vis struct $name:ident { $($field:ident: $type:ty,)* }) => {
        $(#[$meta])*
        #[allow(missing_docs)]
        #[derive(serde::Deserialize)]
        #[serde(deny_unknown_fields)]
        $vis struct $name {
            $($vis $field: $type,)*
            allow: Option<$crate::reading::Allow>,
            any_role: Option<$crate::reading::List<String>>,
            all_roles: Option<$crate::reading::List<String>>,
            any_id_type: Option<$crate::reading::List<$crate::IdType>>,
            any_id: Option<$crate::reading::List<String>>,
            any_owner: Option<$crate::reading::List<String>>,
            id_within: Option<$crate::reading::List<String>>,
            owner_within: Option<$crate::reading::List<String>>,
            any_of: Option<$crate::reading::List<$crate::Requirement>>,
            #[serde(default)]
            require_confirmed: bool,
        }

        impl $name {
            /// What the keys of a requirement state together.
            $vis fn requirement(&self) -> Result<$crate::Requirement, &'static str> {
                use $crate::Requirement;
                use $crate::reading::{combine, items};

                combine(self.allow, [
                    items(&self.any_role).map(Requirement::any_role),
                    items(&self.all_roles).map(Requirement::all_roles),
                    items(&self.any_id_type).map(Requirement::any_id_type),
                    items(&self.any_id).map(Requirement::any_id),
                    items(&self.any_owner).map(Requirement::any_owner),
                    items(&self.id_within).map(Requirement::id_within),
                    items(&self.owner_within).map(Requirement::owner_within),
                    items(&self.any_of).and_then(|sides| sides.reduce(Requirement::or)),
                    self.require_confirmed.then(Requirement::confirmed),
                ])
            }
        }
    };
}

with_requirement! {
    struct Keys {}
}

/// The values of the key `allow`.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Allow {
    Anyone,
    Member,
    Nobody,
}

/// A list that must not be empty, since that would mean "none" to some and "any" to others.
#[derive(Debug)]
pub struct List<T>(pub Vec<T>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Vec::deserialize(deserializer)? {
            items if items.is_empty() => Err(D::Error::custom("an empty list matches nothing")),
            items => Ok(Self(items)),
        }
    }
}

/// The items of a key, if it was given.
pub fn items<T: Clone>(key: &Option<List<T>>) -> Option<impl Iterator<Item = T>> {
    key.as_ref().map(|list| list.0.iter().cloned())
}

/// The requirement that `allow` and the other keys of one table state together.
pub fn combine(
    allow: Option<Allow>,
    parts: impl IntoIterator<Item = Option<Requirement>>,
) -> Result<Requirement, &'static str> {
    match (allow, parts.into_iter().flatten().reduce(Requirement::and)) {
        (Some(Allow::Anyone), Some(_)) => Err("`allow = \"anyone\"` contradicts the other demands"),
        (Some(Allow::Nobody), Some(_)) => Err("`allow = \"nobody\"` contradicts the other demands"),
        (Some(Allow::Member), Some(requirement)) => Ok(Requirement::member().and(requirement)),
        (None, Some(requirement)) => Ok(requirement),
        (Some(Allow::Anyone), None) => Ok(Requirement::anyone()),
        (Some(Allow::Member), None) => Ok(Requirement::member()),
        (Some(Allow::Nobody), None) => Ok(Requirement::nobody()),
        (None, None) => Err("it states no requirement: add `any_role`, or `allow = \"member\"`"),
    }
}

impl<'de> Deserialize<'de> for Requirement {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // A binary format may not be able to say what comes next, and holds only what we wrote.
        match deserializer.is_human_readable() {
            true => deserializer.deserialize_any(EitherForm),
            false => deserializer.deserialize_seq(EitherForm),
        }
    }
}

struct EitherForm;

impl<'de> Visitor<'de> for EitherForm {
    type Value = Requirement;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a table with keys such as `any_role`, or a list of clauses")
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Requirement, A::Error> {
        let keys = Keys::deserialize(MapAccessDeserializer::new(map))?;
        keys.requirement().map_err(A::Error::custom)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, seq: A) -> Result<Requirement, A::Error> {
        // Going through `and` and `or` keeps the shapes that `check` relies on.
        let rebuild = |clause| match clause {
            Clause::AnyOf(sides) => sides
                .into_iter()
                .fold(Requirement::nobody(), Requirement::or),
            other => other.into(),
        };

        let clauses = Vec::deserialize(SeqAccessDeserializer::new(seq))?;
        let all = clauses.into_iter().map(rebuild).reduce(Requirement::and);
        all.ok_or_else(|| A::Error::custom("a requirement needs at least one clause"))
    }
}
