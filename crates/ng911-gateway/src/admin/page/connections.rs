//! Who is connected: one row for each peer, however many connections it has.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;

use ng911_tls::Peer;
use ng911_tls::monitor::OpenConnection;
use ng911_tls::pki::{Fingerprint, Timestamp};

use super::html::{Tone, counted, html, kind, relative, roles};
use super::tile::Tile;
use super::view::View;
use crate::admin::recent::clip;

const MAX_ROWS: usize = 100;
/// An expiry that is nearer than this is marked.
const SOON_DAYS: i64 = 14;

pub(super) fn tile(page: &mut String, open: &[OpenConnection]) {
    let mut by_standing = BTreeMap::new();
    for one in open {
        *by_standing
            .entry((Tone::of_standing(one.standing), one.standing))
            .or_insert(0) += 1;
    }
    let worst = by_standing
        .keys()
        .next()
        .map_or(Tone::Good, |(tone, _)| *tone);
    let parts = by_standing
        .iter()
        .map(|((_, standing), count)| format!("{count} {standing}"));

    let tile = Tile {
        section: "connections",
        title: "Connections",
        tone: worst.min(Tone::Good),
        figure: &open.len().to_string(),
        note: &parts.collect::<Vec<_>>().join(", "),
    };
    tile.write(page);
}

pub(super) fn section(page: &mut String, open: &[OpenConnection], view: &View, now: Timestamp) {
    html!(page, "<section id='connections'><h2>Connected peers</h2>");

    let groups = group(open.iter().filter(|one| view.shows(|| searchable(one))));
    if groups.is_empty() {
        let note = if open.is_empty() {
            "Nobody is connected."
        } else {
            "None match."
        };
        html!(page, "<p class='none'>{}</p></section>", note);
        return;
    }

    html!(
        page,
        "<div class='scroll' tabindex='0'><table><thead><tr><th>Peer<th>Roles<th>Status<th>Expires<th>Address\
         <th class='figure'>Connections<th class='figure'>Oldest</thead><tbody>"
    );
    for group in groups.iter().take(MAX_ROWS) {
        row(page, group, now);
    }
    html!(page, "</tbody></table></div>");

    if groups.len() > MAX_ROWS {
        html!(
            page,
            "<p class='none'>These are {} of {}, those that need attention first. Use the filter to \
             find another, or <a href='peers'>list them all</a>.</p>",
            MAX_ROWS,
            counted(groups.len(), "peer"),
        );
    }
    html!(page, "</section>");
}

/// The connections of one peer in one direction.
struct Group<'a> {
    oldest: &'a OpenConnection,
    count: usize,
    has_other_addresses: bool,
}

#[derive(PartialEq, Eq, Hash)]
enum Key {
    Certificate(Fingerprint, bool),
    Anonymous(Option<IpAddr>, Option<&'static str>),
}

/// The doubtful come first, then the nearest to expiry, and strangers last.
fn group<'a>(open: impl Iterator<Item = &'a OpenConnection>) -> Vec<Group<'a>> {
    let mut groups = HashMap::new();
    for one in open {
        let key = match &one.peer {
            Some(peer) => Key::Certificate(peer.certificate().fingerprint(), one.is_outbound),
            None => Key::Anonymous(ip(one), one.set_aside),
        };

        // The list is in the order of admission.
        let group = groups.entry(key).or_insert(Group {
            oldest: one,
            count: 0,
            has_other_addresses: false,
        });
        group.count += 1;
        group.has_other_addresses |= ip(one) != ip(group.oldest);
    }

    let mut groups: Vec<_> = groups.into_values().collect();
    groups.sort_by_cached_key(|&Group { oldest, count, .. }| {
        let tone = Tone::of_standing(oldest.standing);
        (tone, oldest.expires, Reverse(count), oldest.address)
    });
    groups
}

fn row(page: &mut String, group: &Group<'_>, now: Timestamp) {
    let one = group.oldest;
    let (name, note) = match (&one.peer, one.set_aside) {
        (Some(peer), _) => (
            peer.certificate().to_string(),
            peer.quad_id().map(kind).unwrap_or_default(),
        ),
        (None, Some(reason)) => (
            "anonymous".into(),
            format!("its certificate is ignored: {reason}"),
        ),
        (None, None) => ("anonymous".into(), "no certificate".into()),
    };
    let roles = one.peer.as_ref().and_then(Peer::quad_id).map(roles);
    html!(
        page,
        "<tr><th scope='row' class='name'><bdi>{}</bdi><small>{}</small><td class='roles'><bdi>{}</bdi>\
         <td><span class='badge {}'>{}</span>",
        clip(&name),
        clip(&note),
        clip(&roles.unwrap_or_default()),
        Tone::of_standing(one.standing),
        one.standing,
    );

    match one.expires {
        Some(time) if time.days_after(now) < SOON_DAYS => {
            html!(
                page,
                "<td title='{}'><span class='badge warn'>{}</span>",
                time,
                relative(time, now)
            );
        }
        Some(time) => html!(page, "<td title='{}'>{}", time, relative(time, now)),
        None => html!(page, "<td>"),
    }

    html!(
        page,
        "<td>{} {}{}<td class='figure'>{}<td class='figure' title='{}'>{}",
        if one.is_outbound { "to" } else { "from" },
        ip(one).map(|ip| ip.to_string()).unwrap_or_default(),
        if group.has_other_addresses {
            " and others"
        } else {
            ""
        },
        group.count,
        one.since,
        relative(one.since, now),
    );
}

fn ip(connection: &OpenConnection) -> Option<IpAddr> {
    connection.address.map(|address| address.ip())
}

fn searchable(one: &OpenConnection) -> String {
    let peer = one.peer.as_ref().map(Peer::to_string).unwrap_or_default();
    let address = one
        .address
        .map(|address| address.to_string())
        .unwrap_or_default();
    format!(
        "{peer} {address} {} {}",
        one.standing,
        one.set_aside.unwrap_or_default()
    )
}
