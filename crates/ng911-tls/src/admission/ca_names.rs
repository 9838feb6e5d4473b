//! The names of CAs in a server's certificate request.

use ng911_pki::Certificate;
use rustls::{DistinguishedName, RootCertStore};

/// Java refuses a handshake message of over 32 KiB.
const MAX_BYTES: usize = 16 << 10;

/// The subjects of `anchors`. If they are too many, none: some would turn the others' clients away.
pub(super) fn ca_names(anchors: &[Certificate]) -> Vec<DistinguishedName> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(anchors.iter().map(|anchor| anchor.der().clone()));
    let names = roots.subjects();

    let bytes: usize = names.iter().map(|name| name.as_ref().len()).sum();
    if bytes > MAX_BYTES {
        tracing::warn!(target: "ng911::config", "ca_names is ignored: the anchors' names take more than {MAX_BYTES} bytes");
        return Vec::new();
    }
    names
}
