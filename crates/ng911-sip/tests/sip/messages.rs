use crate::support::*;

fn parse(headers: &str) -> Request {
    match Message::parse(format!("INVITE sip:b SIP/2.0\r\n{headers}l: 0\r\n\r\n")).unwrap() {
        Message::Request(request) => request,
        Message::Response(_) => panic!("a response"),
    }
}

#[test]
fn a_tag_is_a_header_parameter_and_nothing_that_looks_like_one() {
    for (to, tag) in [
        ("<sip:b>;tag=x", Some("x")),
        ("sip:b ;\r\n TAG = x ;other", Some("x")),
        (r#""a\";tag=no" <sip:b;tag=no>;tag=x"#, Some("x")),
        ("<sip:b;tag=no>", None),
        (r#"";tag=no" <sip:b>"#, None),
        ("<sip:b>;xtag=no", None),
    ] {
        assert_eq!(
            parse(&format!("t: {to}\r\n")).headers().to_tag(),
            tag,
            "{to}"
        );
    }
}

#[test]
fn an_edit_keeps_the_bytes_of_what_it_leaves() {
    let request = parse("V :  one\r\nX-Gone: a\r\n b\r\nx-kept:\r\n\tfolded\r\n");
    assert_eq!(request.headers().get("X-Kept").unwrap(), "folded");
    let edited = request
        .edit()
        .remove("x-gone")
        .prepend("Via", "zero")
        .uri("sip:c")
        .build()
        .unwrap();
    let expected =
        "INVITE sip:c SIP/2.0\r\nVia: zero\r\nV :  one\r\nx-kept:\r\n\tfolded\r\nl: 0\r\n\r\n";
    assert_eq!(edited.as_bytes(), expected);
    assert_eq!(
        edited.headers().get_all("v").collect::<Vec<_>>(),
        ["zero", "one"]
    );

    let with_body = request
        .edit()
        .body("application/sdp", &b"\0\r\n\r\n"[..])
        .build()
        .unwrap();
    assert_eq!(with_body.headers().get("l").unwrap(), "5");
    assert_eq!(with_body.body(), b"\0\r\n\r\n");
}

#[test]
fn a_builder_cannot_be_made_to_write_a_second_line() {
    let start = || Request::builder(Method::INVITE, "sip:b");
    assert!(start().header("X", "a").build().is_ok());
    assert_eq!(
        start().header("X", "a\r\nY: b").build().unwrap_err(),
        Malformed::LineEnd
    );
    assert_eq!(
        start().header("X: a", "b").build().unwrap_err(),
        Malformed::HeaderLine
    );
    assert_eq!(
        start().uri("sip:b c").build().unwrap_err(),
        Malformed::StartLine
    );
    assert_eq!(
        start().header("l", 5).build().unwrap_err(),
        Malformed::Length
    );
}

#[test]
fn responses_to_one_request_share_a_tag_and_trying_has_none() {
    let invite = request("INVITE", SOS)
        .edit()
        .header("Record-Route", "<sip:p;lr>")
        .build()
        .unwrap();
    let reply = |status| invite.reply(status).unwrap().headers().clone();
    assert_eq!(reply(StatusCode::TRYING).to_tag(), None);
    assert_eq!(
        reply(StatusCode::RINGING).to_tag().unwrap(),
        reply(StatusCode::OK).to_tag().unwrap()
    );
    assert_eq!(
        reply(StatusCode::OK).get("Record-Route").unwrap(),
        "<sip:p;lr>"
    );
    assert_eq!(reply(StatusCode::FORBIDDEN).get("Record-Route"), None);
}

#[test]
fn what_is_passed_on_ends_in_the_same_place_for_any_framer() {
    let text = |start: &str, length: &str| format!("{start} SIP/2.0\r\n{length}\r\n\r\nhi");
    assert_eq!(
        Message::parse(text("l :0", "l: 2")).unwrap_err(),
        Malformed::StartLine
    );
    for (length, passed_on) in [
        ("l :  2", "l :  2"),
        ("l:\r\n 2", "Content-Length: 2"),
        ("l: \x0c2", "Content-Length: 2"),
        ("l: 00000000000000000002", "Content-Length: 2"),
        ("l: 2\r\nl: 2", "Content-Length: 2"),
    ] {
        let Ok(Message::Request(request)) = Message::parse(text("l sip:a", length)) else {
            panic!()
        };
        assert_eq!(
            request.edit().build().unwrap().as_bytes(),
            text("l sip:a", passed_on).as_bytes()
        );
    }
}
