use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::*;

const HEAD: &str = "MESSAGE urn:service:sos SIP/2.0\r\nv: SIP/2.0/TLS a.test;branch=z9hG4bK1\r\n\
                    f: <sip:a@a.test>;tag=a\r\nt: <sip:b@b.test>\r\ni: call\r\nCSEQ: 1 MESSAGE\r\n";

fn refusal(rest: &str) -> (String, Option<u16>) {
    let mut codec = Codec::default();
    let error = decode(&mut codec, [format!("{HEAD}{rest}").as_bytes()]).unwrap_err();
    (
        error.to_string(),
        codec.reply().map(|reply| reply.status().as_u16()),
    )
}

#[test]
fn content_length_may_be_compact_folded_padded_or_repeated_alike() {
    for length in [
        "l:2",
        "CONTENT-length \t: 0002 ",
        "Content-Length:\r\n 2",
        "l: 2\r\nl: 2",
    ] {
        let text = format!("{HEAD}{length}\r\n\r\nhi");
        assert_eq!(
            decode(&mut Codec::default(), [text.as_bytes()]).unwrap(),
            [text.as_bytes()]
        );
    }
}

#[test]
fn a_message_whose_end_is_in_doubt_gets_400() {
    for (rest, cause) in [
        ("\r\n", "Content-Length is missing"),
        (
            "l: 1\r\nContent-Length: 2\r\n\r\n",
            "Content-Length is given twice",
        ),
        ("l: -1\r\n\r\n", "Content-Length is not valid"),
        ("l: +1\r\n\r\n", "Content-Length is not valid"),
        ("l: 1 1\r\n\r\n", "Content-Length is not valid"),
        ("l:\r\n\r\n", "Content-Length is not valid"),
        ("X: a\nl: 0\r\n\r\n", "a CR or LF stands outside a line end"),
        (
            "X: a\rY: b\r\nl: 0\r\n\r\n",
            "a CR or LF stands outside a line end",
        ),
        (
            "no colon\r\nl: 0\r\n\r\n",
            "a header line has no valid name and colon",
        ),
        (
            "Content Length: 5\r\nl: 0\r\n\r\n",
            "a header line has no valid name and colon",
        ),
    ] {
        assert_eq!(refusal(rest), (cause.into(), Some(400)), "{rest:?}");
    }
}

#[test]
fn no_reply_is_made_for_what_is_not_an_answerable_request() {
    for text in [
        "GET / HTTP/1.1\r\nContent-Length: 0\r\n\r\n".to_owned(),
        "OPTIONS sip:a SIP/2.0\r\n\r\n".to_owned(),
        HEAD.replace("MESSAGE", "ACK") + "\r\n",
        HEAD.replace("MESSAGE urn:service:sos SIP/2.0", "SIP/2.0 200 OK") + "\r\n",
    ] {
        let mut codec = Codec::default();
        assert!(matches!(
            decode(&mut codec, [text.as_bytes()]),
            Err(FrameError::Malformed(_))
        ));
        assert!(codec.reply().is_none(), "{text}");
    }
}

#[test]
fn a_message_at_each_limit_passes_and_one_byte_more_gets_513() {
    let padded = |size: usize| format!("l: 0\r\nX: {}\r\n\r\n", "x".repeat(size - HEAD.len() - 13));
    let body = |size: usize| format!("l: {size}\r\n\r\n{}", "x".repeat(size));
    for rest in [padded(64 << 10), body(1 << 20)] {
        // Byte by byte, which would take hours if each byte began the search again.
        let text = format!("{HEAD}{rest}");
        assert_eq!(
            decode(&mut Codec::default(), text.as_bytes().chunks(1))
                .unwrap()
                .len(),
            1
        );
    }
    let headers = "the headers are over 65536 bytes (limit: header_bytes)";
    assert_eq!(
        refusal(&padded((64 << 10) + 1)),
        (headers.into(), Some(513))
    );
    let body = "the body is over 1048576 bytes (limit: body_bytes)";
    assert_eq!(refusal("l: 1048577\r\n\r\n"), (body.into(), Some(513)));
    assert_eq!(
        refusal(&format!("l: {}\r\n\r\n", "9".repeat(40))),
        (body.into(), Some(513))
    );
}

#[tokio::test(start_paused = true)]
async fn lone_crlfs_never_add_up_to_a_ping_but_a_split_ping_is_one() {
    let mut codec = Codec::default();
    for _ in 0..5 {
        assert!(decode(&mut codec, [&b"\r\n"[..]]).unwrap().is_empty());
        tokio::time::advance(Duration::from_millis(150)).await;
    }
    assert_eq!(
        decode(&mut codec, b"\r\n\r\n".chunks(1)).unwrap(),
        [b"ping"]
    );
    let text = format!("\r\n{HEAD}l: 0\r\n\r\n\r\n");
    assert_eq!(decode(&mut codec, [text.as_bytes()]).unwrap().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn two_pings_are_two_however_they_are_split() {
    let stream = b"\r\n\r\n\r\n\r\n";
    for first in 0..=stream.len() {
        for second in first..=stream.len() {
            let pieces = [&stream[..first], &stream[first..second], &stream[second..]];
            assert_eq!(
                decode(&mut Codec::default(), pieces).unwrap(),
                [b"ping"; 2],
                "{pieces:?}"
            );
        }
    }
}

fn message() -> impl Strategy<Value = Vec<u8>> {
    let header = (
        "X-[A-Za-z]{1,8}",
        "[ -~]{0,30}",
        prop::option::of("[ \t][ -~]{0,9}"),
    );
    let length = prop::sample::select(&["l", "L", "Content-Length", "content-LENGTH "]);
    let byte = prop_oneof![any::<u8>(), Just(b'\r'), Just(b'\n')];
    let parts = (
        prop::collection::vec(header, 0..6),
        length,
        prop::collection::vec(byte, 0..200),
    );
    parts.prop_map(|(headers, length, body)| {
        let mut text = HEAD.to_owned();
        for (name, value, fold) in headers {
            text += &format!(
                "{name}:{value}\r\n{}",
                fold.map(|f| f + "\r\n").unwrap_or_default()
            );
        }
        [
            format!("{text}{length}: {}\r\n\r\n", body.len()).into_bytes(),
            body,
        ]
        .concat()
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(5061),
        failure_persistence: None,
        ..ProptestConfig::with_cases(400)
    })]

    #[test]
    fn any_split_of_any_stream_gives_back_its_messages(
        parts in prop::collection::vec((message(), "(\r\n|\n)?"), 1..5),
        size in 1..300_usize,
    ) {
        let stream: Vec<u8> = parts.iter().flat_map(|(m, gap)| [m, gap.as_bytes()].concat()).collect();
        let messages: Vec<_> = parts.into_iter().map(|(message, _)| message).collect();
        prop_assert_eq!(decode(&mut Codec::default(), stream.chunks(size)).unwrap(), messages);
    }

    #[test]
    fn a_damaged_stream_has_the_same_outcome_however_it_is_split(
        mut stream in message(),
        damage in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..4),
    ) {
        for (index, byte) in damage {
            *index.get_mut(&mut stream) = byte;
        }
        let outcome = |size| {
            let frames = decode(&mut Codec::default(), stream.chunks(size)).ok()?;
            Some(frames.into_iter().filter(|frame| frame != b"ping").collect::<Vec<_>>())
        };
        prop_assert_eq!(outcome(1), outcome(stream.len()));
    }
}

/// The replies to `stream`, and the messages that are read from it. `None` if the link must close.
fn survive(limits: &Limits, stream: &str, piece: usize) -> Option<(Vec<u16>, usize)> {
    use tokio_util::codec::Decoder;

    let (mut codec, mut buffer) = (Codec::new(limits), bytes::BytesMut::new());
    let (mut replies, mut messages) = (Vec::new(), 0);
    for chunk in stream.as_bytes().chunks(piece) {
        buffer.extend_from_slice(chunk);
        loop {
            match codec.decode(&mut buffer) {
                Ok(Some(_)) => messages += 1,
                Ok(None) => break,
                Err(_) if !codec.can_continue() => return None,
                Err(_) => replies.extend(codec.reply().map(|reply| reply.status().as_u16())),
            }
        }
        assert!(buffer.len() <= limits.header_bytes + limits.body_bytes);
    }
    Some((replies, messages))
}

#[test]
fn a_bad_message_is_skipped_if_every_parser_would_find_the_same_end() {
    let mut limits = Limits::default();
    (limits.header_bytes, limits.body_bytes, limits.skip_bytes) = (400, 200, 2000);

    // The body is a request, which must never be read as one.
    let good = format!("{HEAD}l: 0\r\n\r\n");
    let (length, padding) = (good.len(), "x".repeat(1000));
    let with = |lines: &str| format!("{HEAD}{lines}\r\n\r\n{good}");
    let starting =
        |line| with(&format!("l: {length}")).replacen("MESSAGE urn:service:sos SIP/2.0", line, 1);

    for (bad, replies) in [
        (with(&format!("no colon\r\nl: {length}")), Some(vec![400])),
        (with(&format!("l: {length}\r\nX: a\nb")), Some(vec![400])),
        (with(&format!("X: a\rb\r\nl: {length}")), Some(vec![400])),
        (
            with(&format!("X: {padding}\r\nl: {length}")),
            Some(vec![513]),
        ),
        (
            with(&format!("l: {}", length + 1000)) + &padding,
            Some(vec![513]),
        ),
        (starting("MESSAGE urn:service:sos SIP/7.0"), Some(vec![505])),
        (starting("MESSAGE <sip:a b> SIP/2.0"), Some(vec![400])),
        (starting("SIP/2.0 4294967301 Big"), Some(vec![])),
        (starting("POST / HTTP/1.1"), None),
        (with("no colon"), None),
        (with(&format!("Content Length: {length}\r\nl: 0")), None),
        (with(&format!("Content-Length {length}\r\nl: 0")), None),
        (with(&format!("X: a\nl: {length}")), None),
        (with(&format!("X: a\rl: {length}\r\nl: 0")), None),
        (with(&format!("no colon\r\nl: 0\r\n {length}")), None),
        (with(&format!("l: 0\r\nX: {padding}\r\nl: {length}")), None),
        (with("l: 0\r\nX: a\n\nY: b"), None),
        (with("l: 0\r\nX: a\r\rY: b"), None),
        (with("l: 2000"), None),
        (with(&format!("l: {length}\r\nX: {padding}{padding}")), None),
    ] {
        for piece in [1, 7, usize::MAX] {
            let expected = replies.clone().map(|replies| (replies, 1));
            assert_eq!(
                survive(&limits, &format!("{bad}{good}"), piece),
                expected,
                "{bad:?}"
            );
        }
    }
}
