//! The rustls client that every contender is measured with.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ng911_testkit::{Credential, Key};
use ng911_tls::Certificate;
use rustls::client::Resumption;
use rustls::pki_types::CertificateDer;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, HandshakeKind};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

const TIMEOUT: Duration = Duration::from_secs(20);
pub(crate) const CALL_MESSAGES: usize = 5;
static NEXT: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Protocol {
    Http,
    Sip,
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Http => "HTTP",
            Self::Sip => "SIP",
        })
    }
}

#[derive(Clone)]
pub(crate) struct Client(pub(crate) Arc<ClientConfig>);

impl Client {
    pub(crate) fn with_identity(&self, credential: &Credential) -> Result<Self> {
        self.with_chain(credential.chain(), credential.key()?)
    }

    /// `key` need not belong to `chain`.
    pub(crate) fn with_chain(&self, chain: &[Certificate], key: &Key) -> Result<Self> {
        let mut config = ClientConfig::clone(&self.0);
        let chain = chain.iter().map(|c| c.der().clone()).collect();
        let key = config
            .crypto_provider()
            .key_provider
            .load_private_key(key.der())?;
        let key = CertifiedKey::new(chain, key);
        config.client_auth_cert_resolver = Arc::new(SingleCertAndKey::from(key));
        Ok(Self(Arc::new(config)))
    }

    pub(crate) fn resuming(&self) -> Self {
        let mut config = ClientConfig::clone(&self.0);
        config.resumption = Resumption::default();
        Self(Arc::new(config))
    }

    pub(crate) async fn connect(&self, port: u16) -> Result<Connection> {
        let connect = async {
            let tcp = TcpStream::connect(("127.0.0.1", port)).await?;
            tcp.set_nodelay(true)?;
            let tls = TlsConnector::from(self.0.clone()).connect("localhost".try_into()?, tcp);
            Ok(Connection {
                tls: tls.await?,
                input: Vec::new(),
            })
        };
        timeout(TIMEOUT, connect).await?
    }

    /// A new connection with one request. Gives whether it was resumed.
    pub(crate) async fn visit(&self, port: u16) -> Result<bool> {
        let mut connection = self.connect(port).await?;
        connection.get("/whoami").await?;
        connection.tls.shutdown().await?;
        connection.closed().await?;
        Ok(connection.tls.get_ref().1.handshake_kind() == Some(HandshakeKind::Resumed))
    }
}

pub(crate) struct Connection {
    tls: TlsStream<TcpStream>,
    input: Vec<u8>,
}

impl Connection {
    /// One request, which a proxy passes to its upstream.
    pub(crate) async fn ask(&mut self, protocol: Protocol) -> Result<()> {
        match protocol {
            Protocol::Http => self.get("/Logging/v1").await?,
            Protocol::Sip => self.message().await?,
        };
        Ok(())
    }

    /// Gives the response, which must be 200. Every body here is one line that ends in a bare LF.
    pub(crate) async fn get(&mut self, path: &str) -> Result<&str> {
        let request = format!("GET {path} HTTP/1.1\r\nHost: localhost\r\nAccept: */*\r\n\r\n");
        let is_whole = |input: &[u8]| matches!(input, [.., last, b'\n'] if *last != b'\r');
        self.exchange(&request, "HTTP/1.1 200", is_whole).await
    }

    /// Sends a SIP `MESSAGE`, whose answer must be 200.
    pub(crate) async fn message(&mut self) -> Result<&str> {
        self.sip(&sip_message(NEXT.fetch_add(1, Ordering::Relaxed)))
            .await
    }

    /// A call of [`CALL_MESSAGES`]: INVITE, 200, ACK, BYE and 200. It obeys `Record-Route`.
    pub(crate) async fn call(&mut self) -> Result<()> {
        let message = sip_message(NEXT.fetch_add(1, Ordering::Relaxed));
        let answer = self.sip(&message.replace("MESSAGE", "INVITE")).await?;

        let to = answer.lines().find(|line| line.starts_with("To:"));
        let mut in_dialog = to.context("no To header")?.to_owned();
        for route in answer
            .lines()
            .rev()
            .filter_map(|line| line.strip_prefix("Record-"))
        {
            in_dialog.extend(["\r\n", route]);
        }
        let request = |method: &str| {
            let request = message.replace("MESSAGE urn:service:sos", "MESSAGE sip:psap@127.0.0.3");
            (request
                .replace("MESSAGE", method)
                .replace("To: <urn:service:sos>", &in_dialog))
            .replace("z9hG4bK", &format!("z9hG4bK{method}"))
        };

        self.tls.write_all(request("ACK").as_bytes()).await?;
        self.sip(&request("BYE")).await.map(drop)
    }

    pub(crate) fn server_certificate(&self) -> Option<&CertificateDer<'static>> {
        self.tls.get_ref().1.peer_certificates()?.first()
    }

    async fn sip(&mut self, request: &str) -> Result<&str> {
        self.exchange(request, "SIP/2.0 200", |input| input.ends_with(b"\r\n\r\n"))
            .await
    }

    /// Waits for the far end to close.
    pub(crate) async fn closed(&mut self) -> Result<()> {
        _ = timeout(TIMEOUT, self.tls.read_to_end(&mut self.input)).await?;
        Ok(())
    }

    async fn exchange(
        &mut self,
        request: &str,
        start: &str,
        is_whole: impl Fn(&[u8]) -> bool,
    ) -> Result<&str> {
        let Self { tls, input } = self;
        input.clear();
        let exchange = async {
            tls.write_all(request.as_bytes()).await?;
            loop {
                input.reserve(512);
                ensure!(tls.read_buf(input).await? > 0, "closed with no answer");
                let is_wrong = input.iter().zip(start.as_bytes()).any(|(a, b)| a != b);
                ensure!(
                    !is_wrong,
                    "unexpected answer: {}",
                    String::from_utf8_lossy(input)
                );
                if is_whole(input) {
                    return Ok(());
                }
            }
        };
        timeout(TIMEOUT, exchange).await??;
        Ok(str::from_utf8(input)?)
    }
}

/// A text to 9-1-1, of about 550 bytes.
pub fn sip_message(number: u64) -> String {
    let text = "There is smoke in the stairwell at 12 Main Street. ".repeat(4);
    format!(
        "MESSAGE urn:service:sos SIP/2.0\r\n\
         Via: SIP/2.0/TLS 127.0.0.1:5061;rport;branch=z9hG4bK{number}\r\n\
         Max-Forwards: 70\r\n\
         From: <sip:+15555550100@carrier.test>;tag={number}\r\n\
         To: <urn:service:sos>\r\n\
         Call-ID: {number}@esrp.state.test\r\n\
         CSeq: 1 MESSAGE\r\n\
         Geolocation: <https://lis.state.test/{number}>\r\n\
         Content-Type: text/plain\r\n\
         Content-Length: {}\r\n\r\n{text}",
        text.len()
    )
}
