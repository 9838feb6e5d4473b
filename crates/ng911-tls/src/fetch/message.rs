//! What is asked of a URL, and what comes back.

use std::time::{Duration, SystemTime};

use bytes::Bytes;
use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use http::{Method, Response};

use super::error::FetchError;
use crate::url::Url;

/// One request, apart from the route that it takes.
#[derive(Clone)]
pub(crate) struct Query {
    pub(super) url: Url,
    /// An OCSP request, to be posted.
    pub(super) body: Option<Bytes>,
    validators: Option<Validators>,
    /// Whether caches must go back to the server, however fresh their copy.
    pub(super) bypasses_caches: bool,
}

impl Query {
    pub(crate) fn get(url: Url) -> Self {
        Self {
            url,
            body: None,
            validators: None,
            bypasses_caches: false,
        }
    }

    pub(crate) fn post(url: Url, ocsp_request: Bytes) -> Self {
        Self {
            body: Some(ocsp_request),
            ..Self::get(url)
        }
    }

    /// Asks for the body only if it differs from the copy that `validators` came with.
    pub(crate) fn unless_unchanged(self, validators: Validators) -> Self {
        Self {
            validators: Some(validators),
            ..self
        }
    }

    pub(super) fn method(&self) -> Method {
        match self.body {
            Some(_) => Method::POST,
            None => Method::GET,
        }
    }

    /// The validators that apply. Those of one URL mean nothing at another, and after a bad
    /// answer a date is not trusted, since a repaired file can have an older one.
    pub(super) fn validators(&self) -> Option<&Validators> {
        let validators = self.validators.as_ref()?;
        let is_trusted = !self.bypasses_caches || validators.etag.is_some();
        (validators.url == self.url && is_trusted).then_some(validators)
    }

    /// The fields for the server, and for caches, whose copy may be `max_age` old.
    pub(super) fn fields(&self, max_age: Duration) -> Vec<(HeaderName, Bytes)> {
        let mut fields = vec![
            (header::HOST, self.url.authority().to_owned().into()),
            (header::ACCEPT, "*/*".into()),
            // Without this, a server may use any coding (RFC 9110 section 12.5.3).
            (header::ACCEPT_ENCODING, "identity".into()),
            // RFC 9112 section 9.6.
            (header::CONNECTION, "close".into()),
        ];
        if self.body.is_some() {
            fields.push((header::CONTENT_TYPE, "application/ocsp-request".into()));
            return fields;
        }

        // Left alone, a cache keeps evidence for as long as it likes (RFC 9111 section 4.2.2).
        let directive = match self.bypasses_caches {
            true => "no-cache".into(),
            false => format!("max-age={}", max_age.as_secs()).into(),
        };
        fields.push((header::CACHE_CONTROL, directive));

        if let Some(validators) = self.validators() {
            let copy = |value: &HeaderValue| Bytes::copy_from_slice(value.as_bytes());
            if let Some(etag) = &validators.etag {
                fields.push((header::IF_NONE_MATCH, copy(etag)));
            }
            if let Some(date) = &validators.last_modified {
                fields.push((header::IF_MODIFIED_SINCE, copy(date)));
            }
        }
        fields
    }
}

/// A successful answer.
pub(crate) struct Reply {
    /// Empty if `is_unchanged`.
    pub(crate) body: Bytes,
    /// The server says that the copy which our validators came with is still its latest.
    pub(crate) is_unchanged: bool,
    pub(crate) validators: Option<Validators>,
    /// How long it has lain in a cache, if it came from one (RFC 9111 section 5.1).
    pub(super) age: Option<Duration>,
}

impl Reply {
    pub(super) fn new(url: &Url, headers: &HeaderMap, body: Bytes) -> Self {
        Self {
            body,
            is_unchanged: false,
            validators: Validators::of(url, headers),
            age: seconds(headers, header::AGE),
        }
    }
}

/// What a server needs to tell whether our copy is its latest (RFC 9110 section 8.8).
#[derive(Clone)]
pub(crate) struct Validators {
    url: Url,
    etag: Option<HeaderValue>,
    last_modified: Option<HeaderValue>,
}

impl Validators {
    fn of(url: &Url, headers: &HeaderMap) -> Option<Self> {
        // A file that was sent in the second in which it was written may change again in that
        // second, and keep its date (RFC 9110 section 8.8.2.2). Many entity tags are made from it.
        let modified = date(headers, header::LAST_MODIFIED);
        let sent = date(headers, header::DATE);
        if modified.is_some() && sent.is_some() && modified >= sent {
            return None;
        }

        let etag = headers.get(header::ETAG).cloned();
        let last_modified = match (modified, sent) {
            (Some(_), Some(_)) => headers.get(header::LAST_MODIFIED).cloned(),
            _ => None,
        };
        if etag.is_none() && last_modified.is_none() {
            return None;
        }

        Some(Self {
            url: url.clone(),
            etag,
            last_modified,
        })
    }
}

/// The error for a response whose status we have no use for.
pub(super) fn unwanted<B>(response: &Response<B>) -> FetchError {
    FetchError::Status {
        status: response.status(),
        retry_after: retry_after(response.headers()),
    }
}

/// RFC 9110 section 10.2.3. A date is taken by the server's own clock.
fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    if let Some(delay) = seconds(headers, header::RETRY_AFTER) {
        return Some(delay);
    }

    let (until, sent) = (
        date(headers, header::RETRY_AFTER)?,
        date(headers, header::DATE)?,
    );
    until.duration_since(sent).ok()
}

fn seconds(headers: &HeaderMap, name: HeaderName) -> Option<Duration> {
    let text = headers.get(name)?.to_str().ok()?;
    text.trim().parse().ok().map(Duration::from_secs)
}

fn date(headers: &HeaderMap, name: HeaderName) -> Option<SystemTime> {
    httpdate::parse_http_date(headers.get(name)?.to_str().ok()?).ok()
}
