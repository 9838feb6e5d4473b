//! The keys of a `[[sip]]` table that make it an edge proxy.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use ng911_sip::SipRoute;
use ng911_tls::Target;

use super::file::Inbound;
use super::notes::{Fault, Notes, Span};

pub(super) struct EdgeKeys {
    pub(super) advertise: Target,
    pub(super) inside: SocketAddr,
    pub(super) key_file: Option<PathBuf>,
}

/// `folder` is where relative paths start.
pub(super) fn keys(
    notes: &mut Notes,
    at: &Span,
    table: &Inbound<SipRoute>,
    (folder, cache_dir): (&Path, Option<&Path>),
) -> Result<Option<EdgeKeys>, Fault> {
    let Some(advertise) = &table.advertise else {
        if table.has_edge_keys() {
            return Err(Fault::new(
                at,
                "`inside` and `flow_key_file` need `advertise`",
            ));
        }
        notes.suggest(at, "with no `advertise`, the upstream must keep each call on its connection, or the BYE goes around the gateway; add `advertise` and `inside`");
        return Ok(None);
    };
    let Some(inside) = &table.inside else {
        return Err(Fault::new(
            at,
            "`advertise` needs `inside`, where the upstream sends its requests, such as \"127.0.0.1:5062\"",
        ));
    };

    let (advertise, inside) = (advertise.0.clone(), inside.0);
    if advertise
        .host()
        .parse()
        .is_ok_and(|ip: IpAddr| ip.is_unspecified())
    {
        return Err(Fault::new(
            at,
            "`advertise` must be a name or an address that peers can dial",
        ));
    }
    if inside.ip().is_unspecified() {
        return Err(Fault::new(
            at,
            "`inside` must be one address, which the upstream can dial",
        ));
    }

    if inside.to_string() == table.upstream.0.to_string() {
        return Err(Fault::new(
            at,
            "`inside` is a port of the gateway's own, and cannot be that of `upstream`",
        ));
    }

    let key_file = match (&table.flow_key_file, cache_dir) {
        (Some(file), _) => Some(folder.join(file)),
        (None, Some(cache_dir)) => Some(folder.join(cache_dir).join(default_key_name(&advertise))),
        (None, None) => {
            notes.warn(
                at,
                "with no `flow_key_file` or `cache_dir`, calls do not outlive a restart",
            );
            None
        }
    };

    Ok(Some(EdgeKeys {
        advertise,
        inside,
        key_file,
    }))
}

/// Each listener has its own, or a call that one let in would get past the routes of another.
fn default_key_name(advertise: &Target) -> String {
    let name = advertise.to_string().to_ascii_lowercase();
    format!(
        "flow-{}.key",
        name.replace(|c: char| !c.is_ascii_alphanumeric() && c != '.', "-")
    )
}
