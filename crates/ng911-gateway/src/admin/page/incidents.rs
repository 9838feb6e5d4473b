//! Who was turned away, or would have been, and what to do about it.

use std::collections::HashSet;
use std::time::Duration;

use ng911_tls::QuadId;
use ng911_tls::pki::Timestamp;

use super::html::{Tone, counted, html, kind, relative, roles};
use super::tile::Tile;
use super::view::View;
use crate::admin::recent::{KnownBy, Row};

/// Older rows are dimmed, and left out of the tiles.
const CURRENT: Duration = Duration::from_secs(3600);

pub(super) fn tiles(page: &mut String, rows: &[Row], now: Timestamp) {
    for (title, tone) in [
        ("Turned away", Tone::Bad),
        ("Would be turned away", Tone::Warn),
    ] {
        let current = rows.iter().filter(|row| now <= row.last + CURRENT);
        let like = current.filter(|row| outcome(row).1 == tone);
        let peers = like.map(|row| &row.who.name).collect::<HashSet<_>>().len();

        let tile = Tile {
            section: "incidents",
            title,
            tone: if peers == 0 { Tone::Good } else { tone },
            figure: &counted(peers, "peer"),
            note: "in the last hour",
        };
        tile.write(page);
    }
}

pub(super) fn section(page: &mut String, rows: &[Row], view: &View, now: Timestamp) {
    let shown = rows.iter().filter(|row| view.shows(|| searchable(row)));
    let groups = by_peer(shown);
    html!(
        page,
        "<section id='incidents'><h2>Recent refusals and denials <small>{}</small></h2>",
        counted(groups.len(), "peer"),
    );
    if groups.is_empty() {
        let note = if rows.is_empty() {
            "None since the gateway started."
        } else {
            "None match."
        };
        html!(page, "<p class='none'>{}</p></section>", note);
        return;
    }

    html!(
        page,
        "<div class='scroll' tabindex='0'><table><thead><tr><th>Peer<th>Outcome<th>Route<th>Why, and the fix\
         <th class='figure'>Times<th class='figure'>Last</thead>"
    );
    for group in groups {
        html!(page, "<tbody>");
        for (index, row) in group.iter().enumerate() {
            html!(
                page,
                "<tr class='{}'>",
                if now <= row.last + CURRENT {
                    "new"
                } else {
                    "old"
                }
            );
            if index == 0 {
                peer_cell(page, row, group.len());
            }
            cells(page, row, now);
        }
        html!(page, "</tbody>");
    }
    html!(page, "</table></div></section>");
}

/// Keeps the order of each peer's first row.
fn by_peer<'a>(rows: impl Iterator<Item = &'a Row>) -> Vec<Vec<&'a Row>> {
    let mut groups: Vec<Vec<&Row>> = Vec::new();
    for row in rows {
        match groups.iter_mut().find(|group| group[0].who == row.who) {
            Some(group) => group.push(row),
            None => groups.push(vec![row]),
        }
    }
    groups
}

fn peer_cell(page: &mut String, row: &Row, rows: usize) {
    let at = row.address.map(|address| format!(", at {}", address.ip()));
    let at = at.unwrap_or_default();
    let note = match row.who.known_by {
        KnownBy::Membership => format!("member{at}"),
        KnownBy::Dialling => format!("dialled by us{at}"),
        KnownBy::Claim => format!("unverified name{at}"),
        KnownBy::Address => "no identity".into(),
    };
    html!(
        page,
        "<th scope='rowgroup' rowspan='{}' class='name'>",
        rows
    );

    // A stranger's certificate may have a name that looks like a Quad ID.
    let quad_id = row.who.name.parse::<QuadId>().ok();
    match quad_id.filter(|_| row.who.known_by == KnownBy::Membership) {
        Some(quad_id) => html!(
            page,
            "<bdi>{}</bdi><small><bdi>{}</bdi> · <bdi>{}</bdi></small>",
            quad_id.id(),
            roles(&quad_id),
            kind(&quad_id),
        ),
        None => html!(page, "<bdi>{}</bdi>", row.who.name),
    }
    html!(page, "<small>{}</small>", note);
}

fn cells(page: &mut String, row: &Row, now: Timestamp) {
    let (meaning, tone) = outcome(row);
    html!(
        page,
        "<td><span class='badge {}' title='{}'>{}</span><small>{}</small>\
         <td class='route'><code>{}</code>\
         <td class='why'><bdi>{}</bdi><p class='fix'><b>Fix:</b> {}</p>\
         <td class='figure count' title='since {}'>{}<td class='figure' title='{}'>{}",
        tone,
        meaning,
        row.outcome,
        row.reason,
        row.route.as_deref().unwrap_or("–"),
        row.detail,
        row.fix,
        row.first,
        row.count,
        row.last,
        relative(row.last, now),
    );
}

fn outcome(row: &Row) -> (&'static str, Tone) {
    match row.outcome {
        "would_deny" => (
            "The request passed, since the route only reports",
            Tone::Warn,
        ),
        "anonymous" => ("It was let in as if it had no certificate", Tone::Warn),
        "denied" => ("The request was denied", Tone::Bad),
        "refused" => ("We refused the connection", Tone::Bad),
        "evicted" => ("We closed its open connection", Tone::Bad),
        _ => ("No connection was made", Tone::Bad),
    }
}

fn searchable(row: &Row) -> String {
    let Row {
        who,
        outcome,
        reason,
        detail,
        ..
    } = row;
    let address = row
        .address
        .map(|address| address.to_string())
        .unwrap_or_default();
    let route = row.route.as_deref().unwrap_or_default();
    format!("{} {address} {outcome} {reason} {route} {detail}", who.name)
}
