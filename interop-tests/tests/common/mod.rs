pub(crate) use ng911_interop::{Matrix, Report, Verdict};
pub(crate) use ng911_interop_tests::{Lab, Process};
pub(crate) use ng911_testkit::TestPki;

pub(crate) const PSAP: &str = env!("CARGO_BIN_EXE_sample-psap");
pub(crate) const ESRP: &str = env!("CARGO_BIN_EXE_sample-esrp");

/// The flags that give a sample element the credential called `name`.
pub(crate) fn as_(name: &str) -> String {
    format!("--anchors root.pem --identity {name}.pem --key {name}.key")
}

pub(crate) struct Element {
    pub(crate) process: Process,
    pub(crate) https: String,
    pub(crate) sip: String,
}

pub(crate) fn serve(lab: &Lab, program: &str, name: &str) -> Element {
    let flags = format!("{} serve --https 127.0.0.1:0 --sip 127.0.0.1:0", as_(name));
    let mut process = lab.start(program, &flags).unwrap();
    let [https, sip] = ["https ", "sip "].map(|marker| process.word_after(marker).unwrap());
    Element {
        process,
        https,
        sip,
    }
}

/// Asserts whether a program succeeded, and that it wrote `text`.
#[track_caller]
pub(crate) fn expect(outcome: anyhow::Result<(bool, String)>, is_success: bool, text: &str) {
    let (succeeded, output) = outcome.unwrap();
    assert!(
        succeeded == is_success && output.contains(text),
        "success: {succeeded}\n{output}"
    );
}

pub(crate) fn rows(report: &Report, verdict: Verdict) -> Vec<&'static str> {
    report
        .rows
        .iter()
        .filter(|row| row.verdict == verdict)
        .map(|row| row.name)
        .collect()
}

/// What the sample ESRP prints of a whole call.
pub(crate) const WHOLE_CALL: &str = "<- 180\n<- 200\n-> ACK\n<- BYE \n-> SUBSCRIBE";
