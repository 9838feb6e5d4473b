//! Certificates by URL, from a repository on loopback.

use std::sync::Arc;

use axum::extract::State;
use axum::http::{StatusCode, Uri};
use axum::response::{IntoResponse, Redirect, Response};
use parking_lot::Mutex;

use crate::support::*;

#[derive(Default)]
struct Shelf {
    pem: String,
    asked: Vec<String>,
}

struct Scene {
    pki: TestPki,
    credential: Credential,
    origin: String,
    shelf: Arc<Mutex<Shelf>>,
}

impl Scene {
    async fn new() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let pki = TestPki::new().unwrap();
        let scene = Self {
            credential: pki.issue(esrp()).unwrap(),
            pki,
            origin: format!("http://{}", listener.local_addr().unwrap()),
            shelf: Arc::default(),
        };

        scene.shelf.lock().pem = scene.credential.chain_pem();
        let app = axum::Router::new()
            .fallback(answer)
            .with_state(scene.shelf.clone());
        tokio::spawn(axum::serve(listener, app).into_future());
        scene
    }

    fn allowing(&self, verifier: Verifier) -> Verifier {
        verifier
            .x5u_prefix(&format!("{}/certs", self.origin))
            .unwrap()
    }

    fn record(&self, credential: &Credential, path: &str) -> String {
        let signer = signer(credential).x5u(format!("{}{path}", self.origin));
        signer.unwrap().sign(PAYLOAD).unwrap()
    }

    fn asked(&self) -> Vec<String> {
        self.shelf.lock().asked.clone()
    }
}

async fn answer(State(shelf): State<Arc<Mutex<Shelf>>>, uri: Uri) -> Response {
    shelf.lock().asked.push(uri.path().into());
    match uri.path() {
        "/certs/moved" => Redirect::temporary("/certs/a.pem").into_response(),
        "/certs/away" => Redirect::temporary("/private/a.pem").into_response(),
        "/certs/missing" => StatusCode::NOT_FOUND.into_response(),
        "/certs/huge" => "x".repeat(2 << 20).into_response(),
        "/certs/silent" => std::future::pending().await,
        _ => shelf.lock().pem.clone().into_response(),
    }
}

#[tokio::test]
async fn it_is_fetched_once_and_only_by_a_verifier_that_lists_it() {
    let scene = Scene::new().await;
    let plain = verifier(&scene.pki);
    let allowing = scene.allowing(plain.clone());
    let jws = scene.record(&scene.credential, "/certs/a.pem");

    let header = header_of(&jws);
    assert!(header["x5c"].is_null() && header["x5t#256"].is_string());
    assert_eq!(header["x5t#256"], header["x5t#S256"]);

    for _ in 0..3 {
        assert_eq!(outcome(&allowing, &tampered(&jws)).await, "bad_signature");
        assert_eq!(outcome(&allowing, &jws).await, "confirmed");
        assert_eq!(outcome(&plain, &jws).await, "x5u_not_allowed");
        scene.pki.clock().advance(Duration::from_secs(5));
    }
    assert_eq!(scene.asked(), ["/certs/a.pem"]);
}

#[tokio::test]
async fn no_url_or_redirect_leaves_the_prefixes() {
    let scene = Scene::new().await;
    let verifier = scene.allowing(verifier(&scene.pki));

    for (path, expected) in [
        ("/private/a.pem", "x5u_not_allowed"),
        ("/certs-2/a.pem", "x5u_not_allowed"),
        ("/certs/../private/a.pem", "x5u_not_allowed"),
        ("/certs/%2e%2e/private/a.pem", "x5u_not_allowed"),
        ("/certs/away", "x5u_unavailable"),
        ("/certs/moved", "confirmed"),
    ] {
        let jws = scene.record(&scene.credential, path);
        assert_eq!(outcome(&verifier, &jws).await, expected, "{path}");
    }
    assert_eq!(
        scene.asked(),
        ["/certs/away", "/certs/moved", "/certs/a.pem"]
    );
}

#[tokio::test]
async fn a_fetch_that_fails_names_its_cause() {
    let scene = Scene::new().await;
    let usual = || trust(&scene.pki);

    for (builder, path, cause) in [
        (usual(), "/certs/missing", "404"),
        (usual(), "/certs/huge", "limit: ocsp_bytes"),
        (
            usual().wait(Duration::from_millis(50)),
            "/certs/silent",
            "no answer yet",
        ),
        (
            usual().fetch(false),
            "/certs/offline",
            "fetching is turned off",
        ),
    ] {
        let verifier = scene.allowing(Verifier::new(&builder.build().unwrap()));
        let refusal = soon(verifier.verify(scene.record(&scene.credential, path)))
            .await
            .unwrap_err();
        assert!(
            matches!(refusal.reason(), Reason::X5uUnavailable(why) if why.contains(cause)),
            "{refusal}"
        );
    }
    assert!(!scene.asked().contains(&"/certs/offline".into()));
}

#[tokio::test]
async fn either_spelling_of_the_thumbprint_will_do_and_both_must_agree() {
    let scene = Scene::new().await;
    let (forge, verifier) = (Forge::new(&scene.pki), scene.allowing(verifier(&scene.pki)));
    scene.shelf.lock().pem = forge.credential.chain_pem();

    let mut header = header_of(&scene.record(&forge.credential, "/certs/a.pem"));
    let right = header["x5t#S256"].clone();
    let wrong = json!(URL_SAFE_NO_PAD.encode([0; 32]));
    header["x5c"] = Value::Null;

    for (rfc, checker, expected) in [
        (&right, &Value::Null, "confirmed"),
        (&Value::Null, &right, "confirmed"),
        (&wrong, &right, "wrong_thumbprint"),
        (&right, &wrong, "wrong_thumbprint"),
        (&wrong, &Value::Null, "wrong_thumbprint"),
    ] {
        (header["x5t#S256"], header["x5t#256"]) = (rfc.clone(), checker.clone());
        assert_eq!(
            outcome(&verifier, &forge.with(header.clone())).await,
            expected
        );
    }
}

#[tokio::test]
async fn a_renewal_at_the_same_url_is_found_within_a_second() {
    let scene = Scene::new().await;
    let verifier = scene.allowing(verifier(&scene.pki));
    let old = scene.record(&scene.credential, "/certs/a.pem");
    assert_eq!(outcome(&verifier, &old).await, "confirmed");

    let renewed = scene.pki.issue(esrp()).unwrap();
    let new = scene.record(&renewed, "/certs/a.pem");
    assert_eq!(outcome(&verifier, &new).await, "wrong_thumbprint");

    scene.shelf.lock().pem = renewed.chain_pem();
    scene.pki.clock().advance(Duration::from_secs(2));
    assert_eq!(outcome(&verifier, &new).await, "confirmed");
    assert_eq!(outcome(&verifier, &old).await, "confirmed");
}

#[tokio::test]
async fn a_listed_server_gives_no_trust() {
    let scene = Scene::new().await;
    let foreign = TestPki::new().unwrap().issue(esrp()).unwrap();
    scene.shelf.lock().pem = foreign.chain_pem();

    let verifier = scene.allowing(verifier(&scene.pki));
    assert_eq!(
        outcome(&verifier, &scene.record(&foreign, "/certs/a.pem")).await,
        "unknown_issuer"
    );
}

#[test]
fn a_prefix_with_a_query_is_an_error_since_any_query_would_pass() {
    let verifier = verifier(&TestPki::new().unwrap());
    let error = verifier.x5u_prefix("http://127.0.0.1:9/get?tenant=a");
    assert!(error.unwrap_err().to_string().contains("query"));
}

#[tokio::test]
async fn a_known_signer_whose_ica_is_replaced_at_its_url_is_taken_again() {
    let scene = Scene::new().await;
    let pki = &scene.pki;
    let verifier = scene.allowing(verifier(pki));
    let jws = scene.record(&scene.credential, "/certs/a.pem");
    assert_eq!(outcome(&verifier, &jws).await, "confirmed");

    pki.revoke_for("state", ng911_tls::pki::RevocationReason::SUPERSEDED)
        .unwrap();
    pki.clock().advance(RECHECK);
    eventually(async || outcome(&verifier, &jws).await == "revoked").await;

    let twin = Spec::new(Kind::Ica, "state.test").twin_of(&pki.get("state").unwrap());
    let twin = pki.issue_under("root", twin).unwrap();
    scene.shelf.lock().pem += &twin.chain_pem();
    eventually(async || {
        pki.clock().advance(RECHECK);
        outcome(&verifier, &jws).await == "confirmed"
    })
    .await;
}
