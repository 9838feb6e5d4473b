use std::io::{BufRead, BufReader};
use std::process::Stdio;

use crate::support::*;

#[test]
fn a_pki_is_made_issued_from_served_and_revoked_in() {
    let folder = tempfile::tempdir().unwrap();
    let ng911 = |arguments: &str| run(folder.path(), arguments);
    let address = std::net::TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    ng911(&format!("pki init p --key p256 --address {address}")).expect(0, "anchors.pem");
    let root = std::fs::read(folder.path().join("p/root.key")).unwrap();
    ng911("pki init p --key p256").expect(2, "--force");
    ng911("pki issue p root").expect(2, "already exists");
    ng911("pki issue p ../out").expect(2, "name");
    assert_eq!(
        std::fs::read(folder.path().join("p/root.key")).unwrap(),
        root
    );

    let serve = |flags: &str| {
        let mut command = command(folder.path(), &format!("pki serve p {flags}"));
        let mut daemon = Daemon(
            command
                .stdout(Stdio::piped())
                .stderr(Stdio::null())
                .spawn()
                .unwrap(),
        );
        let line = BufReader::new(daemon.0.stdout.take().unwrap())
            .lines()
            .next()
            .unwrap()
            .unwrap();
        assert!(line.ends_with(&address.to_string()));
        daemon
    };
    let verify = || ng911("verify --anchor p/anchors.pem --wait 20s --any-role BCF p/mine.pem");
    let service = serve("");
    std::fs::write(folder.path().join("password"), "secret").unwrap();
    ng911("pki issue p mine --id my.test --role ESRP,BCF --key p384 --password-file password")
        .expect(0, "elementId/my.test/ESRP,BCF/");
    #[cfg(unix)]
    for name in ["p/root.key", "p/mine.key", "p/mine.pfx"] {
        use std::os::unix::fs::PermissionsExt;
        assert_eq!(
            folder
                .path()
                .join(name)
                .metadata()
                .unwrap()
                .permissions()
                .mode()
                & 0o777,
            0o600
        );
    }
    verify().expect(0, "confirmed");
    ng911("pki revoke p mine --reason superseded").expect(0, "Revoked");
    verify().expect(1, "(superseded)");

    drop(service);
    let _service = serve("--ocsp-fault forged --crl-fault down");
    verify().expect(0, "unchecked");
}
