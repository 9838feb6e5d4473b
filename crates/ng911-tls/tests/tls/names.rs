//! What a client checks of a server beyond its path.

use ng911_tls::pki::NameRule;

use crate::support::*;

#[tokio::test]
async fn the_name_must_be_in_the_certificate() {
    use {NameRule::*, Profile::*};
    let pki = TestPki::new().unwrap();
    let (ok, wrong) = ("confirmed", "wrong_name");
    for (names, dialled, rule, profile, expected) in [
        (&["a.test", "b.test"][..], "B.test.", Https, Pca, ok),
        (&["a.test"], "b.test", Https, Pca, wrong),
        (&["*.state.test"], "esrp.state.test", Https, Pca, wrong),
        (&["*.state.test"], "esrp.state.test", Sip, Lab, wrong),
        (&["127.0.0.1"], "127.0.0.1", Https, Pca, ok),
        (&["localhost"], "127.0.0.1", Https, Pca, wrong),
        (&["127.0.0.2"], "127.0.0.1", Https, Pca, wrong),
        (&[], "127.0.0.1", Https, Lab, wrong),
        (&[], "esrp.state.test", Https, Pca, wrong),
        (&[], "esrp.state.test", Https, Lab, ok),
        (&[], "other.state.test", Https, Lab, wrong),
        (&["a.test"], "esrp.state.test", Https, Lab, wrong),
        (
            &["SIP:a.test;transport=tls", "b.test"],
            "a.test",
            Sip,
            Pca,
            ok,
        ),
        (&["sip:a.test", "b.test"], "b.test", Sip, Pca, wrong),
        (&["sip:a.test", "b.test"], "a.test", Https, Pca, wrong),
        (&["sip:user@a.test", "b.test"], "a.test", Sip, Pca, wrong),
        (&["sip:user@a.test", "b.test"], "b.test", Sip, Pca, ok),
        (&["sips:a.test"], "a.test", Sip, Pca, wrong),
    ] {
        let server = holder(&pki, &pki.issue(esrp().names(names.to_vec())).unwrap()).acceptor();
        for version in VERSIONS {
            let client = judge(&pki)
                .profile(profile)
                .tls_versions(&[version])
                .build()
                .unwrap();
            let (ours, _) = connect_to(dialled, &client.connector().name_rule(rule), &server).await;
            assert_eq!(summary(&ours), expected, "{dialled} against {names:?}");
        }
    }
}

#[tokio::test]
async fn a_server_without_the_role_never_completes_the_handshake() {
    let pki = TestPki::new().unwrap();
    let server = pki.element([Role::LIS]).unwrap().acceptor();
    for version in VERSIONS {
        let client = judge(&pki)
            .tls_versions(&[version])
            .build()
            .unwrap()
            .connector();
        let needing = |role| client.clone().require(Requirement::any_role([role]));
        assert_eq!(
            summary(&connect(&needing(Role::LIS), &server).await.0),
            "confirmed"
        );

        let (ours, theirs) = connect(&needing(Role::PSAP), &server).await;
        let denial = Reason::Requirement(Denial::Role(vec![Role::PSAP]));
        assert_eq!(*ours.unwrap_err().refusal().unwrap().reason(), denial);
        assert!(matches!(
            theirs,
            Err(HandshakeError::RefusedByPeer(
                AlertDescription::AccessDenied
            ))
        ));
    }
}

#[tokio::test]
async fn an_outside_root_gives_no_membership_and_no_role() {
    let pki = standard_pki(&["foreign", "esrp"]);
    let web_root = pki.get("foreign-root").unwrap().certificate().clone();
    let outsider = holder(&pki, &pki.get("foreign").unwrap());
    let judge = judge(&pki).web_roots(true);
    assert_eq!(
        summary(
            &attempt(&judge.clone().build().unwrap(), &outsider, Purpose::Client)
                .await
                .0
        ),
        "untrusted_root"
    );

    let judge = judge.outside_anchors([web_root]).build().unwrap();
    let (stream, _far) = link(&judge, &outsider, Purpose::Client).await;
    let peer = stream.peer().unwrap();
    assert_eq!((peer.is_member(), peer.quad_id()), (false, None));
    assert_eq!(
        peer.check(&Requirement::any_role([Role::ESRP])),
        Err(Denial::NotMember)
    );
    assert_eq!(peer.check(&Requirement::anyone()), Ok(()));
    assert_eq!(pki.requests(Channel::Ocsp, "foreign"), 0);

    assert_eq!(
        summary(&connect(&judge.connector(), &outsider.acceptor()).await.0),
        "requirement"
    );
    let lenient = judge.connector().require(Requirement::anyone());
    assert_eq!(
        summary(&connect(&lenient, &outsider.acceptor()).await.0),
        "unchecked"
    );
    assert_eq!(
        summary(
            &connect_to("other.test", &lenient, &outsider.acceptor())
                .await
                .0
        ),
        "wrong_name"
    );
}

#[tokio::test]
async fn what_is_no_host_name_is_not_dialled() {
    let pki = TestPki::new().unwrap();
    let connector = judge(&pki).build().unwrap().connector();
    let error = connector
        .connect("psap.test:443", pki.address())
        .await
        .unwrap_err();
    assert!(
        error
            .to_string()
            .contains(r#""psap.test:443" is not a host name"#),
        "{error}"
    );
}

#[tokio::test]
async fn a_wildcard_names_only_an_outsider_and_only_on_https() {
    let (pki, web) = (TestPki::new().unwrap(), TestPki::new().unwrap());
    let server = holder(&pki, &web.issue(esrp().names(["*.web.test"])).unwrap()).acceptor();
    let judge = judge(&pki).outside_anchors([web.anchor().unwrap()]);
    let client = judge
        .build()
        .unwrap()
        .connector()
        .require(Requirement::anyone());

    for (rule, expected) in [
        (NameRule::Https, "unchecked"),
        (NameRule::Sip, "wrong_name"),
    ] {
        let (ours, _) = connect_to("maps.web.test", &client.clone().name_rule(rule), &server).await;
        assert_eq!(summary(&ours), expected);
    }
}

#[tokio::test]
async fn a_setting_takes_effect_on_a_connector_or_an_acceptor_that_has_been_used() {
    let pki = TestPki::new().unwrap();
    let server = holder(&pki, &pki.issue(esrp().names(["sip:a.test"])).unwrap()).acceptor();
    let client = judge(&pki).build().unwrap().connector().alpn(["h2"]);
    assert_eq!(
        summary(&connect_to("a.test", &client, &server).await.0),
        "wrong_name"
    );

    let (client, server) = (client.name_rule(NameRule::Sip), server.alpn(["h2"]));
    let (ours, _) = connect_to("a.test", &client, &server).await;
    assert_eq!(ours.unwrap().alpn_protocol(), Some(&b"h2"[..]));
}
