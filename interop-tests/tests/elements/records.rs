//! Signed records at the sample PSAP's logging and policy routes.

use http::{Method, Request};
use http_body_util::BodyExt;
use ng911_jws::{Signer, unsigned};
use ng911_testkit::{KeyKind, Kind, Spec, soon};
use serde_json::{Value, json};

use crate::common::*;

const EVENTS: &str = "/Logging/v1/LogEvents";
const POLICIES: &str = "/PolicyStore/v1/Policies";

struct Scene {
    psap: Element,
    lab: Lab,
}

impl Scene {
    fn new() -> Self {
        let names = ["psap", "esrp", "agent", "revoked", "foreign"];
        let lab = Lab::new(TestPki::options().key_kind(KeyKind::P256), &names).unwrap();
        let county = Spec::new(Kind::Signing, "county.test").key_kind(KeyKind::Ed448);
        lab.pki.add("owner", Some("state"), county).unwrap();

        let psap = serve(&lab, PSAP, "psap");
        Self { psap, lab }
    }

    fn id(&self, name: &str) -> String {
        self.lab.pki.get(name).unwrap().certificate().to_string()
    }

    fn sign(&self, name: &str, payload: &Value) -> String {
        let identity = self.lab.pki.get(name).unwrap().identity().unwrap();
        Signer::new(&identity)
            .unwrap()
            .sign(payload.to_string())
            .unwrap()
    }

    async fn send(&self, caller: &str, method: Method, path: &str, body: &str) -> (u16, String) {
        let tls = self
            .lab
            .pki
            .tls(&self.lab.pki.get(caller).unwrap())
            .unwrap();
        let client = ng911_tower::Client::new(tls.build().unwrap().connector());
        let request = Request::builder()
            .method(method)
            .uri(format!("https://{}{path}", self.psap.https));

        let response = soon(client.request(request.body(body.to_owned()).unwrap())).await;
        let (head, body) = response.unwrap().into_parts();
        let body = body.collect().await.unwrap().to_bytes();
        (
            head.status.as_u16(),
            String::from_utf8(body.into()).unwrap(),
        )
    }
}

/// `jws`, with `payload` under its signature.
fn tampered(jws: &str, payload: &Value) -> String {
    let parse = |text: &str| serde_json::from_str::<Value>(text).unwrap();
    let mut jws = parse(jws);
    jws["payload"] = parse(&unsigned(payload.to_string()))["payload"].take();
    jws.to_string()
}

#[tokio::test]
async fn every_event_is_recorded_with_what_its_signature_showed() {
    let scene = Scene::new();
    let event = |name| json!({ "logEventType": "CallEndLogEvent", "elementId": scene.id(name) });
    let by_agent = json!({ "elementId": "desk.test", "agencyAgentId": scene.id("agent") });
    let signed = |name, event: Value| (scene.sign(name, &event), event);
    let changed = tampered(&scene.sign("esrp", &json!({})), &event("esrp"));

    for ((body, event), status, signature) in [
        (signed("esrp", event("esrp")), 201, "verified"),
        (signed("agent", by_agent), 201, "verified"),
        (
            (unsigned(event("esrp").to_string()), event("esrp")),
            201,
            "unsigned",
        ),
        ((event("esrp").to_string(), event("esrp")), 201, "unsigned"),
        ((changed, event("esrp")), 434, "bad_signature"),
        (signed("esrp", event("psap")), 434, "requirement"),
        (signed("esrp", json!({})), 434, "requirement"),
        (signed("revoked", event("revoked")), 434, "revoked"),
        (signed("foreign", event("foreign")), 434, "untrusted_root"),
        (("noise".into(), json!("noise")), 400, "malformed"),
    ] {
        let (got, answer) = scene.send("esrp", Method::POST, EVENTS, &body).await;
        assert_eq!(got, status, "{signature}: {answer}");

        let (_, events) = scene.send("esrp", Method::GET, EVENTS, "").await;
        let last = serde_json::from_str::<Vec<Value>>(&events)
            .unwrap()
            .pop()
            .unwrap();
        assert_eq!(
            (&last["event"], &last["signature"]),
            (&event, &json!(signature))
        );
        assert_eq!(last["signedBy"].is_string(), signature == "verified");
    }
}

#[tokio::test]
async fn a_policy_is_stored_byte_for_byte_and_only_if_its_owner_signed_it() {
    let scene = Scene::new();
    let policy = |owner: &str| json!({ "policyOwner": owner, "policyType": "OtherRoutePolicy" });
    let stored = async || scene.send("esrp", Method::GET, POLICIES, "").await.1;
    let county = policy("county.test");

    for (body, status) in [
        (scene.sign("psap", &county), 434),
        (tampered(&scene.sign("owner", &json!({})), &county), 434),
        (scene.sign("revoked", &policy(&scene.id("revoked"))), 434),
        (unsigned(county.to_string()), 438),
        (county.to_string(), 400),
        (scene.sign("owner", &json!({})), 400),
    ] {
        assert_eq!(
            scene.send("psap", Method::POST, POLICIES, &body).await.0,
            status,
            "{body:.80}"
        );
    }
    assert_eq!(stored().await, "[]");

    let good = scene.sign("owner", &county).replace(',', " ,\n");
    assert_eq!(
        scene.send("psap", Method::POST, POLICIES, &good).await.0,
        201
    );
    assert_eq!(
        scene.send("psap", Method::PUT, POLICIES, &good).await.0,
        200
    );

    // The PSAP can delete its own policy, and not the one that it brought.
    let own = scene.sign("psap", &policy(&scene.id("psap")));
    assert_eq!(
        scene.send("psap", Method::POST, POLICIES, &own).await.0,
        201
    );
    let path = format!("{POLICIES}?policyType=OtherRoutePolicy");
    for status in [200, 404] {
        assert_eq!(
            scene.send("psap", Method::DELETE, &path, "").await.0,
            status
        );
    }
    assert_eq!(stored().await, format!("[{good}]"));
}
