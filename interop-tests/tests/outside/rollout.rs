//! `docs/rollout.md`, run as it is written. To make its picture again:
//!
//! ```sh
//! NG911_PICTURE=$PWD/docs/images/status-page.png interop-tests/run rollout
//! ```

use crate::browser::{chromium, dom};
use crate::*;

const PAGE: &str = "http://127.0.0.1:9911/";

/// Gives the guide's commands, and each output that it shows. They pause where the picture stands.
fn read_guide() -> (String, Vec<String>) {
    let folder = NG911.parent().unwrap().display();
    let mut script = format!(
        "set -e\nPATH='{folder}':$PATH\nexport no_proxy='*'\n\
         trap 'kill $(jobs -p) 2> /dev/null || true; wait' EXIT\n"
    );

    let mut outputs = Vec::new();
    for part in source("../docs/rollout.md").split("```") {
        match part.split_once('\n') {
            Some(("sh", commands)) => script += commands,
            Some(("text", output)) => outputs.push(output.into()),
            _ if part.contains("status-page.png") => script += "echo picture now\nread -r\n",
            _ => {}
        }
    }
    (script, outputs)
}

#[test]
#[ignore = "needs chromium, curl, openssl and python3, and the guide's ports"]
fn the_rollout_guide_does_what_it_says() {
    let (script, outputs) = read_guide();
    assert_eq!(outputs.len(), 5);

    let lab = Lab::with(TestPki::new().unwrap()).unwrap();
    lab.write("guide.sh", script).unwrap();
    let mut guide = lab.start("bash", "guide.sh").unwrap();
    guide.word_after("picture ").unwrap();

    // The guide's callers hang up at once, and a real one would not.
    let flags = "s_client -connect 127.0.0.1:8443 -cert test-pki/esrp.pem \
                 -cert_chain test-pki/state.pem -key test-pki/esrp.key";
    let mut link = lab.start("openssl", flags).unwrap();
    link.word_after("Verify return code: ").unwrap();

    let page = dom(&lab, PAGE);
    assert_eq!(page.matches(">would_deny<").count(), 3, "{page}");
    assert_eq!(page.matches("<code>* /Logging</code>").count(), 2, "{page}");
    if let Some(picture) = std::env::var_os("NG911_PICTURE") {
        chromium(
            &lab,
            &format!("--screenshot=page.png --disable-lcd-text --window-size=1200,826 {PAGE}"),
        );
        std::fs::copy(lab.path().join("page.png"), picture).unwrap();
    }
    drop(link);

    let (is_success, log) = guide.finish("\n").unwrap();
    assert!(is_success, "{log}");

    let mut rest = log.as_str();
    for output in &outputs {
        let found = rest.split_once(output.as_str());
        rest = found
            .unwrap_or_else(|| panic!("{output}is not in\n{log}"))
            .1;
    }
}
