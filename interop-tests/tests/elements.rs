//! The two sample elements as processes: against each other, and under the matrix both ways.
#![allow(clippy::unwrap_used)]

use ng911_testkit::KeyKind;

mod common;
#[path = "elements/record_rows.rs"]
mod record_rows;
#[path = "elements/records.rs"]
mod records;
use common::*;

fn lab() -> Lab {
    Lab::new(
        TestPki::options().key_kind(KeyKind::P256),
        &["psap", "esrp", "lis"],
    )
    .unwrap()
}

#[test]
fn the_esrp_places_a_call_and_logs_it() {
    let lab = lab();
    let psap = serve(&lab, PSAP, "psap");
    let events = format!("https://{}/Logging/v1/LogEvents", psap.https);
    let call = |name, role| {
        lab.run(
            ESRP,
            &format!(
                "{} call {} --role {role} --log {events}",
                as_(name),
                psap.sip
            ),
        )
    };

    let (is_success, output) = call("esrp", "PSAP").unwrap();
    assert!(
        is_success && output.contains(&format!("urn:service:sos\n<- 100\n{WHOLE_CALL}")),
        "{output}"
    );
    assert!(output.contains(r#"<- NOTIFY {"state":"Normal"}"#) && output.contains("201 Created"));
    expect(
        lab.run(ESRP, &format!("{} get {events}", as_("esrp"))),
        true,
        r#""signature":"verified","signedBy":"elementId/esrp.state.test/ESRP/state.test""#,
    );
    expect(call("lis", "PSAP"), false, "403");
    expect(call("esrp", "ECRF"), false, "needs role ECRF");
    assert!(
        psap.process
            .log()
            .contains("INVITE urn:service:sos: needs role ESRP or BCF")
    );
}

#[test]
fn a_sample_that_cannot_start_names_the_file_and_the_cause() {
    let lab = lab();
    let flags = "--anchors root.pem --identity psap.pem --key esrp.key serve";
    expect(
        lab.run(PSAP, flags),
        false,
        "esrp.key: the private key does not match the certificate in psap.pem",
    );
}

async fn assert_all_pass(matrix: Matrix, lab: &Lab, count: usize) {
    let report = matrix
        .run(&lab.pki, |row| println!("{} {row}", row.verdict))
        .await
        .unwrap();
    assert_eq!(rows(&report, Verdict::Pass).len(), count, "{report}");
    assert_eq!(report.rows.len(), count);
}

async fn as_server(program: &str, name: &str, target: fn(&Element) -> String) {
    let lab = lab();
    let element = serve(&lab, program, name);
    assert_all_pass(
        Matrix::dial(target(&element).parse().unwrap()).role("ESRP"),
        &lab,
        43,
    )
    .await;
}

async fn as_client(program: &str, name: &str, is_sip: bool) {
    let (lab, listener) = (
        lab(),
        tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap(),
    );
    let address = listener.local_addr().unwrap();
    let (target, job) = match is_sip {
        true => (
            format!("sips:{address}"),
            format!("options {address} --domain fe.state.test"),
        ),
        false => (
            format!("https://{address}"),
            format!("get https://{address}/"),
        ),
    };
    let target: ng911_interop::Target = target.parse().unwrap();
    let target = if is_sip {
        target.with_name("fe.state.test")
    } else {
        target
    };
    let line = format!("cd \"$1\" && exec \"$0\" {} {job} --role ECRF", as_(name));
    let command = ["sh", "-c", &line, program, lab.path().to_str().unwrap()];
    let matrix = Matrix::listen(target, listener)
        .command(command)
        .role("ECRF");
    if is_sip {
        return assert_all_pass(matrix, &lab, 38).await;
    }
    // No wildcard can cover an IP address.
    let report = matrix
        .run(&lab.pki, |row| println!("{} {row}", row.verdict))
        .await
        .unwrap();
    assert_eq!(
        (
            report.count(Verdict::Pass),
            rows(&report, Verdict::NotJudged)
        ),
        (37, vec!["wildcard"])
    );
}

macro_rules! both_ways {
    ($($element:ident: $program:ident, $path:literal;)*) => {$(
        mod $element {
            use super::*;

            #[tokio::test]
            async fn as_an_https_server() {
                as_server($program, stringify!($element), |e| format!("https://{}{}", e.https, $path)).await;
            }

            #[tokio::test]
            async fn as_a_sip_server() {
                as_server($program, stringify!($element), |e| format!("sips:{}", e.sip)).await;
            }

            #[tokio::test]
            async fn as_an_https_client() {
                as_client($program, stringify!($element), false).await;
            }

            #[tokio::test]
            async fn as_a_sip_client() {
                as_client($program, stringify!($element), true).await;
            }
        }
    )*};
}

both_ways! {
    psap: PSAP, "/Logging/v1/LogEvents";
    esrp: ESRP, "/ESRP/Versions";
}
