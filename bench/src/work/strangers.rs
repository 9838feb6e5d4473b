//! What a client with no member's key can cost.

use anyhow::{Result, ensure};
use ng911_testkit::{Key, KeyKind, Kind as CertificateKind, Spec};
use ng911_tls::{Certificate, Role};

use crate::client::Client;
use crate::report::Goal::AtMost;
use crate::report::{heading, in_turn};
use crate::rig::{ICA, Rig};
use crate::servers::Kind;

const CONNECTIONS: usize = 10;
const TURNS: usize = 4;
/// With the leaf, as many as `chain_certificates` allows.
const CAS: usize = 15;
const PADDED_HANDSHAKES: usize = 1000;

const SUBJECT_KEY_ID: &str = "2.5.29.14";
const SUBJECT_ALT_NAME: &str = "2.5.29.17";
const AUTHORITY_KEY_ID: &str = "2.5.29.35";

pub(super) async fn strangers(rig: &Rig, rounds: usize) -> Result<()> {
    // Of the keys that are accepted, P-521 takes the longest to check a signature with.
    let key = Key::generate(KeyKind::P521)?;
    let anchor = rig.pki().root()?;
    let ca = Spec::new(CertificateKind::Ica, "stranger.test").key(&key);
    let twin_of = |other| vague(ca.clone().twin_of(other).key(&key));
    let leaf = vague(Spec::element("stranger.test", [Role::ESRP]).key(&key));

    let mut false_icas = Vec::new();
    let (false_root, ica) = (twin_of(&anchor).self_signed()?, rig.pki().get(ICA)?);
    for _ in 0..CAS {
        false_icas.push(twin_of(&ica).signed_by(&false_root)?);
    }
    let mut fan = vec![leaf.signed_by(&false_icas[0])?.certificate().clone()];
    fan.extend(false_icas.iter().map(|ca| ca.certificate().clone()));

    let mut wordy = vec![
        many_names(leaf.clone(), 3900, 0)
            .signed_by(&false_icas[0])?
            .certificate()
            .clone(),
    ];
    wordy.extend_from_slice(&rig.caller.chain()[1..]);

    let stranger = |chain: &[Certificate]| anyhow::Ok((rig.client.with_chain(chain, &key)?, false));
    let contenders = [
        (rig.client.clone(), true),
        stranger(&ladder(&leaf, &ca)?)?,
        stranger(&ladder(&leaf, &twin_of(&anchor))?)?,
        stranger(&fan)?,
        stranger(&wordy)?,
        stranger(&padded(rig, &key, 0)?)?,
    ];

    let server = rig.rust(Kind::Library, "")?;
    super::crl::until_confirmed(&rig.client, server.port).await?;
    let cost = async |(client, is_member): &(Client, bool)| {
        let visits = async {
            for _ in 0..CONNECTIONS {
                visit(client, server.port, *is_member).await?;
            }
            Ok(())
        };
        server.cost(CONNECTIONS, visits).await
    };
    let [good, refused @ ..] = &in_turn(rounds, TURNS, &contenders, cost).await?;

    heading("Server CPU to refuse a stranger / for a good connection");
    good.show("a good connection", "µs");
    let names = [
        "15 self-issued CAs of one name",
        "the same, with the anchor's name",
        "15 CAs with our ICA's name, under a false root",
        "a false leaf with 3,900 names, and our ICAs",
        "a member's chain, and an extra with 2,700 names",
    ];
    for (name, samples) in names.into_iter().zip(refused) {
        (samples / good).judge(name, "×", AtMost(5.0));
    }

    let server = rig.rust(Kind::Library, "")?;
    super::crl::until_confirmed(&rig.client, server.port).await?;
    let before = server.memory()?;
    for number in 0..PADDED_HANDSHAKES {
        let client = rig.client.with_chain(&padded(rig, &key, number)?, &key)?;
        visit(&client, server.port, false).await?;
    }
    let held = (server.memory()? - before) / 1024.0;
    println!("  after {PADDED_HANDSHAKES} of the last, all different, {held:.1} MiB more is held");
    Ok(())
}

async fn visit(client: &Client, port: u16, is_member: bool) -> Result<()> {
    match client.visit(port).await {
        Ok(_) => ensure!(is_member, "a stranger got in"),
        Err(error) => ensure!(!is_member && error.to_string().contains("alert"), error),
    }
    Ok(())
}

/// Without the key identifiers that tell CAs of one name apart.
fn vague(spec: Spec) -> Spec {
    spec.without_extension(SUBJECT_KEY_ID)
        .without_extension(AUTHORITY_KEY_ID)
}

/// A leaf under CAs that all have one name and one key, so that each could have signed any other.
fn ladder(leaf: &Spec, ca: &Spec) -> Result<Vec<Certificate>> {
    let mut chain = vec![leaf.signed_by(&ca.self_signed()?)?.certificate().clone()];
    for _ in 0..CAS {
        chain.push(ca.self_signed()?.certificate().clone());
    }
    Ok(chain)
}

/// A member's public chain, and one more certificate.
fn padded(rig: &Rig, key: &Key, number: usize) -> Result<Vec<Certificate>> {
    let extra = many_names(
        Spec::element("extra.test", [Role::ESRP]).key(key),
        2700,
        number,
    );
    Ok([rig.caller.chain(), extra.self_signed()?.chain()].concat())
}

fn many_names(spec: Spec, count: usize, number: usize) -> Spec {
    /// The DER tags of a `SEQUENCE`, of a `dNSName`, and of a length in two bytes.
    const SEQUENCE: u8 = 0x30;
    const DNS_NAME: u8 = 0x82;
    const LONG_LENGTH: u8 = 0x82;

    let name = format!("{number:07}.test");
    let names = [&[DNS_NAME, name.len() as u8], name.as_bytes()]
        .concat()
        .repeat(count);
    let length = (names.len() as u16).to_be_bytes();
    let der = [&[SEQUENCE, LONG_LENGTH][..], &length, &names].concat();
    spec.extension(SUBJECT_ALT_NAME, false, der)
}
