use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ng911_pki::{Certificate, Loader};

use crate::text::assert_one_line;

mod certificates;
mod encoding;

/// What `fuzz/seed` locks its encrypted files with.
const PASSWORD: &str = "fuzz";

/// What loads is the same when saved and loaded again, and is safe to print, lint and verify.
pub fn loader(input: &[u8]) {
    encoding::check(input);
    let bundle = match Loader::new()
        .password(PASSWORD)
        .skip_malformed_certificates()
        .parse(input)
    {
        Ok(bundle) => bundle,
        Err(error) => return assert_one_line(error),
    };
    bundle.skipped().iter().for_each(assert_one_line);
    let Ok(all) = bundle.certificates() else {
        return;
    };

    let chain = bundle.chain().expect("certificates make a chain");
    assert!(chain.len() == all.len() && all.iter().all(|one| chain.contains(one)));
    let saved: String = all.iter().map(pem).collect();
    let again = Loader::new()
        .parse(saved.as_bytes())
        .expect("what was saved loads");
    assert_eq!(again.certificates().ok(), Some(all));
    certificates::check(&chain);
}

fn pem(certificate: &Certificate) -> String {
    let body = STANDARD.encode(certificate.der());
    format!("-----BEGIN CERTIFICATE-----\n{body}\n-----END CERTIFICATE-----\n")
}
