//! What a chain can cost, counted in signature checks, and the paths that must still be found.

use std::cell::Cell;

use ng911_pki::{Algorithms, Certificate, Purpose, Refusal, Timestamp, TrustStore, VerifiedPath};
use ng911_testkit::{Credential, Flaw, KeyKind, Kind, Spec};
use pki_types::{AlgorithmIdentifier, InvalidSignature, SignatureVerificationAlgorithm};
use webpki::aws_lc_rs::ECDSA_P256_SHA256;

const ROOT: &str = "CN=Root";
const ICA: &str = "CN=ICA";
const COUNTED: Algorithms = &[&Counted];

thread_local! {
    static CHECKS: Cell<usize> = const { Cell::new(0) };
}

#[derive(Debug)]
struct Counted;

impl SignatureVerificationAlgorithm for Counted {
    fn verify_signature(
        &self,
        key: &[u8],
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), InvalidSignature> {
        CHECKS.set(CHECKS.get() + 1);
        ECDSA_P256_SHA256.verify_signature(key, message, signature)
    }

    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        ECDSA_P256_SHA256.public_key_alg_id()
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        ECDSA_P256_SHA256.signature_alg_id()
    }
}

fn ca(name: &str) -> Spec {
    let spec = Spec::new(Kind::Ica, "ca.test").key_kind(KeyKind::P256);
    spec.subject(name)
        .extension("2.5.29.19", true, [0x30, 3, 1, 1, 0xff])
}

fn leaf() -> Spec {
    Spec::element("esrp.test", ["ESRP"]).key_kind(KeyKind::P256)
}

/// Without the `authorityKeyIdentifier` that tells its issuer from others of the same name.
fn vague(spec: Spec) -> Spec {
    spec.without_extension("2.5.29.35")
}

fn trusting<'a>(anchors: impl IntoIterator<Item = &'a Credential>) -> TrustStore {
    let mut store = TrustStore::new(COUNTED);
    for anchor in anchors {
        store.add_anchor(anchor.certificate().clone()).unwrap();
    }
    store
}

/// The outcome, and how many signatures were checked for it.
fn verify(
    store: &TrustStore,
    leaf: &Credential,
    others: &[Credential],
) -> (Result<VerifiedPath, Refusal>, usize) {
    let others: Vec<_> = others
        .iter()
        .map(|other| other.certificate().der().clone())
        .collect();
    let now = Timestamp::from(std::time::SystemTime::now());

    CHECKS.set(0);
    let outcome = store
        .parse_chain(leaf.certificate().der(), &others)
        .and_then(|(leaf, others)| store.verify(&leaf, &others, &[], Purpose::Client, now));
    (outcome, CHECKS.get())
}

/// Fifteen CAs of one name, each signed by the one before.
fn ladder(spec: &Spec) -> Vec<Credential> {
    let mut cas = vec![spec.self_signed().unwrap()];
    for below in 0..14 {
        cas.push(spec.signed_by(&cas[below]).unwrap());
    }
    cas
}

#[test]
fn a_strangers_chain_costs_at_most_three_signature_checks() {
    let root = ca(ROOT).self_signed().unwrap();
    let mut store = trusting([&root]);
    let outside = ca(ROOT).self_signed().unwrap();
    let outside = webpki::anchor_from_trusted_cert(outside.certificate().der()).unwrap();
    store.add_outside_anchors([outside.to_owned()]);

    let false_root = ca(ROOT).self_signed().unwrap();
    let fan = |spec: Spec| {
        (0..15)
            .map(|_| spec.signed_by(&false_root).unwrap())
            .collect()
    };
    let chains: [(Vec<Credential>, _, _); 5] = [
        (ladder(&ca("CN=Other")), "untrusted_root", 0),
        (ladder(&ca(ROOT)), "untrusted_root", 3),
        (ladder(&vague(ca(ROOT))), "untrusted_root", 3),
        (fan(ca(ICA)), "unknown_issuer", 3),
        (fan(vague(ca(ICA))), "invalid_path", 3),
    ];
    for (row, (cas, reason, expected)) in chains.into_iter().enumerate() {
        let leaf = leaf().signed_by(&cas[14]).unwrap();
        let (outcome, checks) = verify(&store, &leaf, &cas);
        assert_eq!(
            (outcome.unwrap_err().reason().code(), checks),
            (reason, expected),
            "row {row}"
        );
    }
}

#[test]
fn a_subscribers_key_is_never_used_to_check_a_signature() {
    let root = ca(ROOT).self_signed().unwrap();
    let member = leaf().signed_by(&root).unwrap();
    let below = leaf().subject("CN=Below").signed_by(&member).unwrap();

    let (outcome, checks) = verify(&trusting([&root]), &below, &[member]);
    assert_eq!(
        (outcome.unwrap_err().reason().code(), checks),
        ("not_a_ca", 0)
    );
}

#[test]
fn a_new_leaf_under_known_cas_costs_one_check_even_when_it_is_forged() {
    let root = ca(ROOT).self_signed().unwrap();
    let ica = [ca(ICA).signed_by(&root).unwrap()];
    let store = trusting([&root]);

    for (spec, expected) in [
        (leaf(), (None, 2)),
        (leaf(), (None, 1)),
        (leaf().flaw(Flaw::BadSignature), (Some("bad_signature"), 1)),
    ] {
        let (outcome, checks) = verify(&store, &spec.signed_by(&ica[0]).unwrap(), &ica);
        let reason = outcome.err().map(|refusal| refusal.reason().code());
        assert_eq!((reason, checks), expected);
    }
}

#[test]
fn extras_with_the_same_names_do_not_use_up_a_members_budget() {
    let [root, false_root] = [(); 2].map(|()| ca(ROOT).self_signed().unwrap());
    let ica = ca(ICA).signed_by(&root).unwrap();
    let member = leaf().signed_by(&ica).unwrap();

    for extra in [ca(ICA), vague(ca(ICA))] {
        for position in [0, 7, 14] {
            let mut others: Vec<_> = (0..14)
                .map(|_| extra.signed_by(&false_root).unwrap())
                .collect();
            others.insert(position, ica.clone());
            let (outcome, _) = verify(&trusting([&root]), &member, &others);
            assert_eq!(outcome.unwrap().certificates()[1], *ica.certificate());
        }
    }
}

#[test]
fn each_configured_anchor_of_one_name_is_tried_without_key_identifiers() {
    let roots = [(); 8].map(|()| ca(ROOT).self_signed().unwrap());
    let store = trusting(&roots);

    for root in &roots {
        let (outcome, _) = verify(&store, &vague(leaf()).signed_by(root).unwrap(), &[]);
        assert_eq!(outcome.unwrap().certificates()[1], *root.certificate());
    }
}

#[test]
fn a_wrong_key_identifier_turns_nobody_away() {
    let root = ca(ROOT).self_signed().unwrap();
    let wrong = leaf().extension("2.5.29.35", false, [0x30, 3, 0x80, 1, 7]);

    let (outcome, _) = verify(&trusting([&root]), &wrong.signed_by(&root).unwrap(), &[]);
    assert!(outcome.is_ok());
}

#[test]
fn a_copy_whose_criticality_was_changed_is_not_taken_for_the_original() {
    let root = ca(ROOT).self_signed().unwrap();
    let ica = ca(ICA).critical("2.5.29.32", true);
    let ica = ica.signed_by(&root).unwrap();
    let member = leaf().signed_by(&ica).unwrap();
    let original = ica.certificate().clone();
    let copy = Certificate::from_der(original.der_for_webpki()).unwrap();
    assert_ne!(copy, original);

    let now = member.certificate().not_before();
    let verify = |others: &[Certificate]| {
        trusting([&root]).verify(member.certificate(), others, &[], Purpose::Client, now)
    };
    let path = verify(&[copy.clone(), original.clone()]).unwrap();
    assert_eq!(path.certificates()[1], original);
    assert_eq!(
        verify(&[copy]).unwrap_err().reason().code(),
        "bad_signature"
    );
}

#[test]
fn a_certificate_with_too_many_fields_is_not_parsed() {
    let root = ca(ROOT).self_signed().unwrap();
    let ica = ca(ICA).signed_by(&root).unwrap();
    let store = trusting([&root]);
    let with_names = |count: usize| {
        let names = (0..count).map(|number| format!("{number}.test"));
        leaf().names(names).signed_by(&ica).unwrap()
    };
    // As many one-letter names as fit in a TLS message.
    let names = der::Any::new(der::Tag::Sequence, [0x82, 1, b'a'].repeat(20_000)).unwrap();
    let huge = leaf().extension("2.5.29.17", false, der::Encode::to_der(&names).unwrap());
    let huge = huge.signed_by(&ica).unwrap();

    let others = [huge.clone(), with_names(1200), ica.clone()];
    assert!(verify(&store, &with_names(2700), &others).0.is_ok());

    let refusal = verify(&store, &huge, &others).0.unwrap_err();
    assert_eq!(
        refusal.to_string(),
        "the certificate has more than 4096 fields"
    );
}

#[test]
fn an_unsupported_critical_extension_is_named() {
    let root = ca(ROOT).self_signed().unwrap();
    for (oid, name) in [
        ("2.5.29.36", "policyConstraints (2.5.29.36)"),
        ("1.3.6.1.4.1.32473.1", "1.3.6.1.4.1.32473.1"),
    ] {
        let ica = ca(ICA).extension(oid, true, [0x30, 3, 0x80, 1, 0]);
        let ica = ica.signed_by(&root).unwrap();
        let member = leaf().signed_by(&ica).unwrap();

        let refusal = verify(&trusting([&root]), &member, &[ica]).0.unwrap_err();
        assert_eq!(refusal.reason().code(), "critical_extension");
        assert!(refusal.to_string().ends_with(name), "{refusal}");
    }
}

#[test]
fn a_rollover_without_key_identifiers_is_found_in_any_order() {
    let [old, new] = [(); 2].map(|()| vague(ca(ROOT)).self_signed().unwrap());
    let new_with_old = vague(ca(ROOT)).twin_of(&new).signed_by(&old).unwrap();
    let old_with_new = vague(ca(ROOT)).twin_of(&old).signed_by(&new).unwrap();
    let ica = vague(ca(ICA)).signed_by(&new).unwrap();
    let member = vague(leaf()).signed_by(&ica).unwrap();
    let forged = vague(leaf()).flaw(Flaw::BadSignature);
    let forged = forged.signed_by(&ica).unwrap();

    let mut others = [ica, new_with_old, old_with_new, new];
    for _ in 0..2 {
        for _ in 0..others.len() {
            let (outcome, _) = verify(&trusting([&old]), &member, &others);
            assert_eq!(outcome.unwrap().certificates().len(), 4);
            assert!(verify(&trusting([&old]), &forged, &others).0.is_err());
            others.rotate_left(1);
        }
        others.reverse();
    }
}

#[test]
fn each_namesake_that_verifies_allows_one_more_wrong_guess() {
    let root = ca(ROOT).self_signed().unwrap();
    let icas = [(); 6].map(|()| ca(ICA).signed_by(&root).unwrap());

    for ica in &icas {
        let member = vague(leaf()).signed_by(ica).unwrap();
        let (outcome, _) = verify(&trusting([&root]), &member, &icas);
        assert_eq!(outcome.unwrap().certificates()[1], *ica.certificate());
    }
}

#[test]
fn forgeries_get_in_the_way_only_when_sent_first_and_the_refusal_says_so() {
    let root = ca(ROOT).self_signed().unwrap();
    let ica = ca(ICA).signed_by(&root).unwrap();
    let forgery = || ca(ICA).flaw(Flaw::BadSignature).signed_by(&root).unwrap();

    for spec in [leaf(), vague(leaf())] {
        let member = spec.signed_by(&ica).unwrap();
        let mut others = [ica.clone(), forgery(), forgery(), forgery()];
        assert!(verify(&trusting([&root]), &member, &others).0.is_ok());

        others.reverse();
        let (outcome, checks) = verify(&trusting([&root]), &member, &others);
        let refusal = outcome.unwrap_err();
        assert_eq!((refusal.reason().code(), checks), ("invalid_path", 3));
        assert!(refusal.to_string().contains("gave up"), "{refusal}");
    }
}

#[test]
fn of_two_certificates_for_one_root_the_path_takes_the_one_that_lasts() {
    let year = std::time::Duration::from_secs(365 * 86_400);
    let old = ca(ROOT).lifetime(year).self_signed().unwrap();
    let renewed = ca(ROOT)
        .twin_of(&old)
        .lifetime(9 * year)
        .self_signed()
        .unwrap();
    let member = leaf().signed_by(&old).unwrap();

    for anchors in [[&old, &renewed], [&renewed, &old]] {
        let path = verify(&trusting(anchors), &member, &[]).0.unwrap();
        assert_eq!(path.certificates()[1], *renewed.certificate());
        assert!(path.is_valid_at(path.not_after()));
    }
}

#[test]
fn an_anchor_issues_if_it_is_a_ca_or_too_old_to_say() {
    for (spec, may_issue) in [
        (ca(ROOT), true),
        (ca(ROOT).flaw(Flaw::Version1), true),
        (leaf(), false),
    ] {
        let anchor = spec.self_signed().unwrap();
        let member = leaf().subject("CN=Below").signed_by(&anchor).unwrap();
        let (store, now) = (trusting([&anchor]), member.certificate().not_before());

        let refusal = verify(&store, &member, &[]).0.err();
        assert_eq!(
            refusal.map(|refusal| refusal.reason().code()),
            (!may_issue).then_some("not_a_ca")
        );
        assert_eq!(
            store.is_issuing_anchor(anchor.certificate(), now),
            may_issue
        );
    }
}
