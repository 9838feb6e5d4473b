//! One file of routes, in the gateway and in the libraries.

use ng911_sip::{Endpoint, Layer, Method, Request, Router, StatusCode, service_fn};
use ng911_tower::{ForwardedPeer, RequireLayer, Rules, RulesLayer, TrustGatewayHeadersLayer};

use crate::support::*;

const LISTENER: &str = "[[http]]\nlisten = '127.0.0.1:1'\nupstream = '127.0.0.1:9'\n";
const HTTP_ROUTES: &str = "[[http.route]]\npath = '/trial'\nany_role = ['ESRP']\nreport_only = true\n\
    [[http.route]]\npath = '/either'\nany_of = [{ any_role = ['PSAP'] }, { any_role = ['LIS'] }]\n\
    [[http.route]]\npath = '/shut'\nallow = 'nobody'\n";
const SIP_ROUTES: &str = "[[sip.route]]\nuri = 'sip:trial@b.test'\nany_role = ['ESRP']\nreport_only = true\n\
    [[sip.route]]\nuri = 'sip:shut@b.test'\nany_role = ['ESRP']\n";

async fn serve_http(app: axum::Router) -> SocketAddr {
    let (listener, address) = bind().await;
    tokio::spawn(axum::serve(listener, app).into_future());
    address
}

#[tokio::test]
async fn a_service_with_the_gateways_file_answers_as_the_gateway_does() {
    let site = Site::new();
    let target = axum::Router::new().fallback(async |uri: http::Uri| uri.path().to_owned());
    let upstream = serve_http(target.clone()).await;

    for (keys, reason) in [("", true), ("explain_denials = false\n", false)] {
        let section = http_section(upstream, &format!("{keys}{HTTP_ROUTES}"));
        let gateway = site.start(&section).await;

        let rules = Rules::from_toml(&format!("{HEAD}{section}")).unwrap();
        let (listener, address) = bind().await;
        let service = RulesLayer::new(rules).layer(target.clone());
        tokio::spawn(
            ng911_tower::serve(listener, site.tls("psap").acceptor(), service).into_future(),
        );

        let (lis, esrp) = (site.client("lis"), site.client("esrp"));
        for (client, path, status) in [
            (&lis, "/trial", 200),
            (&lis, "/either", 200),
            (&esrp, "/either", 403),
            (&esrp, "/shut", 403),
            (&lis, "/admin", 403),
            (&lis, "/ADMIN", 403),
            (&esrp, "//%61dmin/x", 200),
            (&esrp, "/a/%2e%2e/admin", 400),
        ] {
            let ours = get(client, &gateway, path).await;
            assert_eq!(ours.0, status, "{path}");
            assert!(
                status != 403 || ours.1.contains("reason") == reason,
                "{ours:?}"
            );

            let theirs = client.get(format!("https://{address}{path}").parse().unwrap());
            let (head, body) = soon(theirs).await.unwrap().into_parts();
            let body = axum::body::to_bytes(axum::body::Body::new(body), 1000).await;
            assert_eq!(
                (head.status.as_u16(), &body.unwrap()[..]),
                (ours.0, ours.1.as_bytes())
            );
        }
    }
}

#[tokio::test]
async fn a_sip_router_with_the_gateways_file_answers_as_the_relay_and_the_edge_do() {
    let site = Site::new();
    let agree = service_fn(async |request: Request| {
        Ok::<_, std::convert::Infallible>(request.reply(StatusCode::OK))
    });
    let (listener, upstream) = bind().await;
    tokio::spawn(async move {
        while let Ok((tcp, _)) = listener.accept().await {
            tokio::spawn(Endpoint::new().plain_link(tcp).1.serve(agree));
        }
    });

    let edge = "advertise = 'localhost:0'\ninside = '127.0.0.1:0'\n";
    let quiet = "explain_denials = false\n";
    for keys in ["", edge, quiet, &format!("{edge}{quiet}")] {
        let section =
            format!("[[sip]]\nlisten = '127.0.0.1:0'\nupstream = '{upstream}'\n{keys}{SIP_ROUTES}");
        let gateway = site.start(&section).await;

        let router = Router::from_toml(&format!("{HEAD}{section}")).unwrap();
        let (listener, library) = bind().await;
        let server = ng911_sip::serve(listener, site.tls("psap").acceptor(), router.layer(agree));
        tokio::spawn(server.into_future());

        for address in [gateway.addresses("sip")[0], library] {
            let connector = site.tls("lis").connector();
            let (link, incoming) = Endpoint::new()
                .dial(&connector, "localhost", address)
                .await
                .unwrap();
            tokio::spawn(incoming.serve(agree));

            for (user, status) in [("trial", 200), ("shut", 403), ("other", 403)] {
                let request = Request::builder(Method::MESSAGE, format!("sip:{user}@b.test"))
                    .header("Via", format!("SIP/2.0/TLS a.test;branch=z9hG4bK{user}"))
                    .header("From", "<sip:a@a.test>;tag=a")
                    .header("To", "<sip:b@b.test>")
                    .header("Call-ID", user)
                    .header("CSeq", "1 MESSAGE");
                let answers = link.request(request.build().unwrap()).await.unwrap();
                let answer = soon(answers.last()).await.unwrap();

                assert_eq!(answer.status().as_u16(), status, "{user} with {keys}");
                let says_why = answer.headers().get("Warning").is_some();
                assert_eq!(says_why, status == 403 && !keys.contains(quiet));
            }
        }
    }
}

#[test]
fn a_check_points_out_each_report_only_route() {
    let site = Site::new();
    let listener =
        |kind, port| format!("[[{kind}]]\nlisten = '127.0.0.1:{port}'\nupstream = '127.0.0.1:9'\n");
    let text = [
        HEAD,
        &listener("http", 1),
        HTTP_ROUTES,
        &listener("sip", 2),
        SIP_ROUTES,
    ]
    .concat();

    let config = Config::load(site.write(text), None).unwrap();
    assert!(
        config
            .to_string()
            .contains("* /trial: role ESRP (report only)\n")
    );
    let [http, sip] = &config.check().unwrap()[..] else {
        panic!()
    };
    assert!(
        http.contains("line 9: the route `* /trial` is report-only"),
        "{http}"
    );
    assert!(
        sip.contains("the route `* sip:trial@b.test` is report-only"),
        "{sip}"
    );
}

#[test]
fn a_path_that_seems_to_have_a_parameter_is_pointed_out() {
    let site = Site::new();
    let route = "[[http.route]]\npath = '/calls/{id}'\nallow = 'member'\n";
    let text = format!("{HEAD}{LISTENER}{route}");

    let config = Config::load(site.write(text), None).unwrap();
    let warnings = config.check().unwrap().concat();
    assert!(warnings.contains("cannot have a parameter"), "{warnings}");
}

#[test]
fn the_library_knows_each_key_of_a_listener() {
    let site = Site::new();
    let text = format!("{HEAD}{LISTENER}unknown = 1\n");
    let error = Config::load(site.write(text), None).err().unwrap();

    let error = error.to_string();
    let (_, expected) = error.split_once("expected one of").unwrap();
    let keys: Vec<_> = expected.split('`').skip(1).step_by(2).collect();
    assert!(keys.contains(&"whoami"), "{error}");

    for key in keys.into_iter().filter(|key| *key != "route") {
        let rules = Rules::from_toml(&format!("[[http]]\n{key} = true\n{HTTP_ROUTES}"));
        assert_eq!(rules.err(), None, "{key}");
    }
}

#[tokio::test]
async fn a_service_behind_the_gateway_gets_a_typed_identity() {
    let site = Site::new();
    let whoami = async |peer: ForwardedPeer| format!("{peer} {}", peer.status());
    let app = axum::Router::new()
        .fallback(whoami)
        .layer(RequireLayer::any_role(["ESRP"]))
        .layer(TrustGatewayHeadersLayer::new());
    let gateway = site.start(&http_section(serve_http(app).await, "")).await;

    let esrp = site.pki.get("esrp").unwrap();
    let identity = format!("{} confirmed", esrp.certificate().quad_id().unwrap());
    assert_eq!(
        get(&site.client("esrp"), &gateway, "/").await,
        (200, identity)
    );

    let forged = "GET / HTTP/1.1\r\nNG911-Roles: ESRP\r\nConnection: close\r\n\r\n";
    let answer = raw(&site.tls("lis"), &gateway, forged).await;
    assert!(answer.contains("needs role ESRP"), "{answer}");
}
