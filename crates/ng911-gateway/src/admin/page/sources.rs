//! Each CA's OCSP responders and CRLs.

use ng911_tls::monitor::{CaSources, SourceHealth};
use ng911_tls::pki::Timestamp;

use super::html::{Tone, counted, html, relative};
use super::tile::Tile;
use crate::admin::recent::clip;

const MAX_CAS: usize = 50;

pub(super) fn tile(page: &mut String, cas: &[CaSources], now: Timestamp) {
    let sources = || cas.iter().flat_map(|ca| &ca.sources);
    let is_faulty = |source: &&SourceHealth| state(source, now).1 <= Tone::Warn;
    let (all, faulty) = (sources().count(), sources().filter(is_faulty).count());

    let (tone, figure) = match (all, faulty) {
        (0, _) => (Tone::Warn, "none".into()),
        (_, 0) => (Tone::Good, "no errors".into()),
        _ => (Tone::Warn, format!("{faulty} failing")),
    };
    let tile = Tile {
        section: "sources",
        title: "OCSP and CRLs",
        tone,
        figure: &figure,
        note: &format!("{} of {}", counted(all, "source"), counted(cas.len(), "CA")),
    };
    tile.write(page);
}

pub(super) fn section(page: &mut String, cas: &[CaSources], now: Timestamp) {
    html!(
        page,
        "<section id='sources'><h2>Sources of status</h2><div class='scroll' tabindex='0'><table><thead><tr>\
         <th>CA<th>State<th>Source, and its last error<th class='figure'>Evidence issued\
         <th class='figure'>Runs out</thead>"
    );

    let mut worst_first: Vec<_> = cas.iter().collect();
    worst_first.sort_by_key(|ca| ca.sources.iter().map(|source| state(source, now).1).min());
    for ca in worst_first.into_iter().take(MAX_CAS) {
        rows(page, ca, now);
    }
    html!(page, "</table></div>");

    if cas.len() > MAX_CAS {
        html!(
            page,
            "<p class='none'>These are {} of {} CAs, the worst first.</p>",
            MAX_CAS,
            cas.len()
        );
    }
    html!(page, "</section>");
}

fn rows(page: &mut String, ca: &CaSources, now: Timestamp) {
    html!(
        page,
        "<tbody><tr><th scope='rowgroup' rowspan='{}' class='name'><bdi>{}</bdi><small>{}</small>",
        ca.sources.len().max(1),
        clip(&ca.ca),
        clip(&ca.problems.join("; ")),
    );
    if ca.sources.is_empty() {
        html!(
            page,
            "<td><span class='badge warn'>no source</span><td colspan='3'>Its certificates name no \
             URL that is fetched, and no CRL file is from it."
        );
    }

    for (index, source) in ca.sources.iter().enumerate() {
        if index > 0 {
            html!(page, "<tr>");
        }
        let (word, tone) = state(source, now);
        html!(
            page,
            "<td><span class='badge {}'>{}</span><td class='why'><bdi>{}</bdi>",
            tone,
            word,
            clip(&source.source)
        );

        if let Some(error) = &source.last_error {
            html!(page, "<p class='error'><bdi>{}</bdi></p>", clip(error));
        }
        match source.evidence {
            Some((issued, expires)) => html!(
                page,
                "<td class='figure' title='{}'>{}<td class='figure' title='{}'>{}",
                issued,
                relative(issued, now),
                expires,
                relative(expires, now),
            ),
            None => html!(page, "<td class='figure'>none yet<td>"),
        }
    }
    html!(page, "</tbody>");
}

fn state(source: &SourceHealth, now: Timestamp) -> (&'static str, Tone) {
    match (&source.last_error, source.evidence) {
        (Some(_), _) => ("failing", Tone::Bad),
        (None, Some((_, expires))) if expires <= now => ("out of date", Tone::Warn),
        (None, Some(_)) => ("current", Tone::Good),
        (None, None) => ("no error", Tone::Plain),
    }
}
