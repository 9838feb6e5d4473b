use axum::Router;
use axum::body::Body;
use axum::routing::get;
use http::Request;
use tower::ServiceExt;

use crate::audit;
use crate::support::*;

const ESRP: &str =
    "Id-Type: elementId|Id: esrp.test|Roles: BCF,ESRP|Owner: 100%25.test|Status: stale";

fn app() -> Router {
    let whoami = async |peer: ForwardedPeer| format!("{peer} {}", peer.status());
    Router::new().route("/whoami", get(whoami)).route(
        "/esrp",
        get("routed").layer(RequireLayer::any_role([Role::ESRP])),
    )
}

fn request(path: &str, headers: &str) -> Request<Body> {
    let mut request = Request::get(path);
    for (name, value) in headers.split('|').filter_map(|line| line.split_once(": ")) {
        request = request.header(format!("NG911-{name}"), value);
    }
    request.body(Body::empty()).unwrap()
}

async fn ask(app: &Router, request: Request<Body>) -> (u16, String) {
    read(app.clone().oneshot(request).await.unwrap()).await
}

#[tokio::test]
async fn the_headers_count_only_under_the_layer_that_trusts_them() {
    let trusting = app().layer(TrustGatewayHeadersLayer::new());
    let identity = "elementId/esrp.test/BCF,ESRP/100%.test stale";
    assert_eq!(ask(&trusting, request("/whoami", ESRP)).await.1, identity);
    assert_eq!(ask(&trusting, request("/esrp", ESRP)).await.0, 200);

    for (app, path, headers, reason) in [
        (&app(), "/esrp", ESRP, "no_certificate"),
        (&trusting, "/esrp", "", "no_certificate"),
        (&trusting, "/esrp", "Status: confirmed", "role"),
        (&trusting, "/esrp", &ESRP.replace("ESRP", "LIS"), "role"),
        (
            &trusting,
            "/esrp",
            &ESRP.replace("stale", "revoked"),
            "lapsed",
        ),
    ] {
        let (status, body) = ask(app, request(path, headers)).await;
        assert!(
            status == 403 && body.contains(&format!(r#""reason":"{reason}""#)),
            "{body}"
        );
    }
}

#[tokio::test]
async fn the_extractor_gives_its_reason_only_to_the_audit_log() {
    audit::start();
    let app = Router::new().fallback(async |_: ForwardedPeer| "");
    let (status, body) = ask(&app, request("/untrusted", ESRP)).await;
    assert!(status == 403 && !body.contains("reason"), "{body}");
    assert_eq!(audit::count(&["/untrusted", "denied", "no_certificate"]), 1);
}

#[tokio::test]
async fn headers_that_no_gateway_would_write_name_nobody() {
    audit::start();
    let trusting = app().layer(TrustGatewayHeadersLayer::new());
    for (headers, cause) in [
        (format!("{ESRP}|Roles: PSAP"), "NG911-Roles is given twice"),
        (
            ESRP.replace("|Status: stale", ""),
            "NG911-Status is missing",
        ),
        (
            ESRP.replace("Id-Type: elementId|", ""),
            "NG911-Id-Type is missing",
        ),
        (ESRP.replace("stale", "good"), "NG911-Status is not valid"),
        (ESRP.replace("esrp.test", "%FF"), "NG911-Id is not valid"),
        (ESRP.replace("esrp.test", "a/PSAP"), "it has 5 fields"),
    ] {
        let (status, body) = ask(&trusting, request("/esrp", &headers)).await;
        assert!(status == 403 && body.contains("no_certificate"), "{body}");
        assert_eq!(audit::count(&["taken as anonymous", cause]), 1, "{cause}");
    }
}

#[tokio::test]
async fn a_caller_over_our_own_tls_cannot_claim_an_identity() {
    let pki = TestPki::new().unwrap();
    let acceptor = element(&pki, psap())
        .1
        .acceptor()
        .optional_certificate(true);
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let uri = format!("https://{}/esrp", listener.local_addr().unwrap());
    let trusting = app().layer(TrustGatewayHeadersLayer::new());
    tokio::spawn(serve(listener, acceptor, trusting).into_future());

    for (tls, expected) in [
        (pki.trust().unwrap().build().unwrap(), "no_certificate"),
        (pki.element([Role::LIS]).unwrap(), "needs role ESRP"),
        (pki.element([Role::ESRP]).unwrap(), "routed"),
    ] {
        let response = Client::new(tls.connector()).request(request(&uri, ESRP));
        let (_, body) = read(soon(response).await.unwrap()).await;
        assert!(body.contains(expected), "{body}");
    }
}

#[tokio::test]
async fn a_handler_can_take_the_caller_as_optional() {
    let roles = async |peer: Option<ForwardedPeer>| match peer {
        Some(peer) => peer.roles().iter().map(|role| format!("{role} ")).collect(),
        None => "nobody".to_owned(),
    };
    let app = Router::new()
        .route("/", get(roles))
        .layer(TrustGatewayHeadersLayer::new());

    assert_eq!(ask(&app, request("/", ESRP)).await.1, "BCF ESRP ");
    assert_eq!(ask(&app, request("/", "")).await.1, "nobody");
}
