use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use super::Malformed;
use super::syntax::is_token;

/// A request's method. Any token is one, and letter case counts (RFC 3261 section 7.1).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Method(Cow<'static, str>);

macro_rules! methods {
    ($($name:ident)*) => {
        impl Method {
            $(
                #[doc = concat!("`", stringify!($name), "`")]
                pub const $name: Self = Self(Cow::Borrowed(stringify!($name)));
            )*

            fn registered(name: &str) -> Option<Self> {
                match name {
                    $(stringify!($name) => Some(Self::$name),)*
                    _ => None,
                }
            }
        }
    };
}

methods!(ACK BYE CANCEL INFO INVITE MESSAGE NOTIFY OPTIONS PRACK PUBLISH REFER REGISTER SUBSCRIBE UPDATE);

impl Method {
    /// The method as it is written.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether IANA lists it.
    pub fn is_registered(&self) -> bool {
        Self::registered(&self.0).is_some()
    }

    /// These can only finish what another request began.
    pub(crate) fn starts_nothing(&self) -> bool {
        matches!(self.as_str(), "ACK" | "BYE" | "CANCEL" | "PRACK")
    }

    pub(crate) fn starts_dialog(&self) -> bool {
        matches!(self.as_str(), "INVITE" | "SUBSCRIBE" | "REFER")
    }
}

impl FromStr for Method {
    type Err = Malformed;

    fn from_str(name: &str) -> Result<Self, Malformed> {
        let other = || is_token(name.as_bytes()).then(|| Self(Cow::Owned(name.to_owned())));
        Self::registered(name)
            .or_else(other)
            .ok_or(Malformed::Method)
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}
