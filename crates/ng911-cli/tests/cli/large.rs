//! Files of 10,000 certificates. In quadratic time or memory, none of these would end.

use ng911_testkit::{KeyKind, Kind};

use crate::support::*;

const COUNT: usize = 10_000;

/// CA certificates whose subjects and issuers are numbered by `names`. Their signatures are wrong.
fn numbered(names: impl Fn(usize) -> (usize, usize)) -> Vec<u8> {
    let ca = |name: &str| {
        Spec::new(Kind::Ica, "ca.example")
            .subject(format!("CN={name}"))
            .key_kind(KeyKind::P256)
            .without_extension("2.5.29.14")
            .without_extension("2.5.29.35")
    };
    let issuer = ca("issuer").self_signed().unwrap();
    let holder = ca("holder").signed_by(&issuer).unwrap();
    let mut der = holder.certificate().der().to_vec();
    let [subject_at, issuer_at] =
        [b"holder", b"issuer"].map(|name| der.windows(6).position(|at| at == name).unwrap());

    let mut all = Vec::new();
    for number in 0..COUNT {
        let (subject, issuer) = names(number);
        der[subject_at..][..6].copy_from_slice(format!("{subject:06}").as_bytes());
        der[issuer_at..][..6].copy_from_slice(format!("{issuer:06}").as_bytes());
        // Namesakes must still differ.
        der.last_chunk_mut::<2>()
            .unwrap()
            .copy_from_slice(&(number as u16).to_be_bytes());
        all.extend(&der);
    }
    all
}

#[test]
fn a_deep_chain_is_shown_linted_and_refused() {
    let site = Site::new();
    site.write("deep.der", numbered(|n| (COUNT - n, COUNT - n + 1)));

    let tree = site.run("inspect deep.der").expect(0, "└─ 000001").out;
    assert_eq!(tree.matches("└─").count(), COUNT);
    assert!(tree.lines().all(|line| line.len() < 200));

    let report = site.run("lint --json deep.der").json();
    assert_eq!(report.as_array().unwrap().len(), COUNT);
    assert_eq!(report[0]["name"], "000001");

    site.run("verify --anchor root.pem deep.der")
        .expect(1, "limit: chain_certificates");
}

#[test]
fn namesakes_are_listed_and_held_as_anchors() {
    let site = Site::new();
    std::fs::create_dir(site.path().join("many")).unwrap();
    site.write("many/same.der", numbered(|_| (1, 1)));

    assert_eq!(site.run("inspect many").out.lines().count(), 1 + COUNT);
    site.run("verify --anchor many/same.der esrp.pem")
        .expect(1, "refused");
    site.run("verify --anchor root.pem --anchor many/same.der esrp.pem")
        .expect(2, "limit of 10,000");
}
