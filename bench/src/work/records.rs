//! Signed records beside their bare signature check, and our Ed448 beside OpenSSL's.

use std::hint::black_box;

use anyhow::{Context, Result, ensure};
use futures_util::FutureExt;
use ng911_jws::{Signer, Verifier};
use ng911_testkit::{Credential, KeyKind, Spec};
use ng911_tls::{Ng911Tls, Role, Status, records};
use rustls::SignatureScheme;
use serde_json::{Value, json};

use crate::Rig;
use crate::meter::{self, CLIENT_CORE, SERVER_CORE};
use crate::report::Goal::AtMost;
use crate::report::{Samples, heading, in_turn};
use crate::rig::ICA;

const KINDS: [(&str, KeyKind, SignatureScheme); 4] = [
    ("Ed448", KeyKind::Ed448, SignatureScheme::ED448),
    ("Ed25519", KeyKind::Ed25519, SignatureScheme::ED25519),
    (
        "P-256",
        KeyKind::P256,
        SignatureScheme::ECDSA_NISTP256_SHA256,
    ),
    (
        "RSA-2048",
        KeyKind::Rsa2048,
        SignatureScheme::RSA_PKCS1_SHA256,
    ),
];
/// Calls in one turn.
const CALLS: usize = 50;
/// What `openssl speed` signs.
const SHORT_MESSAGE: &[u8] = &[7; 20];

type Work<'a> = &'a dyn Fn() -> Result<()>;

pub(super) async fn records(rig: &Rig, rounds: usize) -> Result<()> {
    let tls = rig.pki().trust()?.build()?;
    heading("CPU to verify a log event from a known signer, with two ICAs in its x5c");
    for (name, kind, scheme) in KINDS {
        let [record, bare] = &known_signer(&tls, &issue(rig, kind)?, scheme, rounds).await?;
        bare.show(&format!("{name}, the bare signature check"), "µs");
        record.show(&format!("{name}, the whole record"), "µs");
        (record / bare).judge(&format!("{name}, record / bare"), "×", AtMost(1.2));
    }

    ed448(rig, &tls, rounds.div_ceil(4)).await
}

/// The cost of the record, and that of one signature check over the same bytes.
async fn known_signer(
    tls: &Ng911Tls,
    credential: &Credential,
    scheme: SignatureScheme,
    rounds: usize,
) -> Result<[Samples; 2]> {
    let jws = Signer::new(&credential.identity()?)?.sign(event().to_string())?;
    let verifier = Verifier::new(tls);
    ensure!(verifier.verify(&jws).await?.status() == Status::Confirmed);

    let members: Value = serde_json::from_str(&jws)?;
    let signed = ["protected", "payload"].map(|name| members[name].as_str().unwrap_or_default());
    let bare = bare_check(tls, credential, scheme, signed.join(".").into())?;
    let record = || {
        let outcome = verifier.verify(black_box(&jws)).now_or_never();
        black_box(outcome.context("a known signer had to wait")??);
        Ok(())
    };

    let contenders: [Work<'_>; 2] = [&record, &bare];
    in_turn(rounds, 10, &contenders, async |work| cost(work)).await
}

async fn ed448(rig: &Rig, tls: &Ng911Tls, rounds: usize) -> Result<()> {
    let (credential, scheme) = (issue(rig, KeyKind::Ed448)?, SignatureScheme::ED448);
    let signer = signer(&credential, scheme)?;
    let sign = || Ok(signer.sign(black_box(SHORT_MESSAGE)).map(drop)?);
    let verify = bare_check(tls, &credential, scheme, SHORT_MESSAGE.into())?;

    let (mut ours, mut theirs) = <([Samples; 2], [Samples; 2])>::default();
    for _ in 0..rounds {
        for (samples, micros) in ours.iter_mut().zip([cost(&sign)?, cost(&verify)?]) {
            samples.0.push(micros);
        }
        for (samples, micros) in theirs.iter_mut().zip(openssl_speed(rig)?) {
            samples.0.push(micros);
        }
    }

    heading("CPU for Ed448 on 20 bytes");
    for ((job, ours), theirs) in ["sign", "verify"].iter().zip(&ours).zip(&theirs) {
        ours.show(&format!("ours, {job}"), "µs");
        theirs.show(&format!("openssl speed, {job}"), "µs");
        (ours / theirs).show(&format!("ours / OpenSSL, {job}"), "×");
    }
    Ok(())
}

/// Microseconds to sign, and to verify.
fn openssl_speed(rig: &Rig) -> Result<[f64; 2]> {
    let (_, output) = rig.lab.run("openssl", "speed -mr -seconds 1 ed448")?;
    let line = output.lines().find(|line| line.starts_with("+F6:"));

    // The line ends with signatures and checks a second.
    let mut rates = line
        .with_context(|| format!("no Ed448 in:\n{output}"))?
        .rsplit(':');
    let mut micros = || anyhow::Ok(1e6 / rates.next().unwrap_or_default().parse::<f64>()?);
    let verify = micros()?;
    Ok([micros()?, verify])
}

/// A call straight into the provider, on a message and a signature that are ready for it.
fn bare_check(
    tls: &Ng911Tls,
    credential: &Credential,
    scheme: SignatureScheme,
    message: Vec<u8>,
) -> Result<impl Fn() -> Result<()> + use<>> {
    let signature = signer(credential, scheme)?.sign(&message)?;
    let algorithm = records::verification(tls, scheme).context("an unknown scheme")?;
    let certificate = credential.certificate().clone();

    Ok(move || {
        ensure!(certificate.has_signed(black_box(&message), &signature, algorithm));
        Ok(())
    })
}

fn signer(
    credential: &Credential,
    scheme: SignatureScheme,
) -> Result<Box<dyn rustls::sign::Signer>> {
    let key = records::provider()
        .key_provider
        .load_private_key(credential.key()?.der())?;
    key.choose_scheme(&[scheme])
        .context("the wrong kind of key")
}

/// Microseconds for one call.
fn cost(work: Work<'_>) -> Result<f64> {
    meter::pin(&[SERVER_CORE])?;
    let cpu = meter::thread_cpu(|| (0..CALLS).try_for_each(|_| work()))?;
    meter::pin(&[CLIENT_CORE])?;
    Ok(meter::micros(cpu) / CALLS as f64)
}

fn issue(rig: &Rig, kind: KeyKind) -> Result<Credential> {
    let spec = Spec::element("esrp.state.test", [Role::ESRP]).key_kind(kind);
    Ok(rig.pki().issue_under(ICA, spec)?)
}

/// About 400 bytes, as an ESRP's are.
fn event() -> Value {
    json!({
        "logEventType": "CallStartLogEvent",
        "timestamp": "2026-03-02T14:07:31.25+00:00",
        "elementId": "esrp.state.test",
        "agencyId": "state.test",
        "callId": "urn:emergency:uid:callid:a56e556d871f4c2b9d0e7731:bcf.state.test",
        "incidentId": "urn:emergency:uid:incidentid:0c1f6a93be2d48e7a5b41290:bcf.state.test",
        "callIdSip": "3848276298220188511@bcf.state.test",
        "direction": "incoming",
        "standardPrimaryCallType": "emergency",
    })
}
