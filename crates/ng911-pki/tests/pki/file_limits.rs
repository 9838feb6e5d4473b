//! Files that ask for too much work.

use ng911_pki::{FormatError, Loader};
use ng911_testkit::{Spec, TestPki};

const SEQUENCE: u8 = 0x30;
const PKCS: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01";

/// BER, with every length in four bytes.
fn element(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let content = parts.concat();
    let length = u32::try_from(content.len()).unwrap().to_be_bytes();
    [&[tag, 0x84], &length[..], &content].concat()
}

fn typed(arcs: &[u8], value: &[u8]) -> Vec<u8> {
    element(SEQUENCE, &[&element(6, &[PKCS, arcs]), value])
}

/// Under 3DES, and of no password: it costs its full price before that shows.
fn costly_key(iterations: u32) -> Vec<u8> {
    let count = element(2, &[&iterations.to_be_bytes()[1..]]);
    let parameters = element(SEQUENCE, &[&element(4, &[b"8 salted"]), &count]);
    element(
        SEQUENCE,
        &[&typed(&[12, 1, 3], &parameters), &element(4, &[&[0; 16]])],
    )
}

fn pkcs12(bags: usize, iterations: u32) -> Vec<u8> {
    let data = |items: &[u8]| {
        let string = element(4, &[&element(SEQUENCE, &[items])]);
        typed(&[7, 1], &element(0xa0, &[&string]))
    };
    let bag = typed(&[12, 10, 1, 2], &element(0xa0, &[&costly_key(iterations)]));
    element(SEQUENCE, &[&[2, 1, 3], &data(&data(&bag.repeat(bags)))])
}

fn error(loader: Loader, bytes: &[u8]) -> String {
    loader.parse(bytes).unwrap_err().to_string()
}

#[test]
fn costly_bags_are_refused_before_the_first_is_opened() {
    // Opening the first bag would have ended in "wrong password", as it does within the limit.
    let loader = Loader::new().password("secret");
    assert_eq!(
        error(loader.clone(), &pkcs12(100, 40_000)),
        "wrong password"
    );
    assert!(
        error(loader.clone(), &pkcs12(100, 1_000_000)).contains("limit of 5,000,000 iterations")
    );
    assert!(error(loader, &costly_key(1_000_001)).contains("over a million iterations"));
}

#[test]
fn keys_cost_nothing_to_a_caller_that_wants_certificates() {
    let bundle = Loader::new()
        .skip_encrypted_keys()
        .parse(&pkcs12(100, 1_000_000));
    let missing = bundle.unwrap().certificates().unwrap_err();
    assert_eq!(
        missing.to_string(),
        "it holds no certificate, only a private key"
    );
}

#[test]
fn nothing_from_the_network_derives_a_key() {
    let credential = TestPki::new()
        .unwrap()
        .issue(Spec::element("a.example", ["ESRP"]))
        .unwrap();
    let (open, chain) = (credential.pfx("").unwrap(), credential.chain_pem());
    assert!(Loader::new().parse(&open).is_ok());

    let empty_jks = [&b"\xfe\xed\xfe\xed\0\0\0\x02\0\0\0\0"[..], &[0; 20]].concat();
    for bytes in [&open, &[chain.as_bytes(), &open].concat(), &empty_jks] {
        assert!(
            error(Loader::for_network(), bytes).contains("never opened when a server sends it")
        );
    }

    let with_key = [credential.certificate().der(), &costly_key(1_000_000)[..]].concat();
    let bundle = Loader::for_network().parse(&with_key).unwrap();
    assert_eq!(bundle.chain().unwrap(), credential.chain()[..1]);
}

#[test]
fn the_objects_in_a_file_are_counted() {
    let root = TestPki::new().unwrap().anchor().unwrap();
    assert!(Loader::for_network().parse(&root.der().repeat(256)).is_ok());
    let error = Loader::for_network().parse(&root.der().repeat(257));
    assert!(matches!(error, Err(FormatError::TooMany(256))));

    let block = "-----BEGIN X-----\nMAA=\n-----END X-----\n";
    let error = Loader::new().parse(block.repeat(100_001).as_bytes());
    assert!(matches!(error, Err(FormatError::TooMany(100_000))));
}

#[test]
fn deep_ber_is_refused_and_not_followed() {
    let nested = [[SEQUENCE, 0x80].repeat(100_000), vec![0; 200_000]].concat();
    assert!(error(Loader::new(), &nested).contains("limit of 32 levels"));
}
