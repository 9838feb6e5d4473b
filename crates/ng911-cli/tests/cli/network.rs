//! `probe` and `interop`.

use std::convert::Infallible;
use std::net::SocketAddr;

use ng911_sip::{Layer, RequireLayer, StatusCode, service_fn};
use ng911_tls::rustls::version::{TLS12, TLS13};
use ng911_tls::{Builder, Ng911Tls};
use tokio::net::TcpListener;

use crate::support::*;

const MARKUP: &str = "<script>alert('&')</script>\x1b[2J";

/// Serves HTTPS, where all but ESRPs get a 403 with markup in it, and SIP.
async fn serve(tls: Ng911Tls) -> [SocketAddr; 2] {
    let [web, sip] = [
        TcpListener::bind("127.0.0.1:0").await.unwrap(),
        TcpListener::bind("127.0.0.1:0").await.unwrap(),
    ];
    let addresses = [web.local_addr().unwrap(), sip.local_addr().unwrap()];
    let deny = |_: &http::Request<_>, _: &_| {
        http::Response::builder()
            .status(403)
            .body(MARKUP.to_owned())
            .unwrap()
    };
    let hello = service_fn(async |_| Ok::<_, Infallible>(http::Response::new(String::new())));
    let app = RequireLayer::any_role(["ESRP"])
        .on_denial(deny)
        .layer(hello);
    tokio::spawn(ng911_tower::serve(web, tls.acceptor(), app).into_future());
    let agree =
        service_fn(async |r: ng911_sip::Request| Ok::<_, Infallible>(r.reply(StatusCode::OK)));
    tokio::spawn(ng911_sip::serve(sip, tls.acceptor(), agree).into_future());
    addresses
}

fn element(site: &Site, name: &str) -> Builder {
    site.pki
        .tls(&site.pki.get(name).unwrap())
        .unwrap()
        .wait(std::time::Duration::from_secs(20))
}

#[tokio::test(flavor = "multi_thread")]
async fn probe_tells_who_refused_whom() {
    let site = Site::new();
    let probe = |name: &str, target: &str| {
        site.run(&format!(
            "probe --anchor root.pem --wait 20s --certificate {name}.pem --key {name}.key {target}"
        ))
    };
    for version in [&TLS12, &TLS13] {
        let [web, sip] = serve(
            element(&site, "psap")
                .tls_versions(&[version])
                .build()
                .unwrap(),
        )
        .await;
        for (target, answer) in [
            (web.to_string(), "HTTP 200"),
            (format!("--sip {sip}"), "SIP 200"),
        ] {
            probe("esrp", &target)
                .expect(0, answer)
                .expect(0, "psap.county.state.test")
                .expect(0, "AES_256");
            probe("expired", &target).expect(1, "they refused us: TLS alert CertificateExpired");
            probe("revoked", &target)
                .expect(1, "they refused us")
                .expect(1, "(keyCompromise)");
            probe("esrp", &format!("--any-role ECRF {target}")).expect(1, "we refused them");
            probe("esrp", &format!("--name x.test {target}")).expect(1, "✗ name");
            site.run(&format!("probe --anchor root.pem {target}"))
                .expect(1, "We presented no certificate");
        }
        probe("lis", &web.to_string()).expect(0, "connected: HTTP 403");
    }
    let [web, _] = serve(element(&site, "revoked").build().unwrap()).await;
    let report = probe("esrp", &format!("--json {web}")).expect(1, "").json();
    assert_eq!(
        [&report["outcome"], &report["server"]["reason"]],
        ["we_refused", "revoked"]
    );
    let closed = TcpListener::bind("127.0.0.1:0")
        .await
        .unwrap()
        .local_addr()
        .unwrap();
    probe("esrp", &closed.to_string()).expect(2, "cannot connect");
}

#[tokio::test(flavor = "multi_thread")]
async fn interop_reports_in_each_form_and_the_far_ends_text_stays_text() {
    let site = Site::new();
    let [web, sip] = serve(element(&site, "psap").build().unwrap()).await;
    let flags = "interop --pki . --role ESRP --matrix roles,expired";
    let report = site
        .run(&format!(
            "{flags} --json --html r.html --junit r.xml https://{web}"
        ))
        .expect(0, "3/3")
        .json();
    let row = &report["rows"][2];
    assert_eq!(
        [&row["name"], &row["verdict"], &row["control"]],
        ["wrong-role", "pass", "admitted: HTTP 200"]
    );
    for name in ["r.html", "r.xml"] {
        let text = std::fs::read_to_string(site.path().join(name)).unwrap();
        assert!(
            text.contains("&#60;script&#62;")
                && !text.contains("<script")
                && !text.contains('\x1b')
        );
    }
    // This SIP service has no gate.
    site.run(&format!("{flags} sips:{sip}"))
        .expect(1, "2 passed, 1 failed, 0 not judged");
    site.run(&format!("interop --pki . --matrix roles sips:{sip}"))
        .expect(0, "no role was named");
    site.run(&format!("{flags},nope sips:{sip}"))
        .expect(2, "\"nope\" is not");
    site.run(&format!("{flags},logging sips:{sip}"))
        .expect(2, "only for an HTTPS server");
    site.run(&format!("{flags},logging,policy-good https://{web}"))
        .expect(2, "run them apart");

    let report = site.run(&format!(
        "interop --pki . --matrix sha-256 --json --html r.html --junit r.xml https://{web}"
    ));
    let report = report.expect(0, "RQ_LOG_187]").json();
    assert_eq!(report["version"], 1);
    assert_eq!(report["rows"][0]["requirements"][2], "RQ_LOG_187");
    for name in ["r.html", "r.xml"] {
        let text = std::fs::read_to_string(site.path().join(name)).unwrap();
        assert!(text.contains("RQ_LOG_187"));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_endpoint_that_is_dead_or_refuses_everyone_passes_nothing() {
    let site = Site::new();
    let [strange, _] = serve(TestPki::new().unwrap().element(["PSAP"]).unwrap()).await;
    let dead = TcpListener::bind("127.0.0.1:0")
        .await
        .unwrap()
        .local_addr()
        .unwrap();
    for address in [strange, dead] {
        let run = site
            .run(&format!("interop --pki . https://{address}"))
            .expect(1, "0 passed, 0 failed");
        run.expect(1, "a good certificate did not get in");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn probe_says_why_a_required_status_is_missing() {
    let site = Site::new();
    let [web, _] = serve(element(&site, "psap").fetch(false).build().unwrap()).await;
    let [root, state] = ["root", "state"].map(|ca| site.pki.crl(ca).unwrap());
    site.write("both", [&root[..], &state].concat());
    site.write("one", root);
    let probe = "probe --anchor root.pem --certificate esrp.pem --key esrp.key --require-status";
    site.run(&format!("{probe} --offline --crl both {web}"))
        .expect(0, "HTTP 200");
    site.run(&format!("{probe} --offline --crl one {web}"))
        .expect(1, "no CRL file is from its CA");
}
