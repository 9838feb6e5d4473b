//! Certificates that others made. They name real hosts, so nothing here fetches.

use crate::support::*;

#[test]
#[ignore = "needs NG911_CORPUS"]
fn ng911libs_certificates_read_right_and_pass_only_in_the_lab() {
    let quad_id = |id_type, id, roles: &[&str]| json!({ "id_type": id_type, "id": id, "roles": roles, "owner": null });
    for (file, expected) in [
        (
            "MsrpClient.pem",
            quad_id("elementId", "Agent1", &["BCF", "BRIDGE"]),
        ),
        (
            "PsapSimulator.cer",
            quad_id(
                "agencyId",
                "psap.psapsimulator.ca",
                &["PSAP", "Dispatch", "911 Authority"],
            ),
        ),
        (
            "SrsSimulator.pem",
            quad_id(
                "elementId",
                "psap.srssimulator.ca",
                &["PSAP", "911 Authority"],
            ),
        ),
        (
            "WebSocketClient.pem",
            quad_id("agencyId", "psap1.com", &["PSAP"]),
        ),
        ("SimpleLoggingServer.pem", Value::Null),
    ] {
        let ng911 = |arguments: &str| run(&corpus("ng911lib"), &format!("{arguments} {file}"));
        assert_eq!(ng911("inspect --json").json()[0]["quad_id"], expected);
        let verify = format!("verify --json --offline --at 2025-01-01T00:00:00Z --anchor {file}");
        let reason = if expected.is_null() {
            "no_quad_id"
        } else {
            "policy"
        };
        assert_eq!(ng911(&verify).expect(1, "").json()["reason"], reason);
        ng911(&format!("{verify} --profile lab")).expect(0, "");
    }
}

#[test]
#[ignore = "needs NG911_CORPUS"]
fn ed448_is_read_and_is_refused_by_name() {
    let ng911 = |arguments: &str| {
        run(
            &corpus("conformance-lab"),
            &format!("{arguments} bcf.ng911.test_PCA.crt"),
        )
    };
    ng911("inspect").expect(0, "Ed448");
    ng911("lint").expect(1, "key_algorithm");
    ng911("verify --offline --profile lab --anchor PCA.crt").expect(1, "its key is Ed448");

    // The signature is good, but this root lacks `basicConstraints`. OpenSSL refuses it too.
    ng911("verify --offline --profile lab --anchor PCA.crt --allow-ed448").expect(1, "is not a CA");
}
