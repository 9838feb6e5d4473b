//! What `ng911 csr` writes, as OpenSSL reads it.

use crate::*;

#[test]
#[ignore = "needs openssl"]
fn openssl_verifies_a_request_and_opens_its_key() {
    let lab = Lab::with(TestPki::new().unwrap()).unwrap();
    lab.write("password", "sécret").unwrap();
    let names = r"--quad-id elementid/a.county.test/ESRP,BCF/county.test --dns a.county.test --dns b.county.test
        --subject CN=a.county.test,OU=Süd,O=Fire\,\20Rescue,C=US --password-file password --out out.csr";

    for kind in ["rsa2048", "p384", "p521", "ed25519"] {
        expect(
            lab.run(
                &*NG911,
                &format!("csr {names} --key {kind}.key --generate {kind}"),
            ),
            true,
            "",
        );

        let show = "req -in out.csr -verify -text -noout -nameopt RFC2253,-esc_msb,show_type";
        let (_, text) = lab.run("openssl", show).unwrap();
        for part in [
            "verify OK",
            r"CN=PRINTABLESTRING:a.county.test,OU=UTF8STRING:Süd,O=PRINTABLESTRING:Fire\, Rescue,C=PRINTABLESTRING:US",
            ":elementId/a.county.test/ESRP,BCF/county.test, DNS:a.county.test, DNS:b.county.test",
        ] {
            assert!(text.contains(part), "{text}");
        }

        let of_key = lab.run(
            "openssl",
            &format!("pkey -in {kind}.key -passin file:password -pubout"),
        );
        assert_eq!(
            of_key.unwrap(),
            lab.run("openssl", "req -in out.csr -pubkey -noout")
                .unwrap()
        );
        expect(
            lab.run(&*NG911, &format!("pki issue . {kind}-leaf --csr out.csr")),
            true,
            "Issued",
        );
    }

    expect(lab.run("openssl", "genrsa -out weak.key 1024"), true, "");
    expect(
        lab.run(&*NG911, &format!("csr {names} --key weak.key")),
        false,
        "2048 bits or more",
    );
}
