//! Our side of one handshake. It takes any certificate: the far end is on trial, and not trusted
//! with anything. Its key may be Ed448, if this build has that.

use std::sync::Arc;

use ng911_testkit::{Credential, Key};
use ng911_tls::records::provider as any_key_provider;
use ng911_tls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use ng911_tls::rustls::crypto::CryptoProvider;
use ng911_tls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use ng911_tls::rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use ng911_tls::rustls::sign::{CertifiedKey, SingleCertAndKey};
use ng911_tls::rustls::{
    self, ClientConfig, DigitallySignedStruct, DistinguishedName, ServerConfig, SignatureScheme,
    SupportedProtocolVersion,
};

use crate::{Error, Target};

#[derive(Clone)]
pub(crate) struct Offer {
    identity: Option<Arc<SingleCertAndKey>>,
    versions: Vec<&'static SupportedProtocolVersion>,
    /// Part of the name of each cipher suite.
    cipher: &'static str,
}

impl Offer {
    pub(crate) fn anonymous() -> Self {
        Self {
            identity: None,
            versions: rustls::ALL_VERSIONS.into(),
            cipher: "",
        }
    }

    pub(crate) fn new(credential: &Credential) -> Result<Self, Error> {
        Self::with_key(credential, credential.key()?)
    }

    pub(crate) fn with_key(credential: &Credential, key: &Key) -> Result<Self, Error> {
        let chain = credential
            .chain()
            .iter()
            .map(|certificate| certificate.der().clone());
        let key = any_key_provider()
            .key_provider
            .load_private_key(key.der())?;
        let identity = Arc::new(CertifiedKey::new(chain.collect(), key).into());
        Ok(Self {
            identity: Some(identity),
            ..Self::anonymous()
        })
    }

    pub(crate) fn version(self, version: &'static SupportedProtocolVersion) -> Self {
        Self {
            versions: vec![version],
            ..self
        }
    }

    pub(crate) fn cipher(self, cipher: &'static str) -> Self {
        Self { cipher, ..self }
    }

    /// Each configuration has a session cache of its own.
    pub(crate) fn client(&self, target: &Target) -> Result<Arc<ClientConfig>, Error> {
        let builder = ClientConfig::builder_with_provider(self.provider())
            .with_protocol_versions(&self.versions)?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(TakeAny));
        let mut config = match self.identity.clone() {
            Some(identity) => builder.with_client_cert_resolver(identity),
            None => builder.with_no_client_auth(),
        };
        config.alpn_protocols = target.alpn();
        Ok(Arc::new(config))
    }

    pub(crate) fn server(&self) -> Result<Arc<ServerConfig>, Error> {
        let identity = self
            .identity
            .clone()
            .ok_or(rustls::Error::NoCertificatesPresented)?;
        let builder = ServerConfig::builder_with_provider(self.provider())
            .with_protocol_versions(&self.versions)?
            .with_client_cert_verifier(Arc::new(TakeAny));
        Ok(Arc::new(builder.with_cert_resolver(identity)))
    }

    fn provider(&self) -> Arc<CryptoProvider> {
        let mut provider = any_key_provider();
        provider.cipher_suites.retain(|s| {
            s.suite()
                .as_str()
                .is_some_and(|name| name.contains(self.cipher))
        });
        Arc::new(provider)
    }
}

#[derive(Debug)]
struct TakeAny;

macro_rules! take_any_signature {
    ($($method:ident),*) => {
        $(fn $method(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            Ok(HandshakeSignatureValid::assertion())
        })*

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            any_key_provider().signature_verification_algorithms.supported_schemes()
        }
    };
}

impl ServerCertVerifier for TakeAny {
    take_any_signature!(verify_tls12_signature, verify_tls13_signature);

    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }
}

impl ClientCertVerifier for TakeAny {
    take_any_signature!(verify_tls12_signature, verify_tls13_signature);

    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        Ok(ClientCertVerified::assertion())
    }
}

/// Who the far end says that it is.
pub(crate) fn claimed_identity(connection: &rustls::CommonState) -> Option<String> {
    let leaf = ng911_tls::Certificate::from_der(connection.peer_certificates()?.first()?).ok()?;
    let name = leaf
        .quad_id()
        .map_or_else(|| leaf.subject(), ToString::to_string);
    Some(ng911_tls::pki::Escaped(name).to_string())
}
