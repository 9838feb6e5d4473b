//! The log events and policies that rows post, each from an author of its own.

use std::time::Duration;

use ng911_jws::Signer;
use ng911_testkit::{Channel, Credential, Key, KeyKind, Kind, Spec};
use serde_json::{Value, json};

use crate::dial::Dialler;
use crate::error::Error;
use crate::issuing::Issuing;
use crate::observation::{Observation, Outcome};
use crate::offer::Offer;
use crate::rows::{Route, Signing};

const AGENCY: &str = "agency.interop.test";
const POLICY_LIFETIME: Duration = Duration::from_secs(3600);

/// i3's one algorithm, where this build has it.
#[cfg(feature = "ed448")]
pub(crate) const USUAL_KEY: KeyKind = KeyKind::Ed448;
#[cfg(not(feature = "ed448"))]
pub(crate) const USUAL_KEY: KeyKind = KeyKind::P256;

/// Whom a record names. The author always posts it, with a good certificate, so that only the
/// signature can be at fault.
pub(crate) struct Author<'a> {
    issuing: &'a Issuing<'a>,
    key: &'a Key,
    route: Route,
    id: String,
}

impl<'a> Author<'a> {
    pub(crate) fn new(issuing: &'a Issuing<'a>, key: &'a Key, route: Route) -> Self {
        Self {
            issuing,
            key,
            route,
            id: issuing.id(),
        }
    }

    pub(crate) async fn post(
        &self,
        dialler: &Dialler<'_>,
        signing: Signing,
    ) -> Result<Observation, Error> {
        let signer = self.signer(signing)?;
        let target = dialler.target.posting(self.record(&signer, signing)?);
        let dialler = Dialler {
            target: &target,
            ..*dialler
        };

        let spec = match self.route {
            Route::Logging => self.issuing.spec_for(Kind::Element, &self.id).owner(AGENCY),
            Route::Policies => self.issuing.spec_for(Kind::Agency, &self.id),
        };
        let config = Offer::new(&self.issuing.issue(spec)?)?.client(&target)?;
        let observed = dialler.attempt(&config).await.observation;

        // An element may well fetch only from URLs that its operator has listed.
        let pki = self.issuing.pki;
        if signing == Signing::ByReference
            && observed.is_shut_out()
            && pki.requests(Channel::CaIssuers, signer.name()) == 0
        {
            let (address, detail) = (pki.address(), &observed.detail);
            let why = format!("it did not fetch from http://{address}/, and answered {detail}");
            return Ok(Observation::new(Outcome::Unclear, why));
        }
        Ok(observed)
    }

    fn signer(&self, signing: Signing) -> Result<Credential, Error> {
        let issuing = self.issuing;
        let id = match signing {
            Signing::OtherSigner => issuing.id(),
            _ => self.id.clone(),
        };
        let spec = match self.route {
            Route::Logging => Spec::new(Kind::Signing, id).owner(AGENCY),
            Route::Policies => Spec::new(Kind::Agency, id),
        };
        let spec = spec.roles([&issuing.role]).key(self.key);

        match signing {
            Signing::ForeignRoot => {
                Ok(spec.signed_by(&issuing.authority(Kind::Root).self_signed()?)?)
            }
            Signing::Revoked => {
                // Under a new CA, whose CRL from before the revocation nobody can have cached.
                let signer = issuing.issue_under(&issuing.new_ica()?, spec)?;
                issuing.pki.revoke(signer.name())?;
                Ok(signer)
            }
            _ => issuing.issue(spec),
        }
    }

    fn record(&self, credential: &Credential, signing: Signing) -> Result<String, Error> {
        let payload = self.payload("first").to_string();
        if signing == Signing::Unsigned {
            return Ok(ng911_jws::unsigned(payload));
        }

        let mut signer = Signer::new(&credential.identity()?).map_err(Error::signing)?;
        if signing == Signing::ByReference {
            let url = self.issuing.pki.chain_url(credential.name());
            signer = signer.x5u(url).map_err(Error::signing)?;
        }
        let record = signer.sign(payload).map_err(Error::signing)?;
        if signing != Signing::ChangedPayload {
            return Ok(record);
        }

        let read = |jws: &str| serde_json::from_str::<Value>(jws).map_err(Error::signing);
        let other = ng911_jws::unsigned(self.payload("other").to_string());
        let mut record = read(&record)?;
        record["payload"] = read(&other)?["payload"].take();
        Ok(record.to_string())
    }

    /// Each `label` gives another payload that is just as valid.
    fn payload(&self, label: &str) -> Value {
        let (id, now) = (&self.id, self.issuing.pki.clock().timestamp());
        match self.route {
            Route::Logging => json!({
                "logEventType": "CallStartLogEvent",
                "timestamp": now.to_rfc3339(),
                "elementId": id,
                "agencyId": AGENCY,
                "callId": format!("urn:emergency:uid:callid:interop{label}:{id}"),
                "incidentId": format!("urn:emergency:uid:incidentid:interop{label}:{id}"),
                "callIdSip": format!("{label}@{id}"),
                "direction": "incoming",
            }),
            // Nothing invokes a policy of this type and owner, so it routes no call.
            Route::Policies => json!({
                "policyType": "OtherRoutePolicy",
                "policyOwner": id,
                "policyId": "interop",
                "policyExpirationTime": (now + POLICY_LIFETIME).to_rfc3339(),
                "policyRules": [{
                    "id": "rule1",
                    "priority": 1,
                    "actions": [{
                        "actionType": "RouteAction",
                        "recipientUri": format!("sip:{label}@{id}"),
                    }],
                }],
            }),
        }
    }
}
