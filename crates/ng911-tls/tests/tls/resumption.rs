//! A resumed session skips the verifiers, and must not skip admission.

use tokio::io::AsyncWriteExt;

use crate::support::*;

/// Both ends of a pair of elements, with their session caches.
struct Pair {
    judge: Ng911Tls,
    connector: Connector,
    acceptor: Acceptor,
    purpose: Purpose,
}

impl Pair {
    async fn attempt(&self) -> Attempt {
        let (client, server) = connect(&self.connector, &self.acceptor).await;
        if self.purpose == Purpose::Client {
            server
        } else {
            client
        }
    }
}

#[tokio::test]
async fn a_resumed_session_is_judged_by_todays_status_time_and_trust() {
    for expected in ["revoked", "expired", "unknown_issuer"] {
        for (version, purpose) in VERSIONS
            .into_iter()
            .flat_map(|v| [(v, Purpose::Client), (v, Purpose::Server)])
        {
            let pki = standard_pki(&["state", "foreign-root"]);
            let leaf = pki.issue(esrp().lifetime(2 * HOUR)).unwrap();
            let own = pki.issue_under("foreign-root", esrp()).unwrap();
            let foreign = || [pki.get("foreign-root").unwrap().certificate().clone()];
            let other = pki
                .tls(&leaf)
                .unwrap()
                .anchors(foreign())
                .fetch(false)
                .build()
                .unwrap();
            let judge = pki
                .tls(&own)
                .unwrap()
                .anchors(foreign())
                .tls_versions(&[version])
                .build()
                .unwrap();
            let (client, server) = if purpose == Purpose::Client {
                (&other, &judge)
            } else {
                (&judge, &other)
            };
            let pair = Pair {
                connector: client.connector(),
                acceptor: server.acceptor(),
                judge: judge.clone(),
                purpose,
            };

            assert!(!pair.attempt().await.unwrap().info().is_resumed);
            let resumed = pair.attempt().await.unwrap();
            assert!(resumed.info().is_resumed);
            assert_eq!(resumed.peer().unwrap().certificate(), leaf.certificate());

            match expected {
                "revoked" => {
                    pki.revoke(leaf.name()).unwrap();
                    pki.clock().advance(RECHECK);
                }
                "expired" => pki.clock().advance(HOUR + RECHECK),
                _ => pair
                    .judge
                    .reconfigure(
                        Ng911Tls::builder()
                            .anchors(foreign())
                            .identity(own.identity().unwrap()),
                    )
                    .unwrap(),
            }
            soon(resumed.peer().unwrap().lapsed()).await;
            let (client, server) = connect(&pair.connector, &pair.acceptor).await;
            let (ours, theirs) = if purpose == Purpose::Client {
                (server, client)
            } else {
                (client, server)
            };
            assert_eq!(summary(&ours), expected, "{version:?} {purpose}");
            // No alert: the verifier was skipped, so it was admission that refused.
            assert!(
                !matches!(theirs, Err(HandshakeError::RefusedByPeer(_))),
                "{expected} {version:?} {purpose}"
            );
        }
    }
}

#[tokio::test]
async fn a_session_does_not_resume_on_another_acceptor() {
    for version in VERSIONS {
        let pki = TestPki::new().unwrap();
        let connector = holder(&pki, &pki.issue(esrp().flaw(Flaw::NoPolicy)).unwrap()).connector();
        let lab = judge(&pki)
            .tls_versions(&[version])
            .profile(Profile::Lab)
            .build()
            .unwrap();
        let (first, strict) = (
            lab.acceptor(),
            judge(&pki)
                .tls_versions(&[version])
                .build()
                .unwrap()
                .acceptor(),
        );
        for (acceptor, is_resumed) in [(&first, false), (&first, true), (&lab.acceptor(), false)] {
            assert_eq!(
                connect(&connector, acceptor)
                    .await
                    .1
                    .unwrap()
                    .info()
                    .is_resumed,
                is_resumed
            );
        }
        assert_eq!(summary(&connect(&connector, &strict).await.1), "policy");
    }
}

#[tokio::test]
async fn a_client_redials_when_its_session_holds_the_servers_old_certificate() {
    let pki = TestPki::new().unwrap();
    let [old, new] = [(); 2].map(|()| pki.issue(esrp()).unwrap());
    // Like other software, this server keeps its sessions when its certificate changes.
    let rotating = holder(&pki, &old);
    let mut config = rotating.server_config();
    (config.session_storage, config.send_tls13_tickets) =
        (rustls::server::ServerSessionMemoryCache::new(8), 2);
    let acceptor = tokio_rustls::TlsAcceptor::from(std::sync::Arc::new(config));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(async move {
        while let Ok((tcp, _)) = listener.accept().await {
            if let Ok(mut tls) = acceptor.accept(tcp).await {
                _ = tls.write_u8(9).await;
            }
        }
    });

    let judge = judge(&pki).build().unwrap();
    let connector = judge.connector();
    let mut first = connector.connect("localhost", address).await.unwrap();
    tokio::io::AsyncReadExt::read_u8(&mut first).await.unwrap();
    rotating.reconfigure(pki.tls(&new).unwrap()).unwrap();
    assert!(
        connector
            .connect("localhost", address)
            .await
            .unwrap()
            .info()
            .is_resumed
    );

    judge.set_block_list(BlockList::new().certificate(old.certificate()));
    let stream = connector.connect("localhost", address).await.unwrap();
    assert_eq!(stream.peer().unwrap().certificate(), new.certificate());
}
