//! Keeping a non-member from choosing where the upstream sends its requests.
//!
//! A proxy behind us obeys `Route`, the Request-URI and its `maddr`. A stranger's request keeps
//! only what a route lets anyone call, or what the local side itself gave it for that dialog.
//! Anything else is replaced and not refused, so that no call fails over how it spelt a URI.

use std::hash::{BuildHasher, RandomState};

use parking_lot::Mutex;
use percent_encoding::percent_decode_str;

use crate::message::uri::uri_in;
use crate::message::{Builder, Entry, Headers, Method, Request, Response};
use crate::recent::Recent;
use crate::router::Router;

/// Leads nowhere (RFC 2606). A user agent still finds the dialog by its Call-ID and tags.
const NOWHERE: &str = "sip:unknown@unknown.invalid";
const CALLERS_MARK: &[u8] = b";ng911-caller";
const MAX_PATH_BYTES: usize = 4096;

/// The way from us to the local end of a dialog.
#[derive(Clone, Default)]
pub(super) struct Path {
    /// Nearest first.
    pub(super) routes: Option<Vec<String>>,
    pub(super) target: Option<String>,
}

impl Path {
    /// What a request from the local side tells the peer.
    pub(super) fn of_request(request: &Request) -> Self {
        let headers = request.headers();
        let sets_routes = request.opens_dialog() || *request.method() == Method::NOTIFY;
        Self {
            routes: sets_routes.then(|| uris(headers, "Record-Route").collect()),
            target: contact(headers, request.method()),
        }
    }

    /// What a response from the local side tells the peer. If it opens a dialog, the first
    /// `local_entries` of its `Record-Route` are the local side's. The rest echo the request.
    pub(super) fn of_response(response: &Response, local_entries: Option<usize>) -> Self {
        let headers = response.headers();
        let (Some((_, method)), 101..300) = (headers.cseq(), response.status().as_u16()) else {
            return Self::default();
        };

        let routes = local_entries.map(|count| {
            let mut routes: Vec<_> = uris(headers, "Record-Route").take(count).collect();
            routes.reverse();
            routes
        });
        let target = contact(headers, &method);
        Self { routes, target }
    }

    /// Where a peer's request asks to go, after its first `consumed` routes.
    pub(super) fn asked_by(request: &Request, consumed: usize) -> Self {
        Self {
            routes: Some(uris(request.headers(), "Route").skip(consumed).collect()),
            target: Some(request.uri().to_owned()),
        }
    }

    /// Its own parts, and those of `other` where it has none.
    pub(super) fn or(self, other: Self) -> Self {
        Self {
            routes: self.routes.or(other.routes),
            target: self.target.or(other.target),
        }
    }

    fn size(&self) -> usize {
        self.routes
            .iter()
            .flatten()
            .chain(&self.target)
            .map(String::len)
            .sum()
    }
}

/// The paths that non-members have been given, by Call-ID and the local side's tag.
pub(super) struct Paths {
    known: Mutex<Recent<u64, Path>>,
    secret: RandomState,
}

impl Paths {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            known: Mutex::new(Recent::new(capacity)),
            secret: RandomState::new(),
        }
    }

    pub(super) fn note_request(&self, request: &Request) {
        let key = self.key(request.headers(), request.headers().from_tag());
        let Path { routes, target } = Path::of_request(request);

        // A dialog's routes are set once.
        self.update(key, |known| Path {
            routes: known.routes.or(routes),
            target: target.or(known.target),
        });
    }

    /// See [`Path::of_response`].
    pub(super) fn note_response(&self, response: &Response, local_entries: Option<usize>) {
        let (headers, status) = (response.headers(), response.status());
        let key = self.key(headers, headers.to_tag());

        let has_failed = local_entries.is_some() && status.is_final() && !status.is_success();
        if has_failed || ends_call(response) {
            self.known.lock().remove(key);
            return;
        }
        let told = Path::of_response(response, local_entries);
        self.update(key, |known| told.or(known));
    }

    pub(super) fn note_peers_response(&self, response: &Response) {
        if ends_call(response) {
            let headers = response.headers();
            self.known
                .lock()
                .remove(self.key(headers, headers.from_tag()));
        }
    }

    /// The path of the dialog that a peer's request is in, as far as it is known.
    pub(super) fn of(&self, request: &Request) -> Path {
        let Some(tag) = request.headers().to_tag() else {
            return Path::default();
        };
        let key = self.key(request.headers(), Some(tag));
        self.known.lock().get(key).cloned().unwrap_or_default()
    }

    fn update(&self, key: u64, change: impl FnOnce(Path) -> Path) {
        let mut known = self.known.lock();
        let path = change(known.remove(key).unwrap_or_default());
        if (1..=MAX_PATH_BYTES).contains(&path.size()) {
            known.insert(key, path);
        }
    }

    fn key(&self, headers: &Headers, local_tag: Option<&str>) -> u64 {
        self.secret.hash_one((headers.raw("Call-ID"), local_tag))
    }
}

/// Gives `edited`, a copy of a non-member's `request`, no routes or target but those `allowed`.
pub(super) fn confine(
    edited: Builder<Request>,
    request: &Request,
    allowed: Path,
    router: &Router,
) -> Builder<Request> {
    let mut edited = edited.remove("Route");
    // With none, the request is for the upstream itself, as the ACK for a refusal is.
    if request.headers().raw("Route").is_some() {
        for route in allowed.routes.iter().flatten().rev() {
            edited = edited.push_entry("Route", format_args!("<{route}>"));
        }
    }

    let has_passed_routes = !request.is_in_dialog() && !request.method().starts_nothing();
    let uri = match &allowed.target {
        Some(target) if target == request.uri() => return edited,
        _ if has_passed_routes || router.lets_anyone_call(request.uri()) => {
            without_detours(request.uri())
        }
        Some(target) => target.clone(),
        None => NOWHERE.to_owned(),
    };
    match uri == request.uri() {
        true => edited,
        false => edited.uri(uri),
    }
}

/// Marks a non-member's `Record-Route` entries. A relay has no entry of its own to show, in a
/// response, where the local side's end and the caller's begin.
pub(super) fn mark_record_routes(edited: Builder<Request>, request: &Request) -> Builder<Request> {
    let mut entries = request.headers().entries("Record-Route");
    edited.edit_entries("Record-Route", |_| match entries.next() {
        Some(entry) => Entry::Replace([entry, CALLERS_MARK].concat()),
        None => Entry::Remove,
    })
}

/// How many `Record-Route` entries stand above the first that is marked.
pub(super) fn count_unmarked(response: &Response) -> usize {
    let entries = response.headers().entries("Record-Route");
    entries
        .take_while(|entry| memchr::memmem::find(entry, CALLERS_MARK).is_none())
        .count()
}

/// Leaves out `maddr`, and any headers, which a Request-URI must not have (RFC 3261 section 19.1.1).
fn without_detours(uri: &str) -> String {
    let (user, rest) = uri.split_at(uri.find('@').unwrap_or(0));
    let mut parts = rest.split('?').next().unwrap_or_default().split(';');

    let mut kept = [user, parts.next().unwrap_or_default()].concat();
    for parameter in parts {
        let name = percent_decode_str(parameter.split('=').next().unwrap_or_default());
        if !name.map(|byte| byte.to_ascii_lowercase()).eq(*b"maddr") {
            kept.extend([";", parameter]);
        }
    }
    kept
}

/// One for each entry, so that they can be counted.
fn uris<'a>(headers: &'a Headers, name: &'a str) -> impl Iterator<Item = String> {
    headers
        .entries(name)
        .map(|entry| uri_in(entry).unwrap_or(NOWHERE).to_owned())
}

fn contact(headers: &Headers, method: &Method) -> Option<String> {
    let sets_target =
        method.starts_dialog() || *method == Method::UPDATE || *method == Method::NOTIFY;
    uris(headers, "Contact").next().filter(|_| sets_target)
}

fn ends_call(response: &Response) -> bool {
    let is_to_bye = matches!(response.headers().cseq(), Some((_, method)) if method == Method::BYE);
    is_to_bye && response.status().is_success()
}
