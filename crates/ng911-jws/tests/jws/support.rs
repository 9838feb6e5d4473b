pub(crate) use std::time::Duration;

pub(crate) use base64::Engine;
pub(crate) use base64::engine::general_purpose::{STANDARD, URL_SAFE, URL_SAFE_NO_PAD};
pub(crate) use ng911_jws::{Reason, Signer, Verifier, unsigned, unverified_payload};
pub(crate) use ng911_testkit::*;
use ng911_tls::rustls::SignatureScheme;
pub(crate) use ng911_tls::{Builder, Ng911Tls, Requirement, Role, Status};
pub(crate) use serde_json::{Value, json};

/// Not text, and of a length that base64 pads.
pub(crate) const PAYLOAD: &[u8] = b"{ \"event\" :\r\n\xff\x00 }\n\n";
pub(crate) const DAY: Duration = Duration::from_secs(86_400);
pub(crate) const RECHECK: Duration = Duration::from_secs(15 * 60);

pub(crate) fn esrp() -> Spec {
    Spec::element("esrp.state.test", [Role::ESRP])
}

/// It waits long, so that a slow machine cannot change an outcome.
pub(crate) fn trust(pki: &TestPki) -> Builder {
    pki.trust().unwrap().wait(Duration::from_secs(20))
}

pub(crate) fn verifier(pki: &TestPki) -> Verifier {
    Verifier::new(&trust(pki).build().unwrap())
}

pub(crate) fn signer(credential: &Credential) -> Signer {
    Signer::new(&credential.identity().unwrap()).unwrap()
}

pub(crate) fn signed(credential: &Credential) -> String {
    signer(credential).sign(PAYLOAD).unwrap()
}

/// The signer's status, or the code of the refusal.
pub(crate) async fn outcome(verifier: &Verifier, jws: &str) -> &'static str {
    match verifier.verify(jws).await {
        Ok(record) => {
            assert_eq!(record.payload(), PAYLOAD);
            record.status().as_str()
        }
        Err(refusal) => refusal.reason().code(),
    }
}

pub(crate) fn header_of(jws: &str) -> Value {
    let jws: Value = serde_json::from_str(jws).unwrap();
    let header = URL_SAFE_NO_PAD.decode(jws["protected"].as_str().unwrap());
    serde_json::from_slice(&header.unwrap()).unwrap()
}

pub(crate) fn with_member(jws: &str, name: &str, value: impl Into<Value>) -> String {
    let mut jws: Value = serde_json::from_str(jws).unwrap();
    jws[name] = value.into();
    jws.to_string()
}

pub(crate) fn tampered(jws: &str) -> String {
    with_member(jws, "payload", URL_SAFE_NO_PAD.encode("another"))
}

/// Makes records that [`Signer`] would not, under a good Ed25519 signature.
pub(crate) struct Forge {
    pub(crate) credential: Credential,
}

impl Forge {
    pub(crate) fn new(pki: &TestPki) -> Self {
        let credential = pki.issue(esrp().key_kind(KeyKind::Ed25519)).unwrap();
        Self { credential }
    }

    pub(crate) fn header(&self) -> Value {
        header_of(&signed(&self.credential))
    }

    /// With the members of `changes` set in the usual header, or removed if they are null.
    pub(crate) fn with(&self, changes: Value) -> String {
        let mut header = self.header();
        let members = header.as_object_mut().unwrap();
        members.extend(changes.as_object().unwrap().clone());
        members.retain(|_, value| !value.is_null());
        self.sign(&header.to_string())
    }

    pub(crate) fn sign(&self, header: &str) -> String {
        self.encode(header, &URL_SAFE_NO_PAD)
    }

    pub(crate) fn encode(&self, header: &str, base64: &impl Engine) -> String {
        let keys = ng911_tls::records::provider().key_provider;
        let key = keys
            .load_private_key(self.credential.key().unwrap().der())
            .unwrap();
        let signer = key.choose_scheme(&[SignatureScheme::ED25519]).unwrap();

        let (protected, payload) = (base64.encode(header), base64.encode(PAYLOAD));
        let signature = signer.sign(format!("{protected}.{payload}").as_bytes());
        let signature = base64.encode(signature.unwrap());
        json!({ "protected": protected, "payload": payload, "signature": signature }).to_string()
    }
}
