//! Headless Chromium.

use std::os::unix::fs::MetadataExt;

use crate::*;

/// Chromium's own requests go nowhere, and its console goes to its log.
const FLAGS: &str = "--headless --disable-gpu --disable-quic --no-first-run --no-proxy-server \
    --disable-background-networking --disable-component-update --disable-sync \
    --user-data-dir=chromium --enable-logging=stderr --hide-scrollbars";

/// Gives the page at `url` as Chromium has parsed it. Anything on the console, such as a breach of
/// the Content-Security-Policy, is a failure.
pub(crate) fn dom(lab: &Lab, url: &str) -> String {
    let output = chromium(lab, &format!("--dump-dom {url}"));
    assert!(!output.contains(":CONSOLE"), "{output}");

    let start = output.find("<html").unwrap();
    output[start..output.rfind("</html>").unwrap()].into()
}

pub(crate) fn chromium(lab: &Lab, arguments: &str) -> String {
    // It does not start as root otherwise.
    let is_root = lab.path().metadata().unwrap().uid() == 0;
    let sandbox = if is_root { "--no-sandbox" } else { "" };

    let (is_success, output) = lab
        .run("chromium", &format!("{FLAGS} {sandbox} {arguments}"))
        .unwrap();
    assert!(is_success, "{output}");
    output
}
