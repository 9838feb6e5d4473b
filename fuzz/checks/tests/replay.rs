//! Runs each fuzz check on the inputs kept in `fuzz/inputs`, and on fresh valid ones.
#![cfg(test)]

use std::fs;
use std::path::Path;

use ng911_fuzz_checks as checks;

fn replay(target: &str, check: fn(&[u8])) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../inputs")
        .join(target);
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        println!("{}", path.display());
        check(&fs::read(path).unwrap());
    }
    for (index, seed) in checks::seeds::generate(target).unwrap().iter().enumerate() {
        println!("seed {index}");
        check(seed);
    }
}

macro_rules! targets {
    ($($target:ident)*) => {$(
        #[test]
        fn $target() {
            replay(stringify!($target), checks::$target);
        }
    )*};
}

targets!(quad_id sip_framing flow_token jws loader ocsp crl path);
