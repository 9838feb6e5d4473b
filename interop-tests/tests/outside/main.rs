//! Against software that we did not write. `interop-tests/run` installs it and runs these.
#![allow(clippy::unwrap_used, clippy::panic)]

#[path = "../common/mod.rs"]
mod common;

mod browser;
mod clients;
mod ed448;
mod formats;
mod front;
mod http;
mod jose;
mod kamailio;
mod keystores;
mod lenient;
mod monitoring;
mod openssl;
mod requests;
mod rollout;
mod servers;
mod status;

use std::sync::LazyLock;

use common::*;
use ng911_interop_tests::ng911_beside;

static NG911: LazyLock<std::path::PathBuf> = LazyLock::new(|| ng911_beside(PSAP).unwrap());

/// With the policy's RSA keys.
fn lab() -> Lab {
    Lab::new(
        TestPki::options(),
        &["psap", "esrp", "lis", "bcf", "revoked", "responder"],
    )
    .unwrap()
}

/// A path in this package.
fn source(name: &str) -> String {
    std::fs::read_to_string(format!("{}/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// Runs `fixtures/openssl-pki.sh` in `lab`, and gives the port that its certificates name for OCSP.
fn openssl_pki(lab: &Lab) -> u16 {
    let port = ng911_interop_tests::free_port().unwrap();
    lab.write("make.sh", source("fixtures/openssl-pki.sh"))
        .unwrap();
    expect(lab.run("bash", &format!("make.sh {port}")), true, "");
    port
}
