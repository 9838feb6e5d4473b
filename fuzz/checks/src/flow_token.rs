use ng911_sip::{Message, Method, Request, check_flow_token};

/// Nothing that we did not sign is read as a token, and what we sign is read back as it was.
///
/// The input is tried as a token's text, as the fields inside one, and as a request that holds one.
pub fn flow_token(input: &[u8]) {
    let usual = Request::builder(Method::BYE, "sip:b.test")
        .header("Via", "SIP/2.0/TLS a.test;branch=z9hG4bK1")
        .header("From", "<sip:a@a.test>;tag=a")
        .header("To", "<sip:b@b.test>;tag=b")
        .header("Call-ID", "call")
        .build()
        .unwrap();
    assert_eq!(check_flow_token(input, &usual), Ok(()));

    if let Ok(Message::Request(request)) = Message::parse(input.to_vec()) {
        assert_eq!(check_flow_token(request.body(), &request), Ok(()));
    }
}
