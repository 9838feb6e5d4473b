//! Each refusal leaves one audit event.

use std::io::Write;
use std::sync::Arc;
use std::thread::{self, ThreadId};

use parking_lot::Mutex;

use crate::support::*;

/// What one thread logs. The subscriber is global, and other tests run beside this one.
#[derive(Clone)]
struct Log(ThreadId, Arc<Mutex<String>>);

impl Write for Log {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        if thread::current().id() == self.0 {
            self.1.lock().push_str(&String::from_utf8_lossy(bytes));
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[tokio::test]
async fn each_refusal_leaves_one_line_that_a_sender_cannot_split() {
    let log = Log(thread::current().id(), Arc::default());
    let writer = log.clone();
    tracing_subscriber::fmt()
        .with_ansi(false)
        .with_writer(move || writer.clone())
        .init();

    let pki = TestPki::new().unwrap();
    let (forge, verifier) = (Forge::new(&pki), verifier(&pki));
    let good = forge.with(json!({}));
    let expect = |parts: &[&str]| {
        let text = std::mem::take(&mut *log.1.lock());
        assert_eq!(text.lines().count(), 1, "{text}");
        assert!(
            text.len() < 1000 && text.contains(r#"outcome="record_refused""#),
            "{text}"
        );
        assert!(parts.iter().all(|part| text.contains(part)), "{text}");
    };

    let record = verifier.verify(&good).await.unwrap();
    verifier.verify_if_signed(unsigned(PAYLOAD)).await.unwrap();
    assert_eq!(*log.1.lock(), "");

    record
        .check(&Requirement::any_role([Role::LIS]))
        .unwrap_err();
    expect(&["ng911::audit", r#"reason="requirement""#, "needs role LIS"]);

    outcome(&verifier, &tampered(&good)).await;
    expect(&[r#"reason="bad_signature""#, r#"peer="esrp.state.test""#]);

    outcome(&verifier, &unsigned(PAYLOAD)).await;
    expect(&[r#"reason="unsigned""#, r#"peer="anonymous""#]);

    let alg = format!("a\nb{}", "c".repeat(5000));
    outcome(&verifier, &forge.with(json!({ "alg": alg }))).await;
    expect(&[r#"reason="unsupported_algorithm""#]);
}
