use std::fmt;

/// A domain name that stands for itself and every name below it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(from = "String", into = "String"))]
pub struct Domain(Box<str>);

impl Domain {
    /// Whether `name` is this domain or lies below it, by whole labels and in any letter case.
    ///
    /// An agent's `user@host` is judged by its host. An empty domain contains nothing.
    pub fn contains(&self, name: &str) -> bool {
        let name = without_root_dot(name).as_bytes();
        let Some(start) = name.len().checked_sub(self.0.len()) else {
            return false;
        };
        let (head, tail) = name.split_at(start);
        !tail.is_empty()
            && tail.eq_ignore_ascii_case(self.0.as_bytes())
            && matches!(head.last(), None | Some(b'.' | b'@'))
    }
}

impl From<&str> for Domain {
    fn from(name: &str) -> Self {
        Self(name.trim().trim_matches('.').to_ascii_lowercase().into())
    }
}

impl From<String> for Domain {
    fn from(name: String) -> Self {
        name.as_str().into()
    }
}

impl From<Domain> for String {
    fn from(domain: Domain) -> Self {
        domain.0.into()
    }
}

impl fmt::Display for Domain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// Compares two iDs as DNS compares names.
pub(crate) fn same_name(a: &str, b: &str) -> bool {
    without_root_dot(a).eq_ignore_ascii_case(without_root_dot(b))
}

fn without_root_dot(name: &str) -> &str {
    name.strip_suffix('.').unwrap_or(name)
}
