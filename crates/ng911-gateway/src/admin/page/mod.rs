//! The status page. It runs no script, loads nothing, and has a bounded number of rows.

use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::HeaderValue;
use ng911_tls::pki::{Fingerprint, Timestamp};

use super::recent;
use crate::context::{Common, Loaded};

mod connections;
mod html;
mod incidents;
mod own;
mod sources;
mod tile;
mod view;

use html::{Tone, html};
pub(super) use view::View;

const STYLE: &str = include_str!("style.css");
const MAX_WARNINGS: usize = 10;
const MAX_LINES_OF_ROUTES: usize = 500;

/// Allows the page its own style and its own form, and nothing else.
pub(super) fn security_policy() -> HeaderValue {
    static POLICY: LazyLock<HeaderValue> = LazyLock::new(|| {
        let digest = STANDARD.encode(Fingerprint::of(STYLE.as_bytes()).as_bytes());
        let policy = format!(
            "default-src 'none'; style-src 'sha256-{digest}'; form-action 'self'; \
             base-uri 'none'; frame-ancestors 'none'"
        );
        HeaderValue::try_from(policy).unwrap_or(HeaderValue::from_static("default-src 'none'"))
    });
    POLICY.clone()
}

pub(super) fn render(common: &Common, view: &View) -> String {
    let (tls, now) = (&common.tls, common.tls.now());
    let loaded = common.loaded.lock().clone();
    let (rows, open, cas) = (recent::rows(), tls.connections(), tls.status_sources());
    let own = own::Own::of(tls);

    let mut page = String::new();
    head(&mut page, &own.name(), view, now);
    notices(&mut page, common, &loaded);

    html!(page, "<nav>");
    incidents::tiles(&mut page, &rows, now);
    connections::tile(&mut page, &open);
    sources::tile(&mut page, &cas, now);
    own.tile(&mut page, now);
    html!(page, "</nav>");

    incidents::section(&mut page, &rows, view, now);
    connections::section(&mut page, &open, view, now);
    sources::section(&mut page, &cas, now);
    own.section(&mut page, now);
    routes(&mut page, &loaded.description);

    html!(
        page,
        "</main><footer>ng911 {} · <a href='peers'>peers</a> · <a href='metrics'>metrics</a> · \
         <a href='health'>health</a></footer></body></html>",
        env!("CARGO_PKG_VERSION"),
    );
    page
}

fn head(page: &mut String, name: &str, view: &View, now: Timestamp) {
    html!(
        page,
        "<!doctype html><html lang='en'><head><meta charset='utf-8'><title>{} · ng911 gateway</title>\
         <meta name='viewport' content='width=device-width, initial-scale=1'>",
        name,
    );
    if view.is_live {
        html!(page, "<meta http-equiv='refresh' content='5'>");
    }
    page.extend(["<style>", STYLE, "</style>"]);

    html!(
        page,
        "</head><body><header><div><h1>{}</h1><small>ng911 gateway, as of {}</small></div>\
         <form><input type='search' name='q' value='{}' aria-label='Filter' \
         placeholder='Name, role, address or reason'>\
         <label><input type='checkbox' name='live' {}> Refresh every 5 s</label>\
         <button>Show</button></form></header><main>",
        name,
        now,
        view.filter,
        if view.is_live { "checked" } else { "" },
    );
}

fn notices(page: &mut String, common: &Common, loaded: &Loaded) {
    let mut notice = |tone: Tone, title: &str, text: &str| {
        html!(
            page,
            "<p class='notice {}'><b>{}</b> {}</p>",
            tone,
            title,
            text
        );
    };

    if common.stopping.is_cancelled() {
        notice(Tone::Warn, "Draining.", "No new connection is taken.");
    }
    if let Some(failure) = loaded
        .failure
        .clone()
        .or_else(|| common.tls.reload_failure())
    {
        notice(
            Tone::Bad,
            "The last reload failed, so the old settings stay.",
            &failure,
        );
    }

    let warnings = [common.tls.warnings(), loaded.warnings.clone()].concat();
    for warning in warnings.iter().take(MAX_WARNINGS) {
        notice(Tone::Warn, "Warning:", warning);
    }
    if warnings.len() > MAX_WARNINGS {
        notice(
            Tone::Warn,
            "There are more.",
            "`ng911 gateway --check` lists them all.",
        );
    }
}

fn routes(page: &mut String, description: &str) {
    html!(
        page,
        "<section id='routes'><h2>Listeners and routes</h2><pre>"
    );
    let mut lines = description.lines();
    for line in lines.by_ref().take(MAX_LINES_OF_ROUTES) {
        html!(page, "{}", line);
    }
    if lines.next().is_some() {
        html!(page, "… `ng911 gateway --check` lists the rest.");
    }
    html!(page, "</pre></section>");
}
