//! The `Keep-Alive` header, by which a server says when it will close an idle connection.

use std::time::Duration;

use http::HeaderMap;

/// A request that is sent just before the server's timeout would cross its close.
const MARGIN: Duration = Duration::from_secs(1);

/// How long the connection of a response with these headers can safely stay idle, if they say.
pub(crate) fn idle_time(headers: &HeaderMap) -> Option<Duration> {
    let value = headers.get("keep-alive")?.to_str().ok()?;
    let seconds = value.split(',').find_map(|parameter| {
        let (name, seconds) = parameter.split_once('=')?;
        name.trim()
            .eq_ignore_ascii_case("timeout")
            .then_some(seconds)
    })?;

    let timeout = Duration::from_secs(seconds.trim_matches([' ', '"']).parse().ok()?);
    Some(timeout - MARGIN.min(timeout / 2))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_timeout_is_read_with_a_margin() {
        for (value, milliseconds) in [
            ("timeout=5, max=100", Some(4000)),
            ("max=100, Timeout = \"2\"", Some(1000)),
            ("timeout=1", Some(500)),
            ("timeout=0", Some(0)),
            ("timeout=-1", None),
            ("timeout=99999999999999999999999", None),
            ("max=100", None),
        ] {
            let name = http::HeaderName::from_static("keep-alive");
            let headers = HeaderMap::from_iter([(name, http::HeaderValue::from_static(value))]);
            let expected = milliseconds.map(Duration::from_millis);
            assert_eq!(idle_time(&headers), expected, "{value}");
        }
    }
}
