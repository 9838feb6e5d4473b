//! Our own certificate, and the anchors that we trust.

use ng911_tls::pki::Timestamp;
use ng911_tls::{Certificate, Evidence, Ng911Tls, Status};

use super::html::{Tone, html, relative};
use super::tile::Tile;

const MAX_ANCHORS: usize = 20;
/// As the log's warning, which also spares a short-lived certificate until its last third.
const WARN_DAYS: i64 = 30;

pub(super) struct Own {
    /// What we send, leaf first.
    chain: Vec<Certificate>,
    /// Empty if we would not admit that chain ourselves.
    evidence: Vec<Evidence>,
    anchors: Vec<Certificate>,
}

impl Own {
    pub(super) fn of(tls: &Ng911Tls) -> Self {
        Self {
            chain: tls.chain(),
            evidence: tls.own_evidence(),
            anchors: tls.anchors(),
        }
    }

    pub(super) fn name(&self) -> String {
        self.chain
            .first()
            .map(Certificate::to_string)
            .unwrap_or_default()
    }

    pub(super) fn tile(&self, page: &mut String, now: Timestamp) {
        let Some(first_to_end) = self.chain.iter().min_by_key(|one| one.not_after()) else {
            return;
        };
        let expires = first_to_end.not_after();
        let status = self.evidence.iter().map(|one| one.status).max();

        let by_time = expiry_tone(first_to_end, now);
        let (tone, figure) = match status {
            Some(Status::Revoked) => (Tone::Bad, "revoked"),
            _ if now > expires => (Tone::Bad, "expired"),
            Some(status) => (
                Tone::of_standing(status.as_str()).min(by_time),
                status.as_str(),
            ),
            None => (Tone::Warn, "not verified"),
        };
        let tile = Tile {
            section: "own",
            title: "Our certificate",
            tone,
            figure,
            note: &format!(
                "{} {}",
                if now > expires { "expired" } else { "expires" },
                relative(expires, now)
            ),
        };
        tile.write(page);
    }

    pub(super) fn section(&self, page: &mut String, now: Timestamp) {
        html!(
            page,
            "<section id='own'><h2>Our certificate and anchors</h2><div class='scroll' tabindex='0'><table><thead>\
             <tr><th>Certificate<th>Status<th>Expires<th>Quad ID and SHA-256 fingerprint</thead><tbody>"
        );
        for (index, certificate) in self.chain.iter().enumerate() {
            let part = match index {
                0 => format!("ours, for {}", certificate.dns_names().join(", ")),
                _ => "sent with ours".into(),
            };
            self.row(page, certificate, part.trim_end_matches(", for "), now);
        }
        for anchor in self.anchors.iter().take(MAX_ANCHORS) {
            self.row(page, anchor, "anchor", now);
        }
        html!(page, "</tbody></table></div>");

        if self.anchors.len() > MAX_ANCHORS {
            html!(
                page,
                "<p class='none'>These are {} of {} anchors.</p>",
                MAX_ANCHORS,
                self.anchors.len()
            );
        }
        html!(page, "</section>");
    }

    fn row(&self, page: &mut String, certificate: &Certificate, part: &str, now: Timestamp) {
        html!(
            page,
            "<tr><th scope='row' class='name'><bdi>{}</bdi><small>{}</small><td>",
            certificate,
            part
        );

        if let Some(evidence) = self
            .evidence
            .iter()
            .find(|one| one.certificate == *certificate)
        {
            let status = evidence.status.as_str();
            html!(
                page,
                "<span class='badge {}'>{}</span>",
                Tone::of_standing(status),
                status
            );
        }

        let expires = certificate.not_after();
        html!(
            page,
            "<td><span class='badge expiry {}'>{}</span><small>{}</small>\
             <td class='why'><code><bdi>{}</bdi></code><small><code>{}</code></small>",
            expiry_tone(certificate, now),
            relative(expires, now),
            expires,
            certificate
                .quad_id()
                .map(ToString::to_string)
                .unwrap_or_default(),
            certificate.fingerprint(),
        );
    }
}

fn expiry_tone(certificate: &Certificate, now: Timestamp) -> Tone {
    let expires = certificate.not_after();
    let warn_days = WARN_DAYS.min(expires.days_after(certificate.not_before()) / 3);
    match expires.days_after(now) {
        ..0 => Tone::Bad,
        days if days < warn_days => Tone::Warn,
        _ => Tone::Good,
    }
}
