//! Files as people have them. Those that need OpenSSL to make are in `interop-tests`.

use ng911_pki::{Loader, Password, read_text};
use ng911_testkit::{Credential, KeyKind, Manifest, TestPki};

fn deep() -> Credential {
    let manifest = Manifest::standard().unwrap().only(&["tier-5"]);
    TestPki::options()
        .key_kind(KeyKind::P256)
        .build(&manifest)
        .unwrap()
        .get("tier-5")
        .unwrap()
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

#[test]
fn every_way_of_saving_gives_what_a_clean_file_gives() {
    let credential = deep();
    let (chain, key) = (credential.chain_pem(), credential.key_pem().unwrap());
    let clean = format!("{chain}{key}");
    let blocks: Vec<_> = clean
        .split_inclusive("-----END CERTIFICATE-----\n")
        .collect();
    let ders = credential
        .chain()
        .iter()
        .flat_map(|certificate| certificate.der().to_vec());
    let ders = ders.chain(credential.key().unwrap().der().secret_der().to_vec());

    let variants: [(&str, Vec<u8>); 18] = [
        ("clean", clean.clone().into()),
        ("CRLF", clean.replace('\n', "\r\n").into()),
        ("CR", clean.replace('\n', "\r").into()),
        ("BOM", format!("\u{feff}{clean}").into()),
        (
            "UTF-16LE",
            utf16(
                &format!("\u{feff}{}", clean.replace('\n', "\r\n")),
                u16::to_le_bytes,
            ),
        ),
        ("UTF-16BE without a mark", utf16(&clean, u16::to_be_bytes)),
        (
            "UTF-16 after ASCII",
            [
                chain.clone().into(),
                utf16(&format!("\u{feff}{key}"), u16::to_le_bytes),
            ]
            .concat(),
        ),
        ("indented", clean.replace('\n', " \n\t\u{a0} ").into()),
        ("quoted in a mail", clean.replace('\n', "\n> ").into()),
        ("on one line", clean.replace('\n', " ").into()),
        ("a JSON string", format!("{clean:?}").into()),
        (
            "text around",
            format!("0 s:CN=é\n{chain}Bag Attributes\n  localKeyID: 01\n{key}\n-- \nJo").into(),
        ),
        (
            "joined without line ends",
            clean.replace("-----\n-----", "----------").into(),
        ),
        (
            "key first, chain reversed, repeats",
            blocks
                .iter()
                .rev()
                .chain(&blocks[..2])
                .copied()
                .collect::<String>()
                .into(),
        ),
        (
            "DER, one after another",
            ders.clone().chain(*b"\r\n").collect(),
        ),
        (
            "DER after PEM",
            [chain.as_bytes(), &ders.clone().collect::<Vec<_>>()].concat(),
        ),
        (
            "a note on the markers",
            format!("Copy from BEGIN CERTIFICATE on.\n{clean}").into(),
        ),
        ("PKCS#12", credential.pfx("pässword").unwrap()),
    ];
    for (name, bytes) in variants {
        let bundle = Loader::new()
            .password("pässword")
            .parse(&bytes)
            .expect(name);
        assert_eq!(bundle.chain().unwrap(), credential.chain(), "{name}");
        assert!(
            bundle.keys().unwrap() == [credential.key().unwrap().der()],
            "{name}"
        );
        assert!(bundle.skipped().is_empty(), "{name}");
    }

    let bare: String = blocks[0]
        .lines()
        .filter(|line| !line.starts_with('-'))
        .collect();
    assert_eq!(
        Loader::new()
            .parse(bare.as_bytes())
            .unwrap()
            .chain()
            .unwrap(),
        credential.chain()[..1]
    );
}

#[test]
fn a_file_that_is_cut_or_mangled_is_never_read_in_part() {
    let chain = deep().chain_pem();
    let second = chain.find("\n-----BEGIN").unwrap() + 1;
    for (text, cause) in [
        (chain[..second + 8].to_owned(), "PEM block 2 is cut short"),
        (
            chain[..second + 200].to_owned(),
            "PEM block 2 has no END line",
        ),
        (
            chain[100..].to_owned(),
            "PEM block 1 has a broken BEGIN line",
        ),
        (
            chain.replacen("-----END CERTIFICATE-----", "", 1),
            "PEM block 1 has no END line",
        ),
        (
            chain.replace("-----", "——–"),
            "PEM block 1 has a broken BEGIN line",
        ),
        (chain.replacen("MII", "M*I", 1), "PEM block 1 is not base64"),
        (
            format!("{}{}", &chain[..93], &chain[158..]),
            "damaged or half written",
        ),
        (
            format!("{chain}{}", &chain[28..300]),
            "base64 outside its PEM blocks",
        ),
        (
            "<html>Sign in</html>".to_owned(),
            "it holds no certificate, key or CRL",
        ),
        (" \r\n".to_owned(), "it is empty"),
        (
            "-----BEGIN CERTIFICATE-----\nMAYCAQcCAQI=\n-----END CERTIFICATE-----".to_owned(),
            "a PEM block is not what its label says",
        ),
    ] {
        let error = Loader::new()
            .parse(text.as_bytes())
            .unwrap_err()
            .to_string();
        assert!(error.contains(cause), "{cause}: {error}");
    }
}

#[test]
fn what_is_not_understood_is_reported() {
    let text = deep().chain_pem()
        + "-----BEGIN DH PARAMETERS-----\nMAYCAQcCAQI=\n-----END DH PARAMETERS-----\n";
    assert_eq!(
        Loader::new().parse(text.as_bytes()).unwrap().skipped(),
        [r#"a PEM block labelled "DH PARAMETERS""#]
    );
}

#[test]
fn a_file_over_the_limit_is_refused_unread() {
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len((16 << 20) + 1).unwrap();
    let error = Loader::new().read(&file).unwrap_err().to_string();
    assert_eq!(
        error,
        format!(
            "{}: it is larger than the limit of 16 MiB",
            file.path().display()
        )
    );
    assert!(
        Loader::new()
            .max_size(17 << 20)
            .read(&file)
            .unwrap_err()
            .to_string()
            .contains("holds no certificate")
    );
}

#[test]
fn content_over_the_limit_is_refused() {
    let der = deep().certificate().der().to_vec();
    let parse = |limit, bytes: &[u8]| Loader::new().max_size(limit).parse(bytes);
    assert!(parse(der.len(), &der).is_ok());
    let error = parse(100, &der).unwrap_err().to_string();
    assert_eq!(error, "it is larger than the limit of 100 bytes");
}

#[test]
fn ber_is_read_as_its_der() {
    let certificate = deep().certificate().clone();
    let indefinite = [&[0x30, 0x80], &certificate.der()[4..], &[0, 0]].concat();
    let bundle = Loader::new().parse(&indefinite).unwrap();
    assert_eq!(bundle.chain().unwrap(), [certificate]);
}

#[test]
fn what_cannot_be_read_is_named() {
    let block =
        |label| format!("-----BEGIN {label}-----\nComment: a\n\nb3Bl\n-----END {label}-----\n");
    for (bytes, name) in [
        (
            block("OPENSSH PRIVATE KEY").into_bytes(),
            "only an OpenSSH key",
        ),
        (
            block("PGP PRIVATE KEY BLOCK").into_bytes(),
            "only an OpenPGP block",
        ),
        (b"PuTTY-User-Key-File-3: ssh-rsa\n".to_vec(), "a PuTTY key"),
        (b"PK\x03\x04\x14\0".to_vec(), "a compressed archive"),
        (b"\0\0\0\0CERT \0".to_vec(), "a Windows certificate store"),
    ] {
        let keys = Loader::new()
            .parse(&bytes)
            .and_then(|bundle| bundle.keys().map(drop));
        let error = keys.unwrap_err().to_string();
        assert!(error.contains(name), "{error}");
    }
}

#[test]
fn text_files_may_be_utf16_and_a_password_loses_one_line_end() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (bytes, password) in [
        (b" pass \n".to_vec(), " pass "),
        (b"pass\n\n".to_vec(), "pass\n"),
        ("\u{feff}päss\r\n".into(), "päss"),
        (utf16("\u{feff}päss\r\n", u16::to_le_bytes), "päss"),
        (utf16("pass", u16::to_be_bytes), "pass"),
    ] {
        std::fs::write(&file, bytes).unwrap();
        assert_eq!(Password::from_file(&file).unwrap().expose(), password);
    }
    std::fs::write(&file, b"a\nb\xe4\n").unwrap();
    assert!(
        read_text(&file)
            .unwrap_err()
            .to_string()
            .contains("line 2 is not UTF-8 or UTF-16")
    );
}
