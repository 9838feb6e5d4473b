use std::convert::Infallible;

use axum::Router;
use axum::routing::get;
use http::{Method, Request, Response};
use tower::{Layer, ServiceExt, service_fn};

use crate::audit;
use crate::support::*;

fn rule(path: &str, role: Role) -> Rule {
    Rule::new(path, Requirement::any_role([role])).unwrap()
}

/// The status, and the target that reached the service or the reason of the denial.
async fn ask(layer: &RulesLayer, peer: Option<&Peer>, line: &str) -> (u16, String) {
    let (method, target) = line.split_once(' ').unwrap();
    let mut request = Request::builder()
        .method(method)
        .uri(target)
        .body(())
        .unwrap();
    if let Some(peer) = peer {
        request.extensions_mut().insert(peer.clone());
    }

    let echo =
        async |request: Request<()>| Ok::<_, Infallible>(Response::new(request.uri().to_string()));
    let response = layer.layer(service_fn(echo)).oneshot(request).await;
    let (status, body) = read(response.unwrap()).await;
    match serde_json::from_str::<serde_json::Value>(&body) {
        Ok(problem) => (status, problem["reason"].as_str().unwrap_or("none").into()),
        Err(_) => (status, body),
    }
}

/// Serves `app`, and gives what a caller with no certificate gets for each path.
async fn anonymous_gets<const N: usize>(
    app: Router,
    explains: bool,
    paths: [&str; N],
) -> Vec<(u16, String)> {
    let pki = TestPki::new().unwrap();
    let acceptor = element(&pki, psap())
        .1
        .acceptor()
        .optional_certificate(true);
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(serve(listener, acceptor.explain_denials(explains), app).into_future());

    let client: Client = Client::new(pki.trust().unwrap().build().unwrap().connector());
    let mut answers = Vec::new();
    for path in paths {
        let response = client.get(format!("https://{address}{path}").parse().unwrap());
        answers.push(read(soon(response).await.unwrap()).await);
    }
    answers
}

#[tokio::test]
async fn the_first_rule_that_matches_decides_and_no_rule_denies() {
    let esrp = TestPki::new().unwrap().peer([Role::ESRP]).await.unwrap();
    let layer = RulesLayer::new(Rules::new([
        rule("/Logging/admin", Role::PSAP),
        rule("/Logging/v1", Role::PSAP).method(Method::GET),
        rule("/caf%C3%A9", Role::PSAP),
        rule("/Logging/", Role::ESRP),
        rule("/Logging/later", Role::PSAP),
        rule("/CAF%C3%89", Role::ESRP),
        rule("/only", Role::ESRP)
            .method(Method::PUT)
            .method(Method::POST),
    ]));

    for (line, status, text) in [
        ("GET /Logging", 200, "/Logging"),
        (
            "GET /Logging/later/x?a=/../b",
            200,
            "/Logging/later/x?a=/../b",
        ),
        ("POST /Logging/v1", 200, "/Logging/v1"),
        ("GET /Logging/administer", 200, "/Logging/administer"),
        (
            "GET https://a.test//%4Cogging//x/?q",
            200,
            "https://a.test/Logging/x/?q",
        ),
        ("POST /only", 200, "/only"),
        ("GET /only", 403, "no_route"),
        ("GET /Logging2", 403, "no_route"),
        ("GET /logging", 403, "no_route"),
        ("GET /", 403, "no_route"),
        ("GET /Logging/v1/x", 403, "role"),
        ("GET /Logging//%61dmin", 403, "role"),
        // What a lenient server would take for a request under an earlier rule.
        ("HEAD /Logging/v1", 403, "role"),
        ("get /Logging/v1", 403, "role"),
        ("GET /Logging/ADMIN", 403, "role"),
        ("GET /Logging/admin.%20/x", 403, "role"),
        ("GET /Logging/adm%C4%B1n", 403, "role"),
        ("GET /CAF%C3%89", 403, "role"),
        ("GET /Logging/x/../admin", 400, "bad_request"),
        ("GET /Logging/admin;x", 400, "bad_request"),
        ("OPTIONS *", 400, "bad_request"),
    ] {
        assert_eq!(
            ask(&layer, Some(&esrp), line).await,
            (status, text.into()),
            "{line}"
        );
    }
    assert_eq!(ask(&layer, None, "GET /Logging").await.1, "no_certificate");
    let empty = RulesLayer::new(Rules::new([]));
    assert_eq!(ask(&empty, Some(&esrp), "GET /").await.1, "no_route");
}

#[test]
fn a_path_with_a_parameter_is_no_rule() {
    let error = Rule::new("/calls/{id}/audio", Requirement::member()).unwrap_err();
    assert!(error.to_string().contains("cannot have a parameter"));
    assert!(Rule::new("/calls/%7Bid%7D/audio", Requirement::member()).is_ok());
}

#[tokio::test]
async fn an_odd_spelling_does_not_reach_the_handler_that_axum_chose_for_it() {
    let open = Rule::new("/open", Requirement::anyone()).unwrap();
    let app = Router::new()
        .route("/open", get("open"))
        .route("/{*rest}", get("secret"))
        .layer(RulesLayer::new(Rules::new([open])));

    let answers = anonymous_gets(app, true, ["/open", "/%6Fpen", "//open"]).await;
    assert_eq!(answers[0], (200, "open".into()));
    for (status, body) in &answers[1..] {
        assert!(*status == 403 && body.contains("no_route"), "{body}");
    }
}

#[tokio::test]
async fn report_only_audits_what_it_lets_pass() {
    audit::start();
    let pki = TestPki::new().unwrap();
    let lis = pki.peer([Role::LIS]).await.unwrap();
    let rules = Rules::new([
        rule("/trial", Role::ESRP).report_only(true),
        rule("/trial-met", Role::LIS).report_only(true),
        rule("/trial-over", Role::ESRP),
    ]);

    let layer = RulesLayer::new(rules.clone());
    assert_eq!(audit::count(&["the route `* /trial` is report-only"]), 1);
    for (path, status, outcome) in [
        ("/trial/1", 200, "would_deny"),
        ("/trial-over/1", 403, "denied"),
        ("/trial-none/1", 403, "denied"),
        ("/trial/../1", 400, "denied"),
    ] {
        assert_eq!(
            ask(&layer, Some(&lis), &format!("GET {path}")).await.0,
            status
        );
        assert_eq!(audit::count(&[path, "/LIS/", outcome]), 1, "{path}");
    }
    assert_eq!(ask(&layer, Some(&lis), "GET /trial-met/1").await.0, 200);
    assert_eq!(audit::count(&["/trial-met/1"]), 0);

    layer.replace(rules.report_only(true));
    for (path, reason) in [
        ("/trial-over/2", "role"),
        ("/trial-none/2", "no_route"),
        ("/trial/../2", "bad_request"),
    ] {
        assert_eq!(
            ask(&layer, Some(&lis), &format!("GET {path}")).await,
            (200, path.into())
        );
        assert_eq!(audit::count(&[path, "would_deny", reason]), 1, "{path}");
    }
}

#[tokio::test]
async fn report_only_lets_no_lapsed_peer_pass() {
    let pki = TestPki::new().unwrap();
    let quad_id = "elementId/lis.test/LIS/".parse().unwrap();
    let table = RulesLayer::new(Rules::new([rule("/a", Role::ESRP)]).report_only(true));
    let single = RequireLayer::any_role([Role::ESRP]).report_only(true);

    for (status, expected) in [
        (Status::Unchecked, Ok(())),
        (Status::Revoked, Err(Denial::Lapsed)),
    ] {
        let peer = pki.peer_as(&quad_id, status).await.unwrap();
        let request = Request::builder().extension(peer.clone()).body(());
        assert_eq!(single.check(&request.unwrap()), expected);

        for path in ["/a", "/b", "/.."] {
            let text = ask(&table, Some(&peer), &format!("GET {path}")).await.1;
            assert_eq!(text, if expected.is_ok() { path } else { "lapsed" });
        }
    }
}

#[tokio::test]
async fn a_denial_can_keep_its_reason_for_the_audit_log() {
    const BARE: &str = r#"{"status":403,"title":"Forbidden","type":"about:blank"}"#;
    audit::start();
    let table = Rules::new([rule("/", Role::ESRP)]).explain_denials(false);
    let app = Router::new()
        .route(
            "/quiet-layer",
            get("").layer(RequireLayer::member().explain_denials(false)),
        )
        .route(
            "/quiet-table",
            get("").layer(RulesLayer::new(table.clone())),
        )
        .route("/loud", get("").layer(RequireLayer::member()));
    let paths = ["/quiet-layer", "/quiet-table", "/loud"];

    let answers = anonymous_gets(app.clone(), true, paths).await;
    assert_eq!(answers[..2], [(403, BARE.into()), (403, BARE.into())]);
    assert!(answers[2].1.contains("no_certificate"));
    assert_eq!(
        anonymous_gets(app, false, ["/loud"]).await,
        [(403, BARE.into())]
    );
    assert_eq!(
        audit::count(&["GET /quiet-", "denied", "no_certificate"]),
        2
    );

    let inner = service_fn(async |_: Request<()>| Ok::<_, Infallible>(Response::new(())));
    let grpc = Request::builder()
        .header("content-type", "application/grpc")
        .body(());
    let response = RulesLayer::new(table)
        .layer(inner)
        .oneshot(grpc.unwrap())
        .await
        .unwrap();
    assert_eq!(response.headers()["grpc-status"], "7");
    assert!(!response.headers().contains_key("grpc-message"));
}

#[tokio::test]
async fn the_extractor_denies_as_a_layer_does() {
    audit::start();
    let own = async |peer: Result<Peer, (http::StatusCode, &'static str)>| {
        (peer.unwrap_err().0, "in my own words")
    };
    let app = Router::new()
        .route("/extracted", get(async |_: Peer| ""))
        .route("/layered", get("").layer(RequireLayer::member()))
        .route("/own", get(own));

    for explains in [true, false] {
        let answers =
            anonymous_gets(app.clone(), explains, ["/extracted", "/layered", "/own"]).await;
        assert_eq!(answers[0], answers[1]);
        assert_eq!(answers[0].1.contains("no_certificate"), explains);
        assert_eq!(answers[2], (403, "in my own words".into()));
    }
    assert_eq!(
        audit::count(&["GET /extracted", "127.0.0.1", "denied", "no_certificate"]),
        2
    );
}

#[tokio::test]
async fn a_table_can_have_its_own_answer() {
    let layer = RulesLayer::new(Rules::new([]))
        .on_denial(|_: &Request<()>, denial| Response::new(denial.code()));
    let service = layer.layer(service_fn(async |_| {
        Ok::<_, Infallible>(Response::new("inner"))
    }));
    let answer = async || {
        *service
            .clone()
            .oneshot(Request::new(()))
            .await
            .unwrap()
            .body()
    };

    assert_eq!(answer().await, "no_route");
    layer.replace(Rules::new([Rule::new("/", Requirement::anyone()).unwrap()]));
    assert_eq!(answer().await, "inner");
}

#[cfg(feature = "toml")]
#[test]
fn each_mistake_in_toml_is_named_with_its_line() {
    let route = "[[http.route]]\npath = '/'\nallow = 'member'\n";
    let listener = format!("[[http]]\nlisten = 'x'\n{route}");
    assert!(Rules::from_toml(&format!("\u{feff}[log]\nlevel = 'info'\n{listener}")).is_ok());

    for (text, expected) in [
        (String::new(), "there is no [[http.route]]"),
        (route.replace("http", "sip"), "there is no [[http.route]]"),
        (
            listener.repeat(2),
            "line 1: give the routes of exactly one listener",
        ),
        (
            format!("{route}{}", route.replace("route", "routes")),
            "unknown field `routes`",
        ),
        (
            format!("{route}reportonly = true"),
            "line 4: unknown field `reportonly`",
        ),
        (
            format!("{route}{}", route.replace("'/'", "'/*'")),
            "line 4: the path \"/*\" cannot be used",
        ),
        (
            format!("{route}methods = ['*']"),
            "line 1: \"*\" is not a method",
        ),
        (
            route.replace("'/'", "'/calls/{id}/audio'"),
            "line 1: the path \"/calls/{id}/audio\" cannot have a parameter",
        ),
        (
            format!("explain_denials = false\n{route}"),
            "line 1: `explain_denials` belongs under [[http]]",
        ),
        (
            format!("report_only = true\n{route}"),
            "line 1: `report_only` belongs under [[http.route]]",
        ),
        (
            format!("[[http]]\nreport_only = true\n{route}"),
            "unknown field `report_only`",
        ),
        (
            format!("[[http]]\nexplain_denial = false\n{route}"),
            "unknown field `explain_denial`",
        ),
        (
            format!("{route}{}", route.replace("http", "https")),
            "line 4: no listener is called `https`",
        ),
        (format!("{route}[a]\nb = 'secret' c"), "line 5: "),
    ] {
        let error = Rules::from_toml(&text).unwrap_err().to_string();
        assert!(
            error.contains(expected) && !error.contains("secret"),
            "{error}"
        );
    }
}

#[tokio::test]
async fn only_the_earlier_of_the_rules_that_a_path_resembles_must_be_met() {
    let esrp = TestPki::new().unwrap().peer([Role::ESRP]).await.unwrap();
    let layer = RulesLayer::new(Rules::new([
        rule("/a/B", Role::ESRP),
        rule("/a/b.c", Role::PSAP),
        rule("/a", Role::ESRP),
        rule("/A", Role::PSAP),
        rule("/a/b", Role::PSAP),
        rule("/x/y", Role::PSAP).method(Method::GET),
        rule("/x", Role::ESRP),
    ]));

    for (line, status) in [
        ("GET /a/b", 200),
        ("GET /a/bc", 200),
        ("GET /a/B.C", 403),
        ("POST /x/Y", 200),
        ("GET /x/Y", 403),
    ] {
        assert_eq!(ask(&layer, Some(&esrp), line).await.0, status, "{line}");
    }
}

#[tokio::test]
async fn a_path_is_respelt_only_where_that_keeps_its_meaning() {
    let open = Rule::new("/", Requirement::anyone()).unwrap();
    let layer = RulesLayer::new(Rules::new([open]));

    for (line, status, text) in [
        ("GET //a:b@c", 200, "/a:b@c"),
        ("GET /a%3ab%40c", 200, "/a%3Ab%40c"),
        ("GET /a|b", 200, "/a%7Cb"),
        ("GET /100%25sure", 200, "/100%25sure"),
        // IIS reads `%u0061` as `a`.
        ("GET /%25u0061dmin", 400, "bad_request"),
        ("GET /%25U0061dmin", 400, "bad_request"),
    ] {
        assert_eq!(
            ask(&layer, None, line).await,
            (status, text.into()),
            "{line}"
        );
    }
}
