use std::fmt;

/// A response's status code, from 100 to 699.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StatusCode(u16);

macro_rules! codes {
    ($($code:literal $name:ident $phrase:literal)*) => {
        impl StatusCode {
            $(
                #[doc = concat!(stringify!($code), " ", $phrase)]
                pub const $name: Self = Self($code);
            )*

            /// The reason phrase may be empty, and is for the codes not named here.
            pub(super) fn phrase(self) -> &'static str {
                match self.0 {
                    $($code => $phrase,)*
                    _ => "",
                }
            }
        }
    };
}

codes! {
    100 TRYING "Trying"
    180 RINGING "Ringing"
    183 SESSION_PROGRESS "Session Progress"
    200 OK "OK"
    400 BAD_REQUEST "Bad Request"
    403 FORBIDDEN "Forbidden"
    404 NOT_FOUND "Not Found"
    405 METHOD_NOT_ALLOWED "Method Not Allowed"
    480 TEMPORARILY_UNAVAILABLE "Temporarily Unavailable"
    481 NO_SUCH_DIALOG "Call/Transaction Does Not Exist"
    483 TOO_MANY_HOPS "Too Many Hops"
    486 BUSY_HERE "Busy Here"
    487 REQUEST_TERMINATED "Request Terminated"
    489 BAD_EVENT "Bad Event"
    500 SERVER_ERROR "Server Internal Error"
    503 SERVICE_UNAVAILABLE "Service Unavailable"
    505 VERSION_NOT_SUPPORTED "Version Not Supported"
    513 MESSAGE_TOO_LARGE "Message Too Large"
}

impl StatusCode {
    /// The status with this number, if it is in range.
    pub fn new(code: u16) -> Option<Self> {
        (100..700).contains(&code).then_some(Self(code))
    }

    /// The number.
    pub fn as_u16(self) -> u16 {
        self.0
    }

    /// Whether it ends its transaction: 200 or above.
    pub fn is_final(self) -> bool {
        self.0 >= 200
    }

    /// Whether it is 2xx.
    pub fn is_success(self) -> bool {
        (200..300).contains(&self.0)
    }
}

impl fmt::Display for StatusCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
