//! `SignedBody`, behind mutual TLS on loopback.

use axum::routing::post;
use http_body_util::BodyExt;
use ng911_jws::{Refusal, SignedBody};

use crate::support::*;

async fn echo(body: SignedBody) -> Result<Vec<u8>, Refusal> {
    body.record().check(&Requirement::any_role([Role::ESRP]))?;
    assert_eq!(body.record().payload(), PAYLOAD);
    Ok(body.as_bytes().to_vec())
}

#[tokio::test]
async fn a_good_body_is_kept_whole_and_a_bad_one_gets_i3s_status() {
    let pki = TestPki::new().unwrap();
    let tls = pki.element([Role::PSAP]).unwrap();
    let app = axum::Router::new().route("/", post(echo));
    let app = app.with_state(Verifier::new(&tls).max_bytes(8 << 10));

    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("https://{}/", listener.local_addr().unwrap());
    tokio::spawn(ng911_tower::serve(listener, tls.acceptor(), app).into_future());

    // Whoever brings a record need not be its signer.
    let client = ng911_tower::Client::<String>::new(pki.element([Role::BCF]).unwrap().connector());
    let send = async |body: String| {
        let response = client.request(http::Request::post(&url).body(body).unwrap());
        let (head, body) = soon(response).await.unwrap().into_parts();
        (
            head.status.as_u16(),
            body.collect().await.unwrap().to_bytes(),
        )
    };

    let good = format!(" {}\n", signed(&pki.issue(esrp()).unwrap()));
    assert_eq!(send(good.clone()).await, (200, good.clone().into()));

    let lis = pki.issue(Spec::element("lis.test", [Role::LIS])).unwrap();
    for (body, status, reason) in [
        (tampered(&good), 434, "bad_signature"),
        (signed(&lis), 434, "requirement"),
        (unsigned(PAYLOAD), 438, "unsigned"),
        ("{}".into(), 400, "malformed"),
        (good + &" ".repeat(8 << 10), 413, "too_large"),
    ] {
        let (got, problem) = send(body).await;
        let problem: Value = serde_json::from_slice(&problem).unwrap();
        assert_eq!((got, &problem["reason"]), (status, &json!(reason)));
    }
}
