use anyhow::Result;
use ng911_pki::RevocationReason;
use ng911_testkit::{Habits, KeyKind, Manifest, Spec};

use crate::authority::{KEY_HASH, cert_id, pki};
use crate::text::replace;

const HABITS: [fn(&mut Habits); 7] = [
    |_| {},
    |habits| habits.no_next_update = true,
    |habits| habits.responder_by_name = true,
    |habits| habits.sha256_cert_id = true,
    |habits| habits.ocsp_signer = Some("state".into()),
    |habits| (habits.extra_answers, habits.extra_crl_entries) = (2, 5),
    |habits| (habits.extra_certificates, habits.issuing_distribution_point) = (1, true),
];

/// Each subscriber of the standard PKI, good or bad, and one of them in each form of file.
pub(super) fn files() -> Result<Vec<Vec<u8>>> {
    let manifest = Manifest::standard()?;
    let pki = pki(&manifest)?;
    let root = pki.root()?;
    let mut files = vec![root.certificate().der().to_vec(), pki.crl("state")?];
    for (name, _) in manifest.subscribers() {
        let credential = pki.get(name)?;
        let chain = credential.chain().iter().chain([root.certificate()]);
        files.push(
            chain
                .flat_map(|certificate| certificate.der().to_vec())
                .collect(),
        );
    }
    files.push(pki.get("responder")?.certificate().der().to_vec());

    let element = pki.issue(Spec::element("bcf.test", ["BCF"]).key_kind(KeyKind::Ed25519))?;
    let pem = element.chain_pem() + &element.key_pem()?;
    files.push(
        format!("\u{feff}{pem}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect(),
    );
    files.push(format!("{pem:?}").into());
    files.extend([pem.into(), element.key()?.der().secret_der().to_vec()]);
    Ok(files)
}

pub(super) fn responses() -> Result<Vec<Vec<u8>>> {
    let pki = pki(&Manifest::standard()?)?;
    let key_hash = cert_id(pki.get("state")?.certificate()).issuer_key_hash;
    let mut responses = Vec::new();
    for habit in HABITS {
        pki.set_habits(|habits| *habits = Habits::default());
        pki.set_habits(habit);
        for name in ["psap", "revoked"] {
            responses.push(replace(
                &pki.ocsp_response(name)?,
                key_hash.as_bytes(),
                KEY_HASH,
            ));
        }
    }
    Ok(responses)
}

pub(super) fn crls() -> Result<Vec<Vec<u8>>> {
    let pki = pki(&Manifest::standard()?)?;
    pki.revoke_for("psap", RevocationReason::CERTIFICATE_HOLD)?;
    let mut crls = vec![pki.crl("root")?];
    for habit in HABITS {
        pki.set_habits(|habits| *habits = Habits::default());
        pki.set_habits(habit);
        crls.push(pki.crl("state")?);
    }
    Ok(crls)
}
