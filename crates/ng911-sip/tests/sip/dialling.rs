use crate::support::*;

async fn refusal(names: &[&str], domain: &str, role: Role) -> Option<&'static str> {
    let pki = TestPki::new().unwrap();
    let spec = Spec::element("psap.test", [Role::PSAP]).names(names.iter().copied());
    let acceptor = pki
        .tls(&pki.issue(spec).unwrap())
        .unwrap()
        .build()
        .unwrap()
        .acceptor();
    let (listener, address) = bind().await;
    let nothing = service_fn(async |_| Ok::<_, Infallible>(None));
    tokio::spawn(serve(listener, acceptor, nothing).into_future());
    let connector = pki.element([Role::ESRP]).unwrap().connector();
    let connector = connector.require(Requirement::any_role([role]));
    let outcome = Endpoint::new().dial(&connector, domain, address).await;
    outcome
        .err()
        .map(|error| error.refusal().unwrap().reason().code())
}

#[tokio::test]
async fn a_server_is_known_by_its_sip_uris_and_only_then_by_its_dns_names() {
    for (names, expected) in [
        (&["sip:psap.test"][..], None),
        (&["psap.test"], None),
        (&["sip:user@other.test", "psap.test"], None),
        (&["sip:other.test", "psap.test"], Some("wrong_name")),
        (&["sip:user@psap.test"], Some("wrong_name")),
        (&["*.test"], Some("wrong_name")),
    ] {
        assert_eq!(
            refusal(names, "psap.test", Role::PSAP).await,
            expected,
            "{names:?}"
        );
    }
}

#[tokio::test]
async fn a_server_without_the_role_is_refused() {
    assert_eq!(
        refusal(&["psap.test"], "psap.test", Role::ECRF).await,
        Some("requirement")
    );
}

#[tokio::test]
async fn serving_with_no_identity_fails_at_once() {
    let pki = ng911_testkit::TestPki::new().unwrap();
    let acceptor = pki.trust().unwrap().build().unwrap().acceptor();
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let silent = ng911_sip::service_fn(async |_| Ok::<_, std::io::Error>(None));

    let serving = ng911_sip::serve(listener, acceptor, silent).into_future();
    let error = ng911_testkit::soon(serving).await.unwrap_err();
    assert!(error.to_string().starts_with("no identity"), "{error}");
}
