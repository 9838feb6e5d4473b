pub(crate) mod demo;
pub(crate) mod gateway;
pub(crate) mod inspect;
pub(crate) mod interop;
pub(crate) mod lint;
pub(crate) mod pki;
pub(crate) mod probe;
pub(crate) mod verify;
