//! The PKI that every measurement uses.

use std::sync::Arc;

use anyhow::Result;
use ng911_interop_tests::Lab;
use ng911_testkit::{Credential, KeyKind, Kind, Manifest, Options, Spec, TestPki};
use ng911_tls::{Requirement, Role};
use rustls::server::danger::ClientCertVerifier;

use crate::client::Client;
use crate::{servers, upstream};

/// The ICA that issues the callers. It is the second below the root.
pub(crate) const ICA: &str = "region";
/// Its sibling, for large CRLs. Under the servers' own ICA, a newer and empty CRL would win.
pub(crate) const LARGE: &str = "large";

/// A root, two ICAs, a `server` and a `caller` with the ESRP role, also as files in a folder.
pub struct Rig {
    pub(crate) lab: Lab,
    /// The caller.
    pub caller: Credential,
    pub(crate) client: Client,
}

impl Rig {
    /// With the policy's keys: RSA-4096, RSA-3072 and RSA-2048.
    pub fn new() -> Result<Self> {
        Self::with(TestPki::options())
    }

    /// With P-256 keys, for work that needs many certificates.
    pub(crate) fn quick() -> Result<Self> {
        Self::with(TestPki::options().key_kind(KeyKind::P256))
    }

    fn with(options: Options) -> Result<Self> {
        let pki = options.build(&Manifest::standard()?.only(&[ICA]))?;
        pki.add(
            LARGE,
            Some("state"),
            Spec::new(Kind::Ica, "large.state.test"),
        )?;
        pki.add(
            "server",
            Some(ICA),
            Spec::element("psap.state.test", [Role::PSAP]),
        )?;
        let caller = pki.add(
            "caller",
            Some(ICA),
            Spec::element("esrp.state.test", [Role::ESRP]),
        )?;
        let config = pki
            .tls(&caller)?
            .build()?
            .client_config(Requirement::member());
        let lab = Lab::with(pki)?;
        for ca in servers::AUTHORITIES {
            lab.write(&format!("{ca}.crl"), lab.pki.crl(ca)?)?;
        }
        Ok(Self {
            lab,
            caller,
            client: Client(Arc::new(config)),
        })
    }

    /// The PKI.
    pub fn pki(&self) -> &TestPki {
        &self.lab.pki
    }

    /// `WebPkiClientVerifier` with the CRL of each CA.
    pub fn stock_verifier(&self) -> Result<Arc<dyn ClientCertVerifier>> {
        servers::stock_verifier(self.lab.path())
    }

    /// Another caller with the same key, which saves making one.
    pub(crate) fn another(&self, number: usize) -> Result<Spec> {
        let spec = Spec::element(format!("esrp-{number}.state.test"), [Role::ESRP]);
        Ok(spec.key(self.caller.key()?))
    }

    /// The CRL of the ICA called `large`, with `entries` entries.
    pub fn crl(&self, entries: usize) -> Result<Vec<u8>> {
        self.pki()
            .set_habits(|habits| habits.extra_crl_entries = entries);
        let crl = self.pki().crl(LARGE);
        self.pki().set_habits(|habits| habits.extra_crl_entries = 0);
        Ok(crl?)
    }

    /// A caller whose only source of status is `crl`.
    pub(crate) async fn caller_under(&self, crl: Vec<u8>) -> Result<Client> {
        let url = format!("http://{}/large.crl", upstream::http(crl).await?);
        let spec = self.another(0)?.crl_urls([url]).ocsp_urls([""; 0]);
        self.client
            .with_identity(&self.pki().issue_under(LARGE, spec)?)
    }
}
