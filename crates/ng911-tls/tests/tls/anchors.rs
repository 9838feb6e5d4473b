//! What is asked of an anchor, and what is not.

use crate::support::*;

#[tokio::test]
async fn an_anchor_must_be_valid_and_a_ca_to_vouch_for_others() {
    let pki = TestPki::new().unwrap();
    let p256 = |spec: Spec| spec.key_kind(KeyKind::P256);
    let root = || p256(Spec::new(Kind::Root, "other.test"));
    let pinned = p256(esrp().flaw(Flaw::NoPolicy)).self_signed().unwrap();
    let trusting = |anchor: &Credential| {
        judge(&pki)
            .anchors([anchor.certificate().clone()])
            .profile(Profile::Lab)
    };
    expect_everywhere(&pki, &trusting(&pinned), &pinned, "unchecked").await;
    expect_everywhere(
        &pki,
        &trusting(&pinned).profile(Profile::Pca),
        &pinned,
        "policy",
    )
    .await;

    for (anchor, expected) in [
        (root().self_signed().unwrap(), "unchecked"),
        (root().lifetime(DAY).self_signed().unwrap(), "expired"),
        (
            root().flaw(Flaw::NoKeyCertSign).self_signed().unwrap(),
            "ca_key_usage",
        ),
        (pinned, "not_a_ca"),
    ] {
        let leaf = p256(Spec::element("below.test", ["BCF"]))
            .lifetime(DAY)
            .signed_by(&anchor)
            .unwrap();
        expect_everywhere(&pki, &trusting(&anchor), &leaf, expected).await;
    }
}
