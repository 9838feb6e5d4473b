//! The formats that outlast a release: the flow key's file, and its tokens.

use std::os::unix::fs::PermissionsExt;

use super::*;

#[tokio::test]
async fn a_key_file_is_made_once_for_its_owner_and_gives_the_same_key_again() {
    let (mut site, folder) = (Site::new().await, tempfile::tempdir().unwrap());
    let path = folder.path().join("new/flow.key");

    let racers = [(); 4]
        .map(|()| path.clone())
        .map(|path| std::thread::spawn(|| FlowKey::open(path)));
    let keys = racers.map(|racer| racer.join().unwrap().unwrap());
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(
        std::fs::read_dir(path.parent().unwrap()).unwrap().count(),
        1
    );

    // As an editor on Windows would save it.
    let text = std::fs::read_to_string(&path).unwrap();
    std::fs::write(&path, format!("\u{feff}{}", text.replace('\n', "\r\n"))).unwrap();
    site.key = FlowKey::open(&path).unwrap();
    assert_eq!(format!("{:?}", site.key), "FlowKey { .. }");
    let first = site.start(Mode::Edge).await;
    let call = site.call(&first, &site.esrp()).await;

    for key in keys {
        site.key = key;
        let next = site.start(Mode::Edge).await;
        let mut caller = Agent::dial(&site.esrp(), next.outside).await;
        exchange(
            &mut caller,
            &call.callers,
            "INFO",
            &mut site.next_upstream().await,
        )
        .await;
    }
}

#[test]
fn a_file_that_is_no_key_is_named_and_left_as_it_is() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("flow.key");
    let secret = "A".repeat(43) + "=";

    for (text, cause) in [
        (String::new(), "not a flow key"),
        (secret.clone(), "not a flow key"),
        (
            format!("ng911-flow-key 2\n{secret}\n"),
            "only a later release",
        ),
        ("ng911-flow-key 1\nAAAA\n".into(), "not 32 bytes"),
        (
            format!("ng911-flow-key 1\n{secret}\n{secret}\n"),
            "not 32 bytes",
        ),
    ] {
        std::fs::write(&path, &text).unwrap();
        let error = FlowKey::open(&path).unwrap_err().to_string();
        assert!(
            error.contains("flow.key") && error.contains(cause) && !error.contains(&secret),
            "{error}"
        );
        assert_eq!(std::fs::read_to_string(&path).unwrap(), text);
    }

    std::fs::write(&path, format!("ng911-flow-key 1\n{secret}\n")).unwrap();
    assert!(FlowKey::open(&path).is_ok());
}

/// Calls are in progress during an upgrade, so every later release must take this token. It was
/// made outside this code, for a key of zeros.
#[tokio::test]
async fn a_token_of_format_1_is_read() {
    const TOKEN: &str = "ngf1.AQEAAAAA9IZXAAAAAAAAAAAAAAABAAAAAAAAAAJtafHYMjhRXz6_Yg_xZXNycC5zdGF0ZS50ZXN09ef6a0YIgNpTbvWGxbQRYw";

    let (mut site, file) = (Site::new().await, tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&file, format!("ng911-flow-key 1\n{}=\n", "A".repeat(43))).unwrap();
    site.key = FlowKey::open(&file).unwrap();
    let proxy = site.start(Mode::Edge).await;

    let dialog = Dialog {
        call_id: "call".into(),
        local: "<sip:a@a.test>;tag=a".into(),
        remote: "<sip:b@b.test>;tag=b".into(),
        target: "sip:b@b.test".into(),
        routes: vec![format!("<sip:{TOKEN}@earlier.test;lr>"); 2],
    };
    let mut caller = Agent::dial(&site.esrp(), proxy.outside).await;
    exchange(
        &mut caller,
        &dialog,
        "INFO",
        &mut site.next_upstream().await,
    )
    .await;
}
