use std::borrow::Cow;
use std::fmt;
use std::hash::{Hash, Hasher};

/// An i3 role, such as `ESRP` or `urn:emergency:service:responder.police`.
///
/// Roles compare whole, ignoring ASCII case and spaces, and `urn:nena:service:` equals
/// `urn:emergency:service:`. Any text is a role; [`Registry`](crate::Registry) tells the known
/// ones from the rest.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(from = "String"))]
pub struct Role(Cow<'static, str>);

impl Role {
    /// A role that can be a `const`.
    pub const fn from_static(name: &'static str) -> Self {
        Self(Cow::Borrowed(name))
    }

    /// The role as it was written.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether a holder of this role meets a demand for `required`.
    ///
    /// It does if the two are equal, or if this is a responder URN below `required`:
    /// `….police.local` satisfies `….police`, and not the other way round.
    pub fn satisfies(&self, required: &Self) -> bool {
        // The usual case, on every request.
        if self.0 == required.0 {
            return true;
        }
        let (held_is_urn, mut held) = self.folded();
        let (is_urn, wanted) = required.folded();
        if held_is_urn != is_urn || !wanted.clone().all(|byte| held.next() == Some(byte)) {
            return false;
        }
        match held.next() {
            None => true,
            Some(b'.') if is_urn && held.next().is_some() => {
                wanted.take_while(|&byte| byte != b'.').eq(*b"responder")
            }
            Some(_) => false,
        }
    }

    /// Whether this is a service URN, and the bytes that count in a comparison.
    pub(crate) fn folded(&self) -> (bool, impl Iterator<Item = u8> + Clone) {
        let bytes = self
            .0
            .bytes()
            .filter(|&b| b != b' ')
            .map(|b| b.to_ascii_lowercase());
        for prefix in ["urn:emergency:service:", "urn:nena:service:"] {
            let mut rest = bytes.clone();
            if prefix.bytes().all(|byte| rest.next() == Some(byte)) {
                return (true, rest);
            }
        }
        (false, bytes)
    }
}

impl PartialEq for Role {
    fn eq(&self, other: &Self) -> bool {
        let (a, b) = (self.folded(), other.folded());
        a.0 == b.0 && a.1.eq(b.1)
    }
}

impl Eq for Role {}

impl Hash for Role {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.folded().1.for_each(|byte| state.write_u8(byte));
        state.write_u8(0xff);
    }
}

impl From<&str> for Role {
    fn from(name: &str) -> Self {
        Self(Cow::Owned(trim(name).to_owned()))
    }
}

impl From<String> for Role {
    fn from(name: String) -> Self {
        name.as_str().into()
    }
}

impl From<&Role> for Role {
    fn from(role: &Role) -> Self {
        role.clone()
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// Only U+0020 is trimmed: a name padded with any other blank must not pass for the plain one.
pub(crate) fn trim(field: &str) -> &str {
    field.trim_matches(' ')
}
