use pki_types::PrivateKeyDer;
use zeroize::Zeroizing;

/// One thing that a file holds, as DER.
pub(super) enum Item {
    Certificate(Vec<u8>),
    Crl(Vec<u8>),
    Request(Vec<u8>),
    Key(Zeroizing<PrivateKeyDer<'static>>),
    /// An encrypted key that the caller has no use for.
    UnopenedKey,
    /// Something that we do not read, by its name.
    Other(&'static str),
}

impl Item {
    pub(super) fn key(key: impl Into<PrivateKeyDer<'static>>) -> Self {
        Self::Key(Zeroizing::new(key.into()))
    }
}
