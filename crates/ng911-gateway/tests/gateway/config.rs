use crate::support::*;

const HTTP: &str = "[[http]]\nlisten = '127.0.0.1:8443'\nupstream = '127.0.0.1:8080'\n";

#[test]
fn each_mistake_is_named_with_its_line() {
    let site = Site::new();
    let route = |keys: &str| format!("{HTTP}[[http.route]]\n{keys}");
    let sip = |key: &str| HTTP.replace("http", "sip") + "[[sip.route]]\nallow = 'member'\n" + key;
    for (rest, line, cause) in [
        (sip("uri = '<urn:service:sos>'"), 9, "must be one URI"),
        (sip("uri = 'sip:a@h:99999'"), 9, "must be one URI"),
        (sip("event = 'a;b'"), 9, "no parameters"),
        (
            format!("{HTTP}[limits.sip]\nheader_bytes = 0"),
            10,
            "`header_bytes` must not be zero",
        ),
        (
            route("path = '/'\nany_roles = ['ESRP']"),
            11,
            "unknown field `any_roles`",
        ),
        (route("path = '/'"), 9, "states no requirement"),
        (
            route("path = '/'\nrequire_confirmed = false"),
            9,
            "states no requirement",
        ),
        (route("path = '/'\nall_roles = []"), 11, "empty list"),
        (
            route("path = '/'\nallow = 'anyone'\nany_role = ['ESRP']"),
            9,
            "contradicts",
        ),
        (
            route("path = '/'\nallow = 'all'"),
            11,
            "`anyone`, `member`, `nobody`",
        ),
        (
            route("path = 'x'\nallow = 'member'"),
            9,
            "begin with a slash",
        ),
        (route("path = '/x/*'\nallow = 'member'"), 9, "wildcard"),
        (
            route("path = '/'\nmethods = ['GET, PUT']\nallow = 'member'"),
            9,
            "not a method",
        ),
        (
            HTTP.replace("127.0.0.1:8080", "192.0.2.1:80"),
            6,
            "allow_remote_plaintext",
        ),
        (
            HTTP.replace("127.0.0.1:8080", "http://localhost:80"),
            8,
            "HOST:PORT",
        ),
        (
            format!("{HTTP}[admin]\nlisten = '0.0.0.0:9'"),
            9,
            "allow_remote_plaintext",
        ),
        (
            "[[outbound_sip]]\nlisten = '[::]:9'\nremote = 'a:1'\nallow = 'member'".into(),
            6,
            "plain text",
        ),
        (
            "[[outbound_http]]\nlisten = '[::1]:9'\nremote = 'a:1'".into(),
            6,
            "states no requirement",
        ),
        (
            HTTP.replace("http", "sip") + "whoami = '/me'",
            9,
            "only for [[http]]",
        ),
        (
            "[[outbound_http]]\nlisten = '[::1]:9'\nremote = 'a:1'\nallow = 'member'\nroute = []"
                .into(),
            6,
            "takes no routes",
        ),
        (
            format!("{HTTP}[trust.block]\nfingerprints = ['ab:cd']"),
            10,
            "SHA-256",
        ),
        (HTTP.repeat(2), 9, "listened on twice"),
        (format!("{HTTP}[revocation]\nwait = '15'"), 10, "unit"),
        (
            format!("{HTTP}[revocation]\nproxy = 'http://u:secret@h:1' x"),
            10,
            "",
        ),
        (String::new(), 1, "no listener"),
        (route("path =\u{a0}'/'"), 10, "no-break"),
        (route("path = “/”"), 10, "curly quotes"),
        (format!("{HTTP}```"), 9, "Markdown fence"),
    ] {
        let error = Config::load(site.write(format!("{HEAD}{rest}")), None)
            .unwrap_err()
            .to_string();
        assert!(
            error.contains(&format!("gateway.toml: line {line}: ")) && error.contains(cause),
            "{error}"
        );
        assert!(!error.contains("secret"));
    }
    let allowed = HTTP.replace("127.0.0.1:8080", "192.0.2.1:80") + "allow_remote_plaintext = true";
    assert!(Config::load(site.write(format!("{HEAD}{allowed}")), None).is_ok());
}

#[test]
fn a_check_lists_the_routes_and_warns_in_any_encoding() {
    let site = Site::new();
    let text = format!(
        "{HEAD}{HTTP}[[http.route]]\npath = '/a'\nany_role = ['ESPR']\n\
         [[http.route]]\npath = '/a/b'\nmethods = ['GET']\nallow = 'member'\n\
         [[http.route]]\npath = '/ab'\nid_within = ['state.test']\nrequire_confirmed = true\n"
    );
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [text.into_bytes(), windows.into_bytes(), utf16] {
        let config = Config::load(site.write(bytes), None).unwrap();
        let routes = "http 127.0.0.1:8443 -> 127.0.0.1:8080, certificate required\n  * /a: role ESPR\n  \
                      GET /a/b: any member\n  * /ab: iD within state.test, and confirmed status";
        assert_eq!(config.to_string(), routes);
        let [role, shadowed] = &config.check().unwrap()[..] else {
            panic!()
        };
        assert!(
            role.ends_with(r#"line 9: unknown role "ESPR"; did you mean "ESRP"?"#),
            "{role}"
        );
        assert!(
            shadowed.ends_with("line 12: unreachable route: `* /a` comes first"),
            "{shadowed}"
        );
    }
}

#[test]
fn what_is_allowed_but_looks_wrong_is_a_warning() {
    let site = Site::new();
    let http = |keys: &str| format!("{HTTP}[[http.route]]\npath = '/'\n{keys}");
    let sip = HTTP.replace("http", "sip") + "[[sip.route]]\nallow = 'member'\n";
    let signers = "allow = 'member'\n[revocation]\nlocal_responder_signers = ['state.pem']";
    let check = |rest| Config::load(site.write(format!("{HEAD}{rest}")), None)?.check();
    assert_eq!(
        check(http("allow = 'member'\nmethods = ['GET']")).unwrap(),
        [""; 0]
    );
    for (rest, expected) in [
        (
            http("allow = 'member'\nmethods = ['GTE']"),
            "unusual HTTP method GTE",
        ),
        (sip + "methods = ['INVTIE']", "unknown SIP method INVTIE"),
        (
            http("allow = 'anyone'"),
            "`anyone` needs a certificate here",
        ),
        (http(signers), "unused without `local_responder`"),
    ] {
        let warnings = check(rest).unwrap();
        assert!(
            warnings.len() == 1 && warnings[0].contains(expected),
            "{warnings:?}"
        );
    }
}

#[tokio::test]
async fn a_fingerprint_blocks_its_certificate() {
    let site = Site::new();
    let fingerprint = site.pki.get("lis").unwrap().certificate().fingerprint();
    let block = format!("[trust.block]\nfingerprints = ['{fingerprint}']");
    let gateway = site
        .start(&(http_section(mirror().await, "") + &block))
        .await;
    assert_eq!(get(&site.client("esrp"), &gateway, "/").await.0, 200);
    let address = gateway.addresses("http")[0];
    let mut stream = site
        .tls("lis")
        .connector()
        .connect("localhost", address)
        .await
        .unwrap();
    let error = HandshakeError::from(soon(stream.read_u8()).await.unwrap_err());
    assert!(error.to_string().contains("AccessDenied"), "{error}");
}

#[tokio::test]
async fn scopes_ciphers_and_limits_reach_the_library() {
    let (site, upstream) = (Site::new(), mirror().await);
    let request = "GET / HTTP/1.1\r\nConnection: close\r\n\r\n";
    let scope =
        "[[trust.scope]]\nca = 'state.pem'\nroles = ['ESRP', 'PSAP', 'Logging', 'PolicyStore']";
    let gateway = site.start(&(http_section(upstream, "") + scope)).await;
    assert_eq!(get(&site.client("esrp"), &gateway, "/").await.0, 200);
    assert_eq!(raw(&site.tls("lis"), &gateway, request).await, "");

    let gateway = site
        .start(&(http_section(upstream, "") + "[tls]\nversions = ['1.2']"))
        .await;
    let stream = site
        .tls("lis")
        .connector()
        .connect("localhost", gateway.addresses("http")[0])
        .await;
    assert_eq!(
        stream.unwrap().info().version,
        ng911_tls::rustls::ProtocolVersion::TLSv1_2
    );

    let config = Config::load(
        site.write(format!("{HEAD}{HTTP}[limits]\nfetches = 0")),
        None,
    )
    .unwrap();
    assert_eq!(
        config.check().unwrap_err().to_string(),
        "fetches: must be at least 1"
    );
}
