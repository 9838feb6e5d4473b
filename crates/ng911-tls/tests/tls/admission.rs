//! The table of admission checks: each refusal beside its good twin.

use ng911_tls::rustls::CipherSuite;

use crate::possession::signing_with;
use crate::support::*;

const EXTENDED_KEY_USAGE: &str = "2.5.29.37";
const POLICIES: &str = "2.5.29.32";
const BASIC_CONSTRAINTS: &str = "2.5.29.19";

/// Checks each leaf under the `pca` profile and then the `lab` profile.
async fn table(pki: &TestPki, rows: impl IntoIterator<Item = (Credential, &str, &str)>) {
    let judge = judge(pki);
    for (credential, pca, lab) in rows {
        expect_everywhere(pki, &judge, &credential, pca).await;
        expect_everywhere(pki, &judge.clone().profile(Profile::Lab), &credential, lab).await;
    }
}

fn under(pki: &TestPki, ca: Spec) -> Credential {
    pki.issue_under(pki.issue_under("root", ca).unwrap().name(), esrp())
        .unwrap()
}

#[tokio::test]
async fn the_standard_manifest_gets_what_it_says() {
    let manifest = Manifest::standard().unwrap();
    let pki = TestPki::options()
        .key_kind(KeyKind::P256)
        .build(&manifest)
        .unwrap();
    let judge = judge(&pki);
    for (name, refused) in manifest.subscribers().filter(|(name, _)| *name != "agent") {
        expect_everywhere(
            &pki,
            &judge,
            &pki.get(name).unwrap(),
            refused.unwrap_or("confirmed"),
        )
        .await;
    }
    // An agent has no host name, so it is only ever a client.
    assert_eq!(
        outcome(&pki, &judge.build().unwrap(), &pki.get("agent").unwrap()).await,
        "confirmed"
    );
}

#[tokio::test]
async fn leaves_by_profile() {
    let pki = TestPki::new().unwrap();
    let ok = "confirmed";
    let rows = [
        (esrp(), ok, ok),
        (esrp().flaw(Flaw::NoQuadId), "no_quad_id", ok),
        (esrp().flaw(Flaw::NoPolicy), "policy", ok),
        (esrp().flaw(Flaw::OtherPolicy), "policy", ok),
        (
            esrp().flaw(Flaw::TwoQuadIds),
            "malformed_quad_id",
            "malformed_quad_id",
        ),
        (
            esrp().quad_id("elementId/a\n/ESRP"),
            "malformed_quad_id",
            "malformed_quad_id",
        ),
        (esrp().flaw(Flaw::CaQuadId), "ca_quad_id", "ca_quad_id"),
        (
            esrp().flaw(Flaw::NoDigitalSignature),
            "key_usage",
            "key_usage",
        ),
        (esrp().key_usage([]), ok, ok),
        (esrp().without_extension(EXTENDED_KEY_USAGE), ok, ok),
        (
            Spec::new(Kind::Signing, "a.test"),
            "wrong_purpose",
            "wrong_purpose",
        ),
        (esrp().flaw(Flaw::Version1), "version", "version"),
        (ica(), "ca_as_leaf", "ca_as_leaf"),
        (
            esrp().extension("2.5.29.30", false, [0x30, 0, 0]),
            "invalid_path",
            "invalid_path",
        ),
        (esrp().key_kind(KeyKind::Rsa2048), ok, ok),
        (esrp().key_kind(KeyKind::P384), ok, ok),
        (esrp().key_kind(KeyKind::P521), ok, ok),
        (esrp().key_kind(KeyKind::Ed25519), ok, ok),
    ];
    table(
        &pki,
        rows.map(|(spec, pca, lab)| (pki.issue(spec).unwrap(), pca, lab)),
    )
    .await;
}

#[tokio::test]
async fn formalities_turn_nobody_away() {
    let pki = TestPki::new().unwrap();
    let issue = |spec| pki.issue(spec).unwrap();
    let rows = [
        issue(
            esrp()
                .subject("CN=Somebody Else")
                .names(["other.test", "localhost"]),
        ),
        issue(
            esrp()
                .critical(EXTENDED_KEY_USAGE, false)
                .critical("2.5.29.15", false),
        ),
        issue(
            esrp()
                .critical(POLICIES, true)
                .critical("2.5.29.17", true)
                .critical("2.5.29.35", true),
        ),
        under(
            &pki,
            ica()
                .critical(POLICIES, true)
                .critical("1.3.6.1.5.5.7.1.1", true),
        ),
        issue(esrp().lifetime(5000 * DAY)),
        issue(esrp().quad_id("agentId/a@state.test/Drones")),
        issue(esrp().flaw(Flaw::NoOcspUrl)),
        issue(esrp().flaw(Flaw::NoCrlUrl)),
        pki.issue_under("root", esrp()).unwrap(),
    ];
    table(
        &pki,
        rows.map(|credential| (credential, "confirmed", "confirmed")),
    )
    .await;
}

#[tokio::test]
async fn icas_by_profile() {
    let pki = TestPki::new().unwrap();
    let any_policy = [0x30, 8, 0x30, 6, 6, 4, 0x55, 0x1d, 0x20, 0];
    // Permits only the dNSName "a".
    let constrained = [0x30, 7, 0xa0, 5, 0x30, 3, 0x82, 1, b'a'];
    let ok = "confirmed";
    let rows = [
        (ica().flaw(Flaw::NoPolicy), ok, ok),
        (ica().extension(POLICIES, false, any_policy), ok, ok),
        (ica().flaw(Flaw::OtherPolicy), "policy", ok),
        (ica().key_usage([]), ok, ok),
        (
            ica().flaw(Flaw::NoKeyCertSign),
            "ca_key_usage",
            "ca_key_usage",
        ),
        (
            ica().flaw(Flaw::BadSignature),
            "bad_signature",
            "bad_signature",
        ),
        (ica().lifetime(DAY), "expired", "expired"),
        (
            ica().extension("2.5.29.30", true, constrained),
            "name_constraints",
            "name_constraints",
        ),
    ];
    let rows = rows.map(|(ca, pca, lab)| {
        let ca = pki.issue_under("root", ca).unwrap();
        (
            pki.issue_under(ca.name(), esrp().lifetime(DAY)).unwrap(),
            pca,
            lab,
        )
    });
    table(&pki, rows).await;
}

#[tokio::test]
async fn a_path_has_at_most_four_icas_and_a_rollover() {
    let pki = standard_pki(&["city", "state-2"]);
    let descend = |top: &str, depth, ca: fn(Spec) -> Spec| {
        let mut issuer = top.to_owned();
        for tier in 0..depth {
            let spec = ca(Spec::new(Kind::Ica, format!("tier-{tier}.test")));
            issuer = pki.issue_under(&issuer, spec).unwrap().name().to_owned();
        }
        pki.issue_under(&issuer, esrp()).unwrap()
    };
    let unlimited = |ca: Spec| ca.extension(BASIC_CONSTRAINTS, true, [0x30, 3, 1, 1, 0xff]);
    let posing = |ca: Spec| {
        ca.extension(BASIC_CONSTRAINTS, true, [0x30, 3, 1, 1, 0xff])
            .roles(["PCA"])
    };
    let rows = [
        (descend("root", 6, posing), "path_length"),
        (descend("state-2", 3, |ca| ca), "confirmed"),
        (descend("root", 4, unlimited), "confirmed"),
        (descend("root", 5, unlimited), "path_length"),
        (descend("city", 1, |ca| ca), "path_length"),
    ];
    table(
        &pki,
        rows.map(|(credential, outcome)| (credential, outcome, outcome)),
    )
    .await;
}

#[tokio::test]
async fn order_and_extras_do_not_matter_up_to_the_limit() {
    let pki = standard_pki(&["tier-5", "foreign"]);
    let (leaf, stranger) = (pki.get("tier-5").unwrap(), pki.get("foreign").unwrap());
    let judge = judge(&pki).build().unwrap();
    for (length, expected) in [(16, "confirmed"), (17, "chain_too_long")] {
        let mut chain = leaf.chain().to_vec();
        chain.extend(
            stranger
                .chain()
                .iter()
                .chain([&pki.anchor().unwrap()])
                .cycle()
                .take(length - 5)
                .cloned(),
        );
        chain[1..].reverse();
        let other = pki
            .trust()
            .unwrap()
            .identity(Identity::chain(chain).key(leaf.key().unwrap().der()));
        let other = other.build().unwrap();
        for purpose in [Purpose::Client, Purpose::Server] {
            assert_eq!(summary(&attempt(&judge, &other, purpose).await.0), expected);
        }
    }
}

#[tokio::test]
async fn a_chain_admitted_in_one_direction_is_judged_anew_in_the_other() {
    let pki = TestPki::new().unwrap();
    let judge = judge(&pki).build().unwrap();
    for (last_arc, good, bad) in [
        (2, Purpose::Client, Purpose::Server),
        (1, Purpose::Server, Purpose::Client),
    ] {
        let one_purpose = [0x30, 10, 6, 8, 0x2b, 6, 1, 5, 5, 7, 3, last_arc];
        let other = holder(
            &pki,
            &pki.issue(esrp().extension(EXTENDED_KEY_USAGE, true, one_purpose))
                .unwrap(),
        );
        assert_eq!(summary(&attempt(&judge, &other, good).await.0), "confirmed");
        assert_eq!(
            summary(&attempt(&judge, &other, bad).await.0),
            "wrong_purpose"
        );
    }
}

fn rsa_1024() -> String {
    let modulus = "c1".repeat(128);
    format!("30819f300d06092a864886f70d010101050003818d0030818902818100{modulus}0203010001")
}

#[tokio::test]
async fn an_outsider_is_held_to_its_key_its_usage_and_the_block_list() {
    let pki = TestPki::new().unwrap();
    let p256 = |spec: Spec| spec.key_kind(KeyKind::P256);
    let root = p256(Spec::new(Kind::Root, "web.test"))
        .self_signed()
        .unwrap();
    let ica = || p256(Spec::new(Kind::Ica, "ica.web.test"));
    let issue = |ica: Spec, leaf: Spec| leaf.signed_by(&ica.signed_by(&root).unwrap()).unwrap();
    let (blocked, weak) = (
        issue(ica(), esrp()),
        issue(ica(), esrp().public_key(hex::decode(rsa_1024()).unwrap())),
    );
    let judge = judge(&pki)
        .outside_anchors([root.certificate().clone()])
        .block_list(BlockList::new().certificate(blocked.certificate()));
    let judge = judge.build().unwrap();
    let holding = |ica, leaf| holder(&pki, &issue(ica, leaf));
    for (other, expected) in [
        (holding(ica(), esrp()), "unchecked"),
        (
            holding(ica().flaw(Flaw::NoKeyCertSign), esrp()),
            "ca_key_usage",
        ),
        (
            holding(ica(), esrp().flaw(Flaw::NoDigitalSignature)),
            "key_usage",
        ),
        (
            signing_with(&pki, &weak, &Key::generate(KeyKind::P256).unwrap()),
            "unsupported_key",
        ),
        (holder(&pki, &blocked), "blocked"),
    ] {
        let (ours, _) = attempt(&judge, &other, Purpose::Client).await;
        assert_eq!(summary(&ours), expected);
    }
}

#[tokio::test]
async fn weak_and_unlisted_keys_are_named() {
    let pki = TestPki::new().unwrap();
    let ed448 = "3043300506032b6571033a00".to_owned() + &"01".repeat(57);
    for (spki, name) in [(rsa_1024(), "RSA-1024"), (ed448, "Ed448")] {
        let credential = pki
            .issue(esrp().public_key(hex::decode(spki).unwrap()))
            .unwrap();
        let other = signing_with(&pki, &credential, &Key::generate(KeyKind::P256).unwrap());
        for version in VERSIONS {
            let judge = judge(&pki).tls_versions(&[version]).build().unwrap();
            for purpose in [Purpose::Client, Purpose::Server] {
                let (ours, _) = attempt(&judge, &other, purpose).await;
                assert_eq!(summary(&ours), "unsupported_key");
                assert!(ours.unwrap_err().to_string().contains(name));
            }
        }
    }
}

#[tokio::test]
async fn a_certificate_is_required_unless_optional_and_a_bad_one_always_fails() {
    let pki = standard_pki(&["expired"]);
    let (nobody, expired) = (
        pki.trust().unwrap().build().unwrap(),
        holder(&pki, &pki.get("expired").unwrap()),
    );
    for version in VERSIONS {
        let required = judge(&pki)
            .tls_versions(&[version])
            .build()
            .unwrap()
            .acceptor();
        let optional = required.clone().optional_certificate(true);
        assert_eq!(
            summary(&connect(&nobody.connector(), &required).await.1),
            "no_certificate"
        );
        assert_eq!(
            summary(&connect(&nobody.connector(), &optional).await.1),
            "anonymous"
        );
        assert_eq!(
            summary(&connect(&expired.connector(), &optional).await.1),
            "expired"
        );
    }
}

#[tokio::test]
async fn a_cached_chain_is_not_used_past_its_expiry() {
    let pki = TestPki::new().unwrap();
    let (judge, credential) = (
        judge(&pki).build().unwrap(),
        pki.issue(esrp().lifetime(DAY)).unwrap(),
    );
    assert_eq!(outcome(&pki, &judge, &credential).await, "confirmed");
    pki.clock().advance(DAY);
    assert_eq!(outcome(&pki, &judge, &credential).await, "expired");
}

#[tokio::test]
async fn aes_128_needs_the_setting() {
    let pki = TestPki::new().unwrap();
    let mut provider = rustls::crypto::aws_lc_rs::default_provider();
    provider
        .cipher_suites
        .retain(|suite| suite.suite() == CipherSuite::TLS13_AES_128_GCM_SHA256);
    let weak = judge(&pki)
        .crypto_provider(provider)
        .allow_aes_128(true)
        .tls_versions(&VERSIONS[..1])
        .build()
        .unwrap();

    let (refused, _) = attempt(&judge(&pki).build().unwrap(), &weak, Purpose::Client).await;
    assert!(
        refused
            .unwrap_err()
            .to_string()
            .contains("NoCipherSuitesInCommon")
    );
    let (stream, _) = link(
        &judge(&pki).allow_aes_128(true).build().unwrap(),
        &weak,
        Purpose::Client,
    )
    .await;
    assert_eq!(
        stream.info().cipher_suite,
        CipherSuite::TLS13_AES_128_GCM_SHA256
    );
}
