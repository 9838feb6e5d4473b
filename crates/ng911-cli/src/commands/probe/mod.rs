use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail};
use ng911_interop::{Outcome, Session, Target};
use ng911_testkit::{KeyKind, Kind, Spec};
use ng911_tls::pki::{Check, NameRule, Purpose};
use ng911_tls::{ConnectionInfo, HandshakeError, Identity, Ng911Tls, Requirement};
use serde_json::json;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_util::io::InspectReader;

use crate::Answer;
use crate::files::Passwords;
use crate::show::decision::Account;
use crate::show::{self, Tone};
use crate::trust::Trust;

mod records;

use records::Records;

const TIMEOUT: Duration = Duration::from_secs(10);

const LATE_REQUEST: &str = "The server did not ask for our certificate in the handshake, and then \
    tried to renegotiate, as IIS does to ask for it later. We do not renegotiate. Have it ask at the \
    start: on IIS, set clientcertnegotiation=enable on the binding with netsh.";

/// Connect as a client, and report who the far end is, or which side refused and why.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
    ng911 probe --anchor pca.pem --certificate esrp.pfx psap.example:8443\n  \
    ng911 probe --anchor pca.pem --certificate esrp.pem --key esrp.key --sip psap.example:5061")]
pub(crate) struct Flags {
    #[command(flatten)]
    trust: Trust,
    /// Our certificate and its chain, in any format.
    #[arg(long, visible_alias = "identity", alias = "cert", value_name = "FILE")]
    certificate: Option<PathBuf>,
    /// Our key, unless it is in the certificate's file.
    #[arg(long, value_name = "FILE|PKCS11-URI", requires = "certificate")]
    key: Option<PathBuf>,
    #[command(flatten)]
    passwords: Passwords,
    /// Send SIP OPTIONS, and not an HTTP GET. Port 5061 implies it.
    #[arg(long)]
    sip: bool,
    /// The name that the server's certificate must have. Default: the host.
    #[arg(long)]
    name: Option<String>,
    /// Print one object.
    #[arg(long)]
    json: bool,
    /// Or https://HOST:PORT/PATH, or sips:HOST:PORT.
    #[arg(value_name = "HOST:PORT")]
    target: String,
}

#[derive(Clone, Copy, PartialEq)]
enum Verdict {
    Connected,
    WeRefused,
    TheyRefused,
    Failed,
}

impl Verdict {
    /// For JSON, and for a person.
    fn names(self) -> (&'static str, String) {
        match self {
            Self::Connected => ("connected", Tone::Good.paint("connected:")),
            Self::WeRefused => ("we_refused", Tone::Bad.paint("we refused them:")),
            Self::TheyRefused => ("they_refused", Tone::Bad.paint("they refused us:")),
            Self::Failed => ("failed", Tone::Bad.paint("failed:")),
        }
    }
}

struct Findings {
    server: Option<Account>,
    info: Option<ConnectionInfo>,
    outcome: Verdict,
    detail: String,
    advice: Option<String>,
}

impl Flags {
    pub(crate) async fn run(self) -> Answer {
        let is_bare =
            self.sip && !self.target.starts_with("sips:") && !self.target.starts_with("sip:");
        let target: Target =
            format!("{}{}", if is_bare { "sips:" } else { "" }, self.target).parse()?;
        let target = self.name.iter().fold(target, Target::with_name);
        let tls = self.passwords.unlock(|password| self.build(password))?;
        tls.warnings()
            .iter()
            .filter(|_| !self.trust.anchor.is_empty())
            .for_each(show::warn);

        let tcp = match timeout(TIMEOUT, TcpStream::connect(target.address())).await {
            Ok(Ok(tcp)) => tcp,
            Ok(Err(error)) => bail!("cannot connect to {}: {error}", target.address()),
            Err(_) => bail!(
                "cannot connect to {}: no answer in {TIMEOUT:?}",
                target.address()
            ),
        };
        let mut findings = self.converse(&tls, &target, tcp).await;
        if findings.outcome == Verdict::TheyRefused {
            let mut advice = self.why_they_refused(&tls).await;
            if findings.detail.starts_with("closed") {
                advice += " With no alert, it may also be the protocol: HTTP, or SIP with --sip.";
            }
            findings.advice = Some(advice);
        }
        self.show(&target, &findings)?;
        Ok(findings.outcome == Verdict::Connected)
    }

    fn build(&self, password: Option<ng911_tls::Password>) -> Result<Ng911Tls> {
        // A server that has only AES-128 is worth seeing, and the report names the cipher.
        let mut builder = self.trust.builder(password.clone()).allow_aes_128(true);
        if self.trust.anchor.is_empty() {
            // Trusting nobody still shows the server's chain.
            let nobody = Spec::new(Kind::Root, "nobody.invalid")
                .subject("CN=nobody")
                .key_kind(KeyKind::P256)
                .self_signed()?;
            builder = builder.anchors([nobody.certificate().clone()]);
        }
        if let Some(path) = &self.certificate {
            let mut identity = Identity::file(path);
            if let Some(key) = &self.key {
                identity = identity.key_named(key, Path::new(""))?;
            }
            builder = builder.identity(password.into_iter().fold(identity, Identity::password));
        }
        Ok(builder.build()?)
    }

    async fn converse(&self, tls: &Ng911Tls, target: &Target, tcp: TcpStream) -> Findings {
        let connector = tls.connector().require(self.trust.requirement());
        let connector = match target.is_sip() {
            true => connector.name_rule(NameRule::Sip),
            false => connector.alpn(["http/1.1"]),
        };
        let records = Records::default();
        let tap = records.clone();
        let tcp = InspectReader::new(tcp, move |bytes| tap.add(bytes));
        let stream = match connector.connect_io(target.name(), tcp, None).await {
            Ok(stream) => stream,
            Err(error) => return self.explain(tls, error).await,
        };
        let (server, info) = (stream.peer().map(Account::from), Some(stream.info()));
        let answer = match Session::open(target, stream).await {
            Ok(mut session) => session.ask(TIMEOUT).await,
            Err(observation) => observation,
        };
        let has_status = ["HTTP ", "SIP "]
            .iter()
            .any(|protocol| answer.detail.starts_with(protocol));
        let conduct = records.conduct();
        let (outcome, advice) = match answer.outcome {
            _ if conduct.asked_to_renegotiate && !conduct.asked_for_certificate => {
                (Verdict::Failed, Some(LATE_REQUEST))
            }
            Outcome::Refused => (Verdict::TheyRefused, None),
            Outcome::Denied => (
                Verdict::Connected,
                Some("TLS works both ways. Its routes deny this request to us."),
            ),
            Outcome::Unclear if !has_status => (
                Verdict::Failed,
                Some("TLS works our way. Check the protocol: HTTP, or SIP with --sip."),
            ),
            _ => (Verdict::Connected, None),
        };
        Findings {
            server,
            info,
            outcome,
            detail: answer.detail,
            advice: advice.map(Into::into),
        }
    }

    async fn explain(&self, tls: &Ng911Tls, error: HandshakeError) -> Findings {
        use ng911_tls::rustls::AlertDescription::{InsufficientSecurity, ProtocolVersion};
        const MISMATCH: &str =
            "Check that this port speaks TLS 1.2 or 1.3, with ECDHE and AES-GCM.";
        let (outcome, detail, advice) = match &error {
            HandshakeError::Refused(_) if self.trust.anchor.is_empty() => (
                Verdict::WeRefused,
                "no anchor was given".into(),
                "Give the PCA root with --anchor.",
            ),
            HandshakeError::Refused(why) => {
                (Verdict::WeRefused, why.to_string(), why.reason().advice())
            }
            HandshakeError::RefusedByPeer(ProtocolVersion | InsufficientSecurity) => {
                (Verdict::Failed, error.to_string(), MISMATCH)
            }
            HandshakeError::RefusedByPeer(alert) => {
                (Verdict::TheyRefused, format!("TLS alert {alert:?}"), "")
            }
            _ => (Verdict::Failed, error.to_string(), MISMATCH),
        };
        let mut server = error.refusal().cloned().map(Account::from);
        // A refusal does not say what each source of status answered.
        if let Some((account, why)) = server.as_mut().zip(error.refusal())
            && why.reason().check() == Check::Status
        {
            let decision = tls
                .decide(why.chain(), Purpose::Server, Requirement::anyone())
                .await;
            // An answer may have come since, and must not be shown beside a refusal for its lack.
            let is_same = |again: ng911_tls::Refusal| again.to_string() == why.to_string();
            if decision.refusal.is_some_and(is_same) {
                account.evidence = decision.evidence;
            }
        }
        Findings {
            server,
            info: None,
            outcome,
            detail,
            advice: Some(advice.into()),
        }
    }

    /// An alert says little, so judge our own certificate as they may have.
    async fn why_they_refused(&self, tls: &Ng911Tls) -> String {
        if self.certificate.is_none() {
            return "We presented no certificate. Give one with --certificate.".into();
        }
        match tls
            .decide(&tls.chain(), Purpose::Client, Requirement::anyone())
            .await
            .refusal
        {
            Some(why) => {
                format!(
                    "We would refuse our own certificate too: {why}. {}",
                    why.reason().advice()
                )
            }
            None => {
                "Our certificate is good by our anchors. Have them check their anchors, clock, \
                     chain depth, ciphers and log."
                    .into()
            }
        }
    }

    fn show(&self, target: &Target, findings: &Findings) -> Result<()> {
        let Findings {
            server,
            info,
            outcome,
            detail,
            advice,
        } = findings;
        let (view, (outcome, verdict)) = (self.trust.view(&[]), outcome.names());
        let tls = info.map(|info| {
            (
                format!("{:?}", info.version).replace('_', "."),
                format!("{:?}", info.cipher_suite),
            )
        });
        if self.json {
            return show::json(&json!({
                "target": target.to_string(),
                "outcome": outcome,
                "detail": detail,
                "advice": advice,
                "tls": tls.map(|(version, suite)| json!({ "version": version, "cipher_suite": suite })),
                "server": server.as_ref().map(|server| server.to_json(&view)),
            }));
        }
        let mut text = server
            .as_ref()
            .map(|server| server.text(&view) + "\n")
            .unwrap_or_default();
        if let Some((version, suite)) = tls {
            let doubt = if suite.contains("AES_128") {
                " (i3 asks for 256 bits, and so do our listeners)"
            } else {
                ""
            };
            text += &format!("{version}, {suite}{doubt}\n");
        }
        text += &format!("{verdict} {}\n", ng911_tls::pki::Escaped(detail));
        show::print(
            text + &advice
                .iter()
                .map(|advice| format!("next: {advice}"))
                .collect::<String>(),
        )
    }
}
