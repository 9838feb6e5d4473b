//! Seeded property tests of the parser.

use std::ops::Range;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::support::*;

fn run<S: Strategy>(strategy: S, test: impl Fn(S::Value, &Forge, &dyn Fn(&[u8]) -> Outcome)) {
    let pki = TestPki::new().unwrap();
    let forge = Forge::new(&pki);
    let verifier = Verifier::new(&trust(&pki).fetch(false).build().unwrap());
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap();

    let verify = |jws: &[u8]| match runtime.block_on(verifier.verify(jws)) {
        Ok(record) => Ok(record.payload().to_vec()),
        Err(refusal) => {
            assert!(!refusal.to_string().contains(char::is_control));
            Err(refusal.reason().code())
        }
    };
    let mut runner = TestRunner::new(Config {
        rng_seed: RngSeed::Fixed(911),
        failure_persistence: None,
        ..Config::default()
    });

    let outcome = runner.run(&strategy, |value| {
        test(value, &forge, &verify);
        Ok(())
    });
    outcome.unwrap();
}

type Outcome = Result<Vec<u8>, &'static str>;

fn bytes(length: Range<usize>) -> impl Strategy<Value = Vec<u8>> {
    prop::collection::vec(any::<u8>(), length)
}

/// Within the limits on nesting and on the number of values.
fn any_json() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        (-1e9..1e9).prop_map(Value::from),
        any::<String>().prop_map(Value::from),
    ];
    leaf.prop_recursive(4, 32, 3, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
            prop::collection::btree_map(any::<String>(), inner, 0..4).prop_map(|map| json!(map)),
        ]
    })
}

#[test]
fn any_payload_comes_back_byte_for_byte() {
    run(bytes(0..300), |payload, forge, verify| {
        let jws = signer(&forge.credential).sign(&payload).unwrap();
        assert_eq!(verify(jws.as_bytes()).unwrap(), payload);
        assert_eq!(unverified_payload(unsigned(&payload)).unwrap(), payload);
    });
}

#[test]
fn no_edit_of_a_record_gives_another_payload() {
    let edit = (any::<prop::sample::Index>(), 0..3usize, "[ -~]{0,2}");
    run(edit, |(at, removed, inserted), forge, verify| {
        let good = signed(&forge.credential).into_bytes();
        assert!(verify(&good).is_ok());

        let (mut edited, at) = (good.clone(), at.index(good.len() - removed));
        edited.splice(at..at + removed, inserted.bytes());
        if let Ok(payload) = verify(&edited) {
            // Only what the signature does not cover can have changed.
            let parse = |jws| serde_json::from_slice::<Value>(jws).unwrap();
            assert_eq!(parse(&edited)["protected"], parse(&good)["protected"]);
            assert_eq!(payload, PAYLOAD);
        }
    });
}

#[test]
fn an_unknown_member_is_ignored_once_and_refused_twice() {
    run(
        ("_.*", any_json(), any_json()),
        |(name, one, other), forge, verify| {
            let add =
                |header: &str, value: &Value| format!("{{{}:{value},{}", json!(name), &header[1..]);
            let once = add(&forge.header().to_string(), &one);

            assert_eq!(verify(forge.sign(&once).as_bytes()), Ok(PAYLOAD.to_vec()));
            assert_eq!(
                verify(forge.sign(&add(&once, &other)).as_bytes()),
                Err("duplicate_member")
            );
        },
    );
}

#[test]
fn a_known_member_with_any_other_value_is_refused() {
    let names = prop::sample::select(&["alg", "b64", "crit", "x5c", "x5t#S256", "x5t#256"][..]);
    run((names, any_json()), |(name, value), forge, verify| {
        let mut header = forge.header();
        let is_left_out = value.is_null() && header.get(name).is_none();
        header[name] = value;
        let outcome = verify(forge.sign(&header.to_string()).as_bytes());
        assert_eq!(outcome.is_ok(), is_left_out);
    });
}

#[test]
fn noise_is_refused_as_unreadable() {
    let noise = prop_oneof![
        bytes(0..64),
        r#"[\[\]{}":,a0 \\]{0,64}"#.prop_map(String::into_bytes)
    ];
    run(noise, |jws, _, verify| {
        assert!(matches!(
            verify(&jws),
            Err("malformed" | "too_complex" | "duplicate_member")
        ));
    });
}
