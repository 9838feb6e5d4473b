//! JSON with no member given twice, and bounded. `serde_json::Value` would keep the last silently.

use std::borrow::Cow;
use std::fmt;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};

use crate::refusal::{Reason, excerpt};

const MAX_DEPTH: usize = 16;
const MAX_VALUES: usize = 256;

pub(crate) enum Value<'a> {
    Text(Cow<'a, str>),
    Array(Vec<Value<'a>>),
    Object(Object<'a>),
    /// A member with this value counts as left out, which is how C# and Java write an unset field.
    Null,
    /// A number or a boolean, of which nothing is read.
    Other,
}

#[derive(Default)]
pub(crate) struct Object<'a>(Vec<(Cow<'a, str>, Value<'a>)>);

impl<'a> Object<'a> {
    /// `what` names the bytes in an error.
    pub(crate) fn parse(bytes: &'a [u8], what: &str) -> Result<Self, Reason> {
        let mut progress = Progress::default();
        let mut reader = serde_json::Deserializer::from_slice(bytes);
        let seed = Seed {
            progress: &mut progress,
            depth: 0,
        };

        match seed
            .deserialize(&mut reader)
            .and_then(|value| reader.end().map(|()| value))
        {
            Ok(Value::Object(object)) => Ok(object),
            Ok(_) => Err(Reason::Malformed(format!("{what} is not a JSON object"))),
            Err(error) => Err(progress
                .fault
                .unwrap_or_else(|| Reason::Malformed(format!("{what} is not JSON: {error}")))),
        }
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(name, _)| &**name)
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Value<'a>> {
        let (_, value) = self.0.iter().find(|(own, _)| own == name)?;
        Some(value)
    }

    pub(crate) fn take(&mut self, name: &str) -> Option<Value<'a>> {
        let position = self.names().position(|own| own == name)?;
        Some(self.0.swap_remove(position).1)
    }

    pub(crate) fn take_text(&mut self, name: &str) -> Result<Option<Cow<'a, str>>, Reason> {
        match self.take(name) {
            Some(Value::Text(text)) => Ok(Some(text)),
            Some(_) => Err(Reason::Malformed(format!("{name} is not a string"))),
            None => Ok(None),
        }
    }
}

#[derive(Default)]
struct Progress {
    values: usize,
    /// Why we stopped the parser, whose own error could carry only text.
    fault: Option<Reason>,
}

struct Seed<'p> {
    progress: &'p mut Progress,
    depth: usize,
}

impl Seed<'_> {
    fn inner(&mut self) -> Seed<'_> {
        Seed {
            progress: self.progress,
            depth: self.depth + 1,
        }
    }

    fn stop<E: de::Error>(&mut self, fault: Reason) -> E {
        E::custom(self.progress.fault.insert(fault))
    }
}

impl<'a> DeserializeSeed<'a> for Seed<'_> {
    type Value = Value<'a>;

    fn deserialize<D: de::Deserializer<'a>>(mut self, reader: D) -> Result<Value<'a>, D::Error> {
        self.progress.values += 1;
        if self.depth > MAX_DEPTH || self.progress.values > MAX_VALUES {
            return Err(self.stop(Reason::TooComplex));
        }
        reader.deserialize_any(self)
    }
}

impl<'a> Visitor<'a> for Seed<'_> {
    type Value = Value<'a>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    fn visit_map<M: MapAccess<'a>>(mut self, mut map: M) -> Result<Value<'a>, M::Error> {
        let mut object = Object::default();
        while let Some(Name(name)) = map.next_key()? {
            if object.has(&name) {
                return Err(self.stop(Reason::Duplicate(excerpt(&name))));
            }
            object.0.push((name, map.next_value_seed(self.inner())?));
        }

        object.0.retain(|(_, value)| !matches!(value, Value::Null));
        Ok(Value::Object(object))
    }

    fn visit_seq<S: SeqAccess<'a>>(mut self, mut items: S) -> Result<Value<'a>, S::Error> {
        let mut array = Vec::new();
        while let Some(item) = items.next_element_seed(self.inner())? {
            array.push(item);
        }
        Ok(Value::Array(array))
    }

    fn visit_borrowed_str<E>(self, text: &'a str) -> Result<Value<'a>, E> {
        Ok(Value::Text(text.into()))
    }

    fn visit_str<E>(self, text: &str) -> Result<Value<'a>, E> {
        Ok(Value::Text(text.to_owned().into()))
    }

    fn visit_u64<E>(self, _: u64) -> Result<Value<'a>, E> {
        Ok(Value::Other)
    }

    fn visit_i64<E>(self, _: i64) -> Result<Value<'a>, E> {
        Ok(Value::Other)
    }

    fn visit_f64<E>(self, _: f64) -> Result<Value<'a>, E> {
        Ok(Value::Other)
    }

    fn visit_bool<E>(self, _: bool) -> Result<Value<'a>, E> {
        Ok(Value::Other)
    }

    fn visit_unit<E>(self) -> Result<Value<'a>, E> {
        Ok(Value::Null)
    }
}

/// A member's name, with its escapes undone.
#[derive(serde::Deserialize)]
struct Name<'a>(#[serde(borrow)] Cow<'a, str>);
