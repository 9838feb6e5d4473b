//! The settings that take a restart to change.

use std::time::Duration;

use ng911_tls::Certificate;

use super::file;
use super::values::{Time, duration};
use crate::plan::Limits;

#[derive(Clone)]
pub(crate) struct Fixed {
    pub(super) revocation: file::Revocation,
    /// What the files of `local_responder_signers` held.
    pub(super) responder_signers: Vec<Certificate>,
    pub(super) tls: file::Tls,
    pub(super) dns: file::Dns,
    pub(super) limits: file::Limits,
    pub(super) log: file::Log,
}

/// The keys of one table that differ. It does not compile unless every key is listed or excepted.
macro_rules! changed {
    ($table:literal, $old:expr, $new:expr, $type:ident [$($key:ident),*] $(except [$($other:ident),*])?) => {{
        let file::$type { $($key,)* $($($other: _,)*)? } = $new;
        [$((*$key != $old.$key).then_some(concat!($table, " ", stringify!($key)))),*]
    }};
}

impl Fixed {
    /// Each key that is not as in `running`, after the name of its table.
    pub(crate) fn changes_from(&self, running: &Self) -> Vec<&'static str> {
        let Self {
            revocation,
            responder_signers,
            tls,
            dns,
            limits,
            log,
        } = self;
        let has_other_signers = *responder_signers != running.responder_signers;

        let mut keys = Vec::new();
        keys.extend(
            changed!("[revocation]", running.revocation, revocation, Revocation [
            cache_dir, recheck, wait, require_confirmed, fetch, proxy, local_responder,
            ca_issuers_prefixes
        ] except [crls, local_responder_signers]),
        );
        keys.push(has_other_signers.then_some("[revocation] local_responder_signers"));
        keys.extend(changed!("[tls]", running.tls, tls, Tls [versions, allow_aes_128, allow_ed448, ca_names]));
        keys.extend(changed!("[dns]", running.dns, dns, Dns[servers]));
        keys.extend(changed!("[limits]", running.limits, limits, Limits [
            chain_certificates, ocsp_bytes, crl_bytes, redirects, fetch_timeout, crl_timeout,
            fetches, cached_peers, cache_bytes, sessions, connections, connections_per_address,
            non_member_rate, handshake_timeout, expiry_grace, upstream_timeout,
            upstream_idle_timeout, idle_timeout, shutdown_grace
        ] except [sip]));
        keys.extend(
            changed!("[limits.sip]", running.limits.sip, &limits.sip, SipLimits [
                header_bytes, body_bytes, skip_bytes, pending_bytes, keep_alive, message_timeout,
                idle_timeout, queue_bytes, dialogs_per_peer, dialogs, dialog_timeout
            ]),
        );
        keys.extend(changed!("[log]", running.log, log, Log [format, level]));
        keys.into_iter().flatten().collect()
    }

    pub(crate) fn limits(&self) -> Limits {
        let tls = self.limits.tls();
        Limits {
            cached_peers: tls.cached_peers,
            sip: self.limits.sip(),
            upstream_timeout: bounded(&self.limits.upstream_timeout, 60),
            // gunicorn closes an idle connection after 2 s, and does not say that it will.
            upstream_idle_timeout: bounded(&self.limits.upstream_idle_timeout, 1),
            idle_timeout: bounded(&self.limits.idle_timeout, 600),
            shutdown_grace: bounded(&self.limits.shutdown_grace, 30),
        }
    }
}

/// A year is as good as for ever, and can be added to an instant.
fn bounded(time: &Time, default_seconds: u64) -> Duration {
    let time = duration(time).unwrap_or(Duration::from_secs(default_seconds));
    time.min(Duration::from_secs(365 * 86_400))
}
