//! The verifiers in somebody else's stack: here, plain tokio-rustls.

use std::sync::Arc;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::{TlsAcceptor, TlsConnector, client, server};

use crate::support::*;

type Ends = (
    std::io::Result<client::TlsStream<TcpStream>>,
    std::io::Result<server::TlsStream<TcpStream>>,
);

async fn shake(connector: &TlsConnector, acceptor: &TlsAcceptor) -> Ends {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let dial = async {
        let tcp = TcpStream::connect(listener.local_addr()?).await?;
        let mut tls = connector
            .connect("localhost".try_into().unwrap(), tcp)
            .await?;
        tls.read_u8().await.map(|_| tls)
    };
    let accept = async {
        let mut tls = acceptor.accept(listener.accept().await?.0).await?;
        tls.write_u8(9).await.map(|()| tls)
    };
    soon(async { tokio::join!(dial, accept) }).await
}

fn ends(client: &Ng911Tls, server: &Ng911Tls) -> (TlsConnector, TlsAcceptor) {
    (
        Arc::new(client.client_config(Requirement::member())).into(),
        Arc::new(server.server_config()).into(),
    )
}

#[tokio::test]
async fn a_bare_verifier_never_waits_and_refuses_once_it_knows() {
    for is_server in [true, false] {
        let pki = standard_pki(&["revoked"]);
        outage(&pki, Fault::Hanging);
        let (judge, other) = (
            judge(&pki).wait(HOUR).build().unwrap(),
            holder(&pki, &pki.get("revoked").unwrap()),
        );
        let (connector, acceptor) = if is_server {
            ends(&other, &judge)
        } else {
            ends(&judge, &other)
        };
        assert!(matches!(shake(&connector, &acceptor).await, (Ok(_), Ok(_))));

        outage(&pki, None);
        eventually(async || {
            let (client, server) = shake(&connector, &acceptor).await;
            let ours = if is_server {
                server.err()
            } else {
                client.err()
            };
            ours.is_some_and(|error| error.to_string().contains("Revoked"))
        })
        .await;
    }
}

#[tokio::test]
async fn the_bare_configurations_never_resume() {
    for version in VERSIONS {
        let pki = TestPki::new().unwrap();
        let tls = judge(&pki).tls_versions(&[version]).build().unwrap();
        let (mut eager_client, mut eager_server) = (
            tls.client_config(Requirement::member()),
            tls.server_config(),
        );
        eager_client.resumption = Default::default();
        (
            eager_server.session_storage,
            eager_server.send_tls13_tickets,
        ) = (rustls::server::ServerSessionMemoryCache::new(8), 2);
        let (eager_client, eager_server) =
            (Arc::new(eager_client).into(), Arc::new(eager_server).into());
        let (client, server) = ends(&tls, &tls);

        for (connector, acceptor, resumes) in [
            (&eager_client, &server, false),
            (&client, &eager_server, false),
            (&eager_client, &eager_server, true),
        ] {
            shake(connector, acceptor).await.0.unwrap();
            let kind = shake(connector, acceptor)
                .await
                .0
                .unwrap()
                .get_ref()
                .1
                .handshake_kind();
            assert_eq!(kind == Some(rustls::HandshakeKind::Resumed), resumes);
        }
    }
}

#[tokio::test]
async fn admit_waits_for_status_and_gives_a_peer() {
    let pki = standard_pki(&["esrp", "revoked"]);
    for (name, expected) in [("esrp", Ok(Status::Confirmed)), ("revoked", Err("revoked"))] {
        outage(&pki, Fault::Hanging);
        let judge = judge(&pki).build().unwrap();
        let (connector, acceptor) = ends(&holder(&pki, &pki.get(name).unwrap()), &judge);
        let (_client, server) = shake(&connector, &acceptor).await;
        outage(&pki, None);
        let admitted = judge
            .admit(server.unwrap().get_ref().1, Purpose::Client, None)
            .await;
        assert_eq!(
            admitted
                .map(|peer| peer.status())
                .map_err(|refusal| refusal.reason().code()),
            expected
        );
    }
}

/// A client that has no certificate, and notes which CAs it was asked for.
#[derive(Debug, Default)]
struct Asked(parking_lot::Mutex<Vec<Vec<u8>>>);

impl rustls::client::ResolvesClientCert for Asked {
    fn resolve(
        &self,
        names: &[&[u8]],
        _: &[rustls::SignatureScheme],
    ) -> Option<Arc<rustls::sign::CertifiedKey>> {
        *self.0.lock() = names.iter().map(|name| name.to_vec()).collect();
        None
    }

    fn has_certs(&self) -> bool {
        true
    }
}

/// How many CAs `server` names to a client.
async fn named_cas(pki: &TestPki, server: &Acceptor) -> usize {
    let asked = Arc::new(Asked::default());
    let mut config = pki
        .trust()
        .unwrap()
        .build()
        .unwrap()
        .client_config(Requirement::member());
    config.client_auth_cert_resolver = asked.clone();

    let (near, far) = tokio::io::duplex(1 << 16);
    let dial = TlsConnector::from(Arc::new(config)).connect("localhost".try_into().unwrap(), near);
    let (_, outcome) = soon(async { tokio::join!(dial, server.accept_io(far, None)) }).await;
    outcome.unwrap();
    asked.0.lock().len()
}

#[tokio::test]
async fn the_anchors_are_named_only_by_a_setting_and_follow_a_reload() {
    let pki = TestPki::new().unwrap();
    let root = |number| {
        let spec = ica()
            .key_kind(KeyKind::P256)
            .subject(format!("CN={number:060},O={number:060}"));
        spec.self_signed().unwrap().certificate().clone()
    };

    for version in VERSIONS {
        let builder = judge(&pki).tls_versions(&[version]);
        let silent = builder.clone().build().unwrap().acceptor();
        assert_eq!(named_cas(&pki, &silent.optional_certificate(true)).await, 0);

        let tls = builder.clone().ca_names(true).build().unwrap();
        let server = tls.acceptor().optional_certificate(true);
        assert_eq!(named_cas(&pki, &server).await, 1);

        // A list that is too long for some clients is left out whole.
        for (more, expected) in [(1, 2), (130, 0)] {
            tls.reconfigure(builder.clone().anchors((0..more).map(root)))
                .unwrap();
            assert_eq!(named_cas(&pki, &server).await, expected);
        }
    }
}
