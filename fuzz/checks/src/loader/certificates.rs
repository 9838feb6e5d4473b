use ng911_identity::IdType;
use ng911_pki::{Certificate, NameRule, Profile, Purpose, TrustStore, lint};

use crate::authority::{AUTHORITY, CREDULOUS, REAL};
use crate::text::{assert_one_line, assert_printable};

pub(super) fn check(chain: &[Certificate]) {
    for (index, certificate) in chain.iter().enumerate().take(3) {
        assert_one_line(format_args!("{certificate} {certificate:?}"));
        assert_one_line(certificate.key_algorithm());
        _ = (
            certificate.subject(),
            certificate.issuer(),
            certificate.not_after().to_rfc3339(),
        );
        assert!(certificate.quad_id().is_none() || certificate.quad_id_error().is_none());
        // Only criticality flags may differ, and only by being cleared.
        let (der, relaxed) = (certificate.der(), certificate.der_for_webpki());
        assert_eq!(der.len(), relaxed.len());
        assert!(
            der.iter()
                .zip(relaxed.iter())
                .all(|(a, b)| a == b || *b == 0)
        );
        assert_printable(&lint::certificate(certificate, chain.get(index + 1)));
    }

    let (leaf, others) = (&chain[0], &chain[1..]);
    let mut store = TrustStore::new(*REAL);
    store.add_anchor(AUTHORITY.root.clone()).unwrap();
    let verdict = store.verify(leaf, others, &[], Purpose::Client, leaf.not_before());
    assert_one_line(verdict.expect_err("a forgery passes"));
    check_path(chain);
}

/// Trusts the last certificate and every signature, to reach the checks that follow them.
fn check_path(chain: &[Certificate]) {
    let (leaf, anchor) = (&chain[0], &chain[chain.len() - 1]);
    let mut store = TrustStore::new(CREDULOUS);
    if let Err(error) = store.add_anchor(anchor.clone()) {
        return assert_one_line(error);
    }
    let now = leaf.not_before();
    let verify = |store: &TrustStore| store.verify(leaf, &chain[1..], &[], Purpose::Server, now);
    let strict = verify(&store).inspect_err(|refusal| assert_one_line(refusal));
    store.set_profile(Profile::Lab);
    let lab = verify(&store).inspect_err(|refusal| assert_one_line(refusal));
    assert!(strict.is_err() || (lab.is_ok() && leaf.quad_id().is_some()));

    let Ok(path) = lab else { return };
    let certificates = path.certificates();
    assert_eq!((path.leaf(), certificates.last()), (leaf, Some(anchor)));
    assert!(
        certificates
            .iter()
            .all(|one| (one.not_before()..=one.not_after()).contains(&now))
    );
    assert!(
        certificates
            .windows(2)
            .all(|pair| pair[0].issuer() == pair[1].subject())
    );
    assert!(
        certificates[1..]
            .iter()
            .all(|ca| ca == anchor || ca.is_ca())
    );
    assert!(leaf.quad_id_error().is_none());
    assert!(
        leaf.quad_id()
            .is_none_or(|quad_id| quad_id.id_type() != IdType::Ca)
    );
    if let Err(refusal) = path.check_name(&"localhost".try_into().unwrap(), NameRule::default()) {
        assert_one_line(refusal);
    }
}
