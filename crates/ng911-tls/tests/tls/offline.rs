//! Sites with no route to the CA.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::support::*;

#[tokio::test]
async fn crl_files_decide_with_fetching_off_and_are_reloaded() {
    let (pki, folder) = (
        standard_pki(&["esrp", "revoked"]),
        tempfile::tempdir().unwrap(),
    );
    let path = folder.path().join("all.crl");
    let write = || {
        std::fs::write(
            &path,
            [pki.crl("root").unwrap(), pki.crl("state").unwrap()].concat(),
        )
        .unwrap()
    };
    write();
    let (good, offline) = (pki.get("esrp").unwrap(), judge(&pki).fetch(false));
    assert_eq!(
        outcome(&pki, &offline.clone().build().unwrap(), &good).await,
        "unchecked"
    );

    let judge = offline.crl_file(&path).build().unwrap();
    assert_eq!(
        outcome(&pki, &judge, &pki.get("revoked").unwrap()).await,
        "revoked"
    );
    let (mut ours, mut theirs) = link(&judge, &holder(&pki, &good), Purpose::Client).await;
    assert_eq!(ours.peer().unwrap().status(), Status::Confirmed);

    pki.revoke("esrp").unwrap();
    write();
    assert_eq!(eviction(&mut ours, &mut theirs).await, "revoked");
    assert_eq!(
        pki.requests(Channel::Ocsp, "esrp") + pki.requests(Channel::Crl, "state"),
        0
    );
}

#[tokio::test]
async fn a_crl_file_that_does_not_confirm_says_why() {
    type Row = (fn(&mut Habits), &'static str, &'static str);
    let rows: [Row; 4] = [
        (|_| {}, "root", ""),
        (|_| {}, "state", "no CRL file is from its CA"),
        (|h| h.clock_ahead = HOUR, "root", "which is in the future"),
        (
            |h| h.issuing_distribution_point = true,
            "root",
            "it does not cover this certificate",
        ),
    ];
    for (habit, ca, problem) in rows {
        let (pki, file) = (
            TestPki::new().unwrap(),
            tempfile::NamedTempFile::new().unwrap(),
        );
        let elsewhere = pki.url(Channel::Crl, "root") + "?partition=2";
        let leaf = pki
            .issue_under("root", esrp().crl_urls([elsewhere]))
            .unwrap();
        pki.set_habits(habit);
        std::fs::write(&file, pki.crl(ca).unwrap()).unwrap();
        let builder = judge(&pki).crl_file(file.path());

        let offline = builder.clone().fetch(false).build().unwrap();
        let expected = if problem.is_empty() {
            "confirmed"
        } else {
            "unchecked"
        };
        assert_eq!(outcome(&pki, &offline, &leaf).await, expected);
        let said = problems(&offline, &leaf).await;
        assert!(
            said.ends_with(problem) && said.is_empty() == problem.is_empty(),
            "{said}"
        );

        // Once another source decides, the file is no problem.
        pki.set_habits(|habits| *habits = Habits::default());
        assert_eq!(problems(&builder.build().unwrap(), &leaf).await, "");
    }
}

#[tokio::test]
async fn a_local_responder_counts_only_with_its_signer_trusted() {
    let pki = standard_pki(&["esrp", "revoked"]);
    let local = pki
        .add("local", None, Spec::new(Kind::Responder, "ocsp.site.test"))
        .unwrap();
    pki.set_habits(|habits| habits.ocsp_signer = Some("local".into()));
    for (signers, expected) in [
        (vec![local.certificate().clone()], ["confirmed", "revoked"]),
        (vec![], ["unchecked"; 2]),
    ] {
        let judge = judge(&pki)
            .fetch(false)
            .local_responder(pki.url(Channel::Ocsp, "root"), signers)
            .build()
            .unwrap();
        for (name, expected) in ["esrp", "revoked"].into_iter().zip(expected) {
            assert_eq!(
                outcome(&pki, &judge, &pki.get(name).unwrap()).await,
                expected
            );
        }
    }
}

/// Sends everything to `target`, and keeps the head of each request.
async fn proxy(target: std::net::SocketAddr) -> (u16, Arc<Mutex<Vec<String>>>) {
    let (listener, heads) = (
        TcpListener::bind("127.0.0.1:0").await.unwrap(),
        Arc::<Mutex<Vec<_>>>::default(),
    );
    let (port, seen) = (listener.local_addr().unwrap().port(), heads.clone());
    tokio::spawn(async move {
        while let Ok((mut client, _)) = listener.accept().await {
            let mut head = Vec::new();
            while !head.ends_with(b"\r\n\r\n") {
                head.push(client.read_u8().await.unwrap());
            }
            seen.lock().push(String::from_utf8(head.clone()).unwrap());
            let mut server = TcpStream::connect(target).await.unwrap();
            match head.starts_with(b"CONNECT") {
                true => client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await.unwrap(),
                false => server.write_all(&head).await.unwrap(),
            }
            tokio::spawn(
                async move { tokio::io::copy_bidirectional(&mut client, &mut server).await },
            );
        }
    });
    (port, heads)
}

#[tokio::test]
async fn a_proxy_carries_fetches_and_gets_cacheable_requests_where_those_are_safe() {
    let pki = TestPki::new().unwrap();
    pki.set_habits(|habits| habits.picky = true);
    let (port, heads) = proxy(pki.address()).await;
    // Whether the encoded request holds a `+` depends on the CA's key, so try several CAs.
    let judge = judge(&pki)
        .proxy(format!("http://us%65r:secret@127.0.0.1:{port}"))
        .build()
        .unwrap();
    let has = |start: &str| heads.lock().iter().any(|head| head.starts_with(start));
    for _ in 0..60 {
        let ca = pki.issue_under("root", ica()).unwrap();
        let leaf = pki
            .issue_under(ca.name(), esrp().flaw(Flaw::NoCrlUrl))
            .unwrap();
        assert_eq!(outcome(&pki, &judge, &leaf).await, "confirmed");
        assert_eq!(pki.requests(Channel::Ocsp, leaf.name()), 1);
    }
    let origin = format!("http://{}", pki.address());
    assert!(
        has(&format!("GET {origin}/ocsp/"))
            && has(&format!("POST {origin}/ocsp/"))
            && has(&format!("GET {origin}/crl/"))
    );
    assert!(
        heads
            .lock()
            .iter()
            .all(|head| head.contains("Proxy-Authorization: Basic dXNlcjpzZWNyZXQ=\r\n"))
    );
}

#[tokio::test]
async fn https_sources_need_a_trusted_certificate_directly_or_through_a_proxy() {
    let pki = standard_pki(&["esrp", "foreign"]);
    for (server, uses_proxy, expected) in [
        ("esrp", false, "confirmed"),
        ("esrp", true, "confirmed"),
        ("foreign", false, "unchecked"),
    ] {
        let acceptor = holder(&pki, &pki.get(server).unwrap())
            .acceptor()
            .optional_certificate(true);
        let mut front = acceptor.listen(TcpListener::bind("127.0.0.1:0").await.unwrap());
        let (address, behind) = (front.local_addr().unwrap(), pki.address());
        tokio::spawn(async move {
            let (mut client, mut server) = (
                front.accept().await,
                TcpStream::connect(behind).await.unwrap(),
            );
            tokio::io::copy_bidirectional(&mut client, &mut server).await
        });
        let (port, heads) = proxy(address).await;
        let judge = if uses_proxy {
            judge(&pki).proxy(format!("http://127.0.0.1:{port}"))
        } else {
            judge(&pki)
        };
        let spec = esrp()
            .flaw(Flaw::NoOcspUrl)
            .crl_urls([format!("https://{address}/crl/root.crl")]);
        assert_eq!(
            outcome(
                &pki,
                &judge.build().unwrap(),
                &pki.issue_under("root", spec).unwrap()
            )
            .await,
            expected
        );
        assert_eq!(
            heads
                .lock()
                .iter()
                .any(|head| head.starts_with(&format!("CONNECT {address} "))),
            uses_proxy
        );
    }
}
