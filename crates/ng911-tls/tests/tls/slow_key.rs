//! A key that keeps its caller waiting, as one in an HSM does.

use std::sync::{Arc, Mutex, mpsc};

use ng911_tls::rustls::crypto::aws_lc_rs::sign::any_supported_type;
use ng911_tls::rustls::sign::{Signer, SigningKey};
use ng911_tls::rustls::{self, SignatureAlgorithm, SignatureScheme};
use tokio::sync::Notify;

use crate::support::*;

/// Each signature waits for a task of the test's runtime, which has one thread.
#[derive(Debug)]
struct Gate {
    asked: Notify,
    allowed: Mutex<mpsc::Receiver<()>>,
}

#[derive(Debug)]
struct Gated<T>(T, Arc<Gate>);

impl SigningKey for Gated<Arc<dyn SigningKey>> {
    fn choose_scheme(&self, offered: &[SignatureScheme]) -> Option<Box<dyn Signer>> {
        Some(Box::new(Gated(
            self.0.choose_scheme(offered)?,
            self.1.clone(),
        )))
    }

    fn algorithm(&self) -> SignatureAlgorithm {
        self.0.algorithm()
    }
}

impl Signer for Gated<Box<dyn Signer>> {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, rustls::Error> {
        self.1.asked.notify_one();
        let allowed = self
            .1
            .allowed
            .lock()
            .unwrap()
            .recv_timeout(Duration::from_secs(5));
        allowed.map_err(|_| rustls::Error::General("the runtime is blocked".into()))?;
        self.0.sign(message)
    }

    fn scheme(&self) -> SignatureScheme {
        self.0.scheme()
    }
}

#[tokio::test]
async fn the_runtime_goes_on_while_the_key_signs() {
    let pki = TestPki::new().unwrap();
    let credential = pki.issue(esrp()).unwrap();
    let (allow, allowed) = mpsc::channel();
    let gate = Arc::new(Gate {
        asked: Notify::new(),
        allowed: Mutex::new(allowed),
    });
    let key = any_supported_type(&credential.key().unwrap().der()).unwrap();
    let identity = Identity::chain(credential.chain().to_vec())
        .signing_key(Arc::new(Gated(key, gate.clone())));
    tokio::spawn(async move {
        loop {
            gate.asked.notified().await;
            allow.send(()).unwrap();
        }
    });

    let slow = pki.trust().unwrap().identity(identity).build().unwrap();
    let foreign = TestPki::new().unwrap();
    let stranger = holder(&pki, &foreign.issue(esrp()).unwrap());
    for version in VERSIONS {
        let other = judge(&pki).tls_versions(&[version]).build().unwrap();
        for purpose in [Purpose::Client, Purpose::Server] {
            assert_eq!(
                summary(&attempt(&other, &slow, purpose).await.0),
                "confirmed"
            );
        }
    }

    // A refusal's reason travels with the handshake from thread to thread.
    let refused = attempt(&slow, &stranger, Purpose::Client).await.0;
    assert_eq!(summary(&refused), "unknown_issuer");
}
