pub(crate) use std::time::Duration;

pub(crate) use ng911_testkit::*;
pub(crate) use ng911_tls::pki::{Purpose, RevocationReason, Source};
pub(crate) use ng911_tls::rustls::AlertDescription;
use ng911_tls::rustls::{SupportedProtocolVersion, version};
pub(crate) use ng911_tls::*;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

pub(crate) const VERSIONS: [&SupportedProtocolVersion; 2] = [&version::TLS13, &version::TLS12];
pub(crate) const HOUR: Duration = Duration::from_secs(3600);
pub(crate) const DAY: Duration = Duration::from_secs(86_400);
pub(crate) const RECHECK: Duration = Duration::from_secs(15 * 60);

pub(crate) fn standard_pki(names: &[&str]) -> TestPki {
    let manifest = Manifest::standard().unwrap().only(names);
    TestPki::options()
        .key_kind(KeyKind::P256)
        .build(&manifest)
        .unwrap()
}

pub(crate) fn esrp() -> Spec {
    Spec::element("esrp.state.test", [Role::ESRP])
}

pub(crate) fn ica() -> Spec {
    Spec::new(Kind::Ica, "other-ica.test")
}

/// The side under test. Its own certificate names no URL, so every fetch is about its peer. It
/// waits long, so that a slow machine cannot change an outcome.
pub(crate) fn judge(pki: &TestPki) -> Builder {
    let own = Spec::element("judge.test", [Role::PSAP])
        .flaw(Flaw::NoOcspUrl)
        .flaw(Flaw::NoCrlUrl);
    let own = pki.issue_under("root", own.lifetime(3000 * DAY)).unwrap();
    pki.tls(&own).unwrap().wait(Duration::from_secs(20))
}

/// The other side, which fetches nothing.
pub(crate) fn holder(pki: &TestPki, credential: &Credential) -> Ng911Tls {
    pki.tls(credential).unwrap().fetch(false).build().unwrap()
}

pub(crate) type Attempt = Result<TlsStream, HandshakeError>;

/// Connects over loopback, and passes one byte, so that the client sees alerts and tickets.
pub(crate) async fn connect(client: &Connector, server: &Acceptor) -> (Attempt, Attempt) {
    connect_to("localhost", client, server).await
}

pub(crate) async fn connect_to(
    name: &str,
    client: &Connector,
    server: &Acceptor,
) -> (Attempt, Attempt) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let dial = async {
        let mut stream = client.connect(name, address).await?;
        stream.read_u8().await?;
        Ok(stream)
    };
    let accept = async move {
        let (tcp, _) = listener.accept().await?;
        drop(listener);
        let mut stream = server.accept(tcp).await?;
        _ = stream.write_u8(9).await;
        _ = stream.flush().await;
        Ok(stream)
    };
    soon(async { tokio::join!(dial, accept) }).await
}

/// An admitted connection, as the judge has it and as its peer has it.
pub(crate) async fn link(
    judge: &Ng911Tls,
    other: &Ng911Tls,
    purpose: Purpose,
) -> (TlsStream, TlsStream) {
    let (ours, theirs) = attempt(judge, other, purpose).await;
    (ours.unwrap(), theirs.unwrap())
}

pub(crate) async fn attempt(
    judge: &Ng911Tls,
    other: &Ng911Tls,
    purpose: Purpose,
) -> (Attempt, Attempt) {
    match purpose {
        Purpose::Server => connect(&judge.connector(), &other.acceptor()).await,
        Purpose::Client => {
            let (client, server) = connect(&other.connector(), &judge.acceptor()).await;
            (server, client)
        }
    }
}

/// The status of `credential` as a client of `judge`, or the code of its refusal.
pub(crate) async fn outcome(
    pki: &TestPki,
    judge: &Ng911Tls,
    credential: &Credential,
) -> &'static str {
    summary(
        &attempt(judge, &holder(pki, credential), Purpose::Client)
            .await
            .0,
    )
}

pub(crate) fn summary(attempt: &Attempt) -> &'static str {
    match attempt {
        Ok(stream) => stream
            .peer()
            .map_or("anonymous", |peer| peer.status().as_str()),
        Err(HandshakeError::Refused(refusal)) => refusal.reason().code(),
        Err(other) => panic!("neither admitted nor refused: {other}"),
    }
}

/// Asserts the same outcome in both directions, on TLS 1.3 and 1.2.
pub(crate) async fn expect_everywhere(
    pki: &TestPki,
    judge: &Builder,
    credential: &Credential,
    expected: &str,
) {
    let other = holder(pki, credential);
    for version in VERSIONS {
        let judge = judge.clone().tls_versions(&[version]).build().unwrap();
        for purpose in [Purpose::Client, Purpose::Server] {
            let (ours, _) = attempt(&judge, &other, purpose).await;
            let name = credential.name();
            assert_eq!(
                summary(&ours),
                expected,
                "{name} as {purpose} on {version:?}: {ours:?}"
            );
        }
    }
}

/// Why the sources of the leaf gave no answer, once all have been heard.
pub(crate) async fn problems(judge: &Ng911Tls, credential: &Credential) -> String {
    let mut text = String::new();
    eventually(async || {
        let decision = judge
            .decide(credential.chain(), Purpose::Client, Requirement::member())
            .await;
        text = decision.evidence[0].problems.join("\n");
        !text.contains("no answer yet")
    })
    .await;
    text
}

pub(crate) fn outage(pki: &TestPki, fault: impl Into<Option<Fault>> + Copy) {
    pki.set_fault(Channel::Ocsp, fault);
    pki.set_fault(Channel::Crl, fault);
}

/// Waits for the far end to close, and gives our own end's reason.
pub(crate) async fn eviction(ours: &mut TlsStream, theirs: &mut TlsStream) -> &'static str {
    // `ours` is not polled meanwhile: the socket must close all the same.
    assert!(soon(theirs.read_u8()).await.is_err());
    summary(&Err(ours.read_u8().await.unwrap_err().into()))
}

pub(crate) async fn assert_open(a: &mut TlsStream, b: &mut TlsStream) {
    a.write_u8(7).await.unwrap();
    a.flush().await.unwrap();
    assert_eq!(soon(b.read_u8()).await.unwrap(), 7);
}

/// A `freshestCRL` extension that names the delta CRL of `ca`.
pub(crate) fn freshest_crl(pki: &TestPki, ca: &str) -> Vec<u8> {
    // A URI, in fullName, distributionPoint, DistributionPoint and DistributionPoints.
    let mut der = pki.url(Channel::DeltaCrl, ca).into_bytes();
    for tag in [0x86, 0xa0, 0xa0, 0x30, 0x30] {
        der.splice(..0, [tag, der.len() as u8]);
    }
    der
}

/// Moves time on, and waits until the CRL of `witness` has been fetched again and dealt with.
pub(crate) async fn next_crl(
    pki: &TestPki,
    judge: &Ng911Tls,
    witness: &Credential,
    after: Duration,
) {
    let before = pki.requests(Channel::Crl, "state");
    pki.clock().advance(after);
    eventually(async || pki.requests(Channel::Crl, "state") > before).await;
    problems(judge, witness).await;
}
