//! The matrix's rows for signed records and for SHA-256, against elements that pass and that fail.

use std::io::{Read, Write};
use std::sync::Arc;

use axum::body::Bytes;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use ng911_jws::Verifier;
use ng911_testkit::{KeyKind, Spec};
use ng911_tls::Ng911Tls;
use ng911_tls::rustls::{self, CipherSuite};

use crate::*;

const LOGGING: &str = "/Logging/v1/LogEvents";
const POLICIES: &str = "/PolicyStore/v1/Policies";

fn matrix(address: &str, path: &str, role: &str, name: &str) -> Matrix {
    let target = format!("https://{address}{path}").parse().unwrap();
    Matrix::dial(target).role(role).only([name])
}

async fn run(matrix: Matrix, lab: &Lab) -> Report {
    let report = matrix.run(&lab.pki, |row| println!("{} {row}", row.verdict));
    report.await.unwrap()
}

/// Each bad record must be refused for the reason that its row is about.
#[tokio::test]
async fn the_sample_psap_passes_each_row_for_its_reason() {
    let lab = lab();
    let flags = format!(
        "{} serve --https 127.0.0.1:0 --sip 127.0.0.1:0 --x5u-prefix http://{}/",
        as_("psap"),
        lab.pki.address()
    );
    let mut psap = lab.start(PSAP, &flags).unwrap();
    let address = psap.word_after("https ").unwrap();

    for (path, role, name) in [(LOGGING, "ESRP", "logging"), (POLICIES, "PSAP", "policies")] {
        let report = run(matrix(&address, path, role, name), &lab).await;
        assert_eq!(rows(&report, Verdict::Pass).len(), 7, "{report}");

        for (ending, reason) in [
            ("changed-payload", "signature"),
            ("revoked-signer", "revoked"),
            ("foreign-root", "not an anchor"),
            ("wrong-owner", "needs iD"),
        ] {
            let row = report.rows.iter().find(|row| row.name.ends_with(ending));
            let observed = &row.unwrap().observed;
            assert!(
                observed.contains("434") && observed.contains(reason),
                "{observed}"
            );
        }
    }
}

#[tokio::test]
async fn a_record_that_an_elements_own_policy_turns_away_is_not_judged() {
    let lab = lab();
    let psap = serve(&lab, PSAP, "psap");

    let report = run(matrix(&psap.https, LOGGING, "ESRP", "log-x5u"), &lab).await;
    assert_eq!(rows(&report, Verdict::NotJudged), ["log-x5u"]);
    assert!(
        report.rows[0]
            .observed
            .contains("did not fetch from http://")
    );

    let report = run(matrix(&psap.https, POLICIES, "LIS", "policies"), &lab).await;
    assert_eq!(report.count(Verdict::NotJudged), 7);
    assert!(
        report.rows[0]
            .to_string()
            .contains("a good record did not get in")
    );
    assert!(!report.is_success());
}

/// Each path gets something else wrong.
async fn careless(lab: &Lab) -> String {
    let tls = lab.pki.element(["Logging"]).unwrap();
    let prefix = format!("http://{}/", lab.pki.address());
    let verifier = Verifier::new(&tls).x5u_prefix(&prefix).unwrap();

    let any_signer = |verifier: Verifier, refusal: Option<StatusCode>| {
        axum::routing::post(async move |body: Bytes| match verifier.verify(body).await {
            Ok(_) => StatusCode::CREATED.into_response(),
            Err(error) => (refusal.ok_or(error)).into_response(),
        })
    };
    let app = axum::Router::new()
        .route("/takes-all", axum::routing::post(StatusCode::CREATED))
        .route("/any-signer", any_signer(verifier.clone(), None))
        .route(
            "/400",
            any_signer(verifier.clone(), Some(StatusCode::BAD_REQUEST)),
        )
        .route(
            "/434",
            any_signer(verifier.clone(), StatusCode::from_u16(434).ok()),
        )
        .route("/ed448-only", any_signer(verifier.ed448_only(true), None));
    start(&tls, app).await
}

async fn start(tls: &Ng911Tls, app: axum::Router) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    tokio::spawn(ng911_tower::serve(listener, tls.acceptor(), app).into_future());
    address
}

#[tokio::test]
async fn a_careless_element_fails_the_rows_that_it_should() {
    let lab = lab();
    let address = careless(&lab).await;

    for (path, name, failed) in [
        (
            "/takes-all",
            "logging",
            "changed-payload revoked-signer foreign-root wrong-owner",
        ),
        (
            "/takes-all",
            "policies",
            "unsigned changed-payload revoked-signer foreign-root wrong-owner",
        ),
        ("/any-signer", "policies", "wrong-owner"),
        ("/400", "policies", "wrong-owner"),
        ("/400", "logging", "changed-payload wrong-owner"),
        ("/434", "logging", "unsigned wrong-owner"),
    ] {
        let report = run(matrix(&address, path, "ESRP", name), &lab).await;
        let names = rows(&report, Verdict::Fail).into_iter();
        let names: Vec<_> = names.map(|name| name.split_once('-').unwrap().1).collect();
        assert_eq!(names.join(" "), failed, "{path}");
    }
}

#[tokio::test]
async fn records_are_signed_with_ed448_unless_another_key_is_named() {
    let lab = lab();
    let address = careless(&lab).await;
    let good = || matrix(&address, "/ed448-only", "ESRP", "log-good");

    assert!(run(good(), &lab).await.is_success());
    let report = run(good().signing_key(KeyKind::P256), &lab).await;
    assert!(!report.is_success() && report.rows[0].to_string().contains("HTTP 438"));
}

#[tokio::test]
async fn a_server_with_only_sha_384_fails_the_sha_256_row() {
    let lab = lab();
    let psap = lab.pki.get("psap").unwrap();
    let chain = psap.chain().iter().map(|one| one.der().clone()).collect();

    let mut provider = rustls::crypto::aws_lc_rs::default_provider();
    let is_sha_384 = |suite| suite == CipherSuite::TLS13_AES_256_GCM_SHA384;
    provider
        .cipher_suites
        .retain(|suite| is_sha_384(suite.suite()));
    let config = rustls::ServerConfig::builder_with_provider(provider.into())
        .with_protocol_versions(&[&rustls::version::TLS13])
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(chain, psap.key().unwrap().der());
    let config = Arc::new(config.unwrap());

    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    // The control, the row, and the control again.
    std::thread::spawn(move || {
        for tcp in listener.incoming().flatten().take(3) {
            let connection = rustls::ServerConnection::new(config.clone()).unwrap();
            let mut stream = rustls::StreamOwned::new(connection, tcp);
            if stream.read(&mut [0; 1024]).is_ok() {
                _ = stream.write_all(b"HTTP/1.1 204 No Content\r\n\r\n");
            }
        }
    });

    let report = run(matrix(&address, "/", "ESRP", "sha-256"), &lab).await;
    assert_eq!(rows(&report, Verdict::Fail), ["sha-256"]);
}

#[tokio::test]
async fn a_logger_that_hangs_up_on_a_changed_event_has_not_answered_434() {
    let lab = lab();
    let tls = lab.pki.element(["Logging"]).unwrap();
    let verifier = Verifier::new(&tls);
    let log = async move |body: Bytes| match verifier.verify(body).await {
        Ok(_) => StatusCode::CREATED,
        Err(_) => std::panic::resume_unwind(Box::new(())),
    };
    let app = axum::Router::new().route("/", axum::routing::post(log));
    let address = start(&tls, app).await;

    let logging = matrix(&address, "/", "ESRP", "");
    let logging = logging.only(["log-changed-payload", "log-foreign-root"]);
    let report = run(logging, &lab).await;
    assert_eq!(rows(&report, Verdict::Fail), ["log-changed-payload"]);
    assert_eq!(rows(&report, Verdict::Pass), ["log-foreign-root"]);
}

#[tokio::test]
async fn an_element_whose_own_key_is_ed448_can_be_tested() {
    let lab = lab();
    let spec = Spec::element("logger.test", ["Logging"]).key_kind(KeyKind::Ed448);
    let builder = lab.pki.tls(&lab.pki.issue(spec).unwrap()).unwrap();
    let tls = builder.allow_ed448(true).build().unwrap();
    let address = start(&tls, axum::Router::new()).await;

    let versions = matrix(&address, "/", "ESRP", "").only(["tls-1.3", "tls-1.2"]);
    let report = run(versions, &lab).await;
    assert_eq!(report.count(Verdict::Pass), 2, "{report}");
}
