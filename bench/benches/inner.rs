//! The inner paths: `cargo bench --package ng911-bench`.

#[cfg(not(target_os = "linux"))]
fn main() {}

#[cfg(target_os = "linux")]
fn main() -> anyhow::Result<()> {
    use std::hint::black_box;

    use ng911_tls::pki::{Certificate, Crl, OcspResponse};
    use ng911_tls::{QuadId, Role};
    use rustls::pki_types::UnixTime;

    let rig = ng911_bench::Rig::new()?;
    let mut criterion = criterion::Criterion::default().configure_from_args();
    let mut bench = |name, work: &dyn Fn() -> anyhow::Result<()>| {
        // What fails fast would look good.
        work()?;
        criterion.bench_function(name, |bencher| bencher.iter(work));
        anyhow::Ok(())
    };
    fn keep<T, E: Into<anyhow::Error>>(outcome: Result<T, E>) -> anyhow::Result<()> {
        black_box(outcome).map(drop).map_err(Into::into)
    }

    let text = "elementId/esrp.state.test/ESRP,BCF/state.test";
    bench("quad_id/parse", &|| keep(black_box(text).parse::<QuadId>()))?;

    let (leaf, ica) = (rig.caller.certificate(), &rig.caller.chain()[1]);
    bench("certificate/parse", &|| {
        keep(Certificate::from_der(leaf.der()))
    })?;

    let cas: Vec<_> = rig.caller.chain()[1..]
        .iter()
        .map(|ca| ca.der().clone())
        .collect();
    let (ours, stock) = (
        rig.pki().trust()?.build()?.client_verifier(),
        rig.stock_verifier()?,
    );
    for (name, verifier) in [
        ("verifier/known_chain", ours as _),
        ("verifier/stock", stock),
    ] {
        bench(name, &|| {
            keep(verifier.verify_client_cert(leaf.der(), &cas, UnixTime::now()))
        })?;
    }

    let runtime = tokio::runtime::Runtime::new()?;
    let mut request = http::Request::new(());
    request
        .extensions_mut()
        .insert(runtime.block_on(rig.pki().peer([Role::ESRP]))?);
    let layer = ng911_tower::RequireLayer::any_role([Role::BCF, Role::ESRP]);
    bench("layer/allowed", &|| keep(layer.check(black_box(&request))))?;

    let provider = rustls::crypto::aws_lc_rs::default_provider();
    let (algorithms, crl) = (
        provider.signature_verification_algorithms.all,
        rig.crl(100_000)?,
    );
    let large = rig.pki().get("large")?;
    let load = || Crl::from_der(&crl[..])?.verify(large.certificate(), algorithms);
    bench("crl/load_100k", &|| keep(load()))?;
    let held = load()?;
    bench("crl/look_up", &|| {
        keep(anyhow::Ok(held.revocation(black_box(leaf.serial()))))
    })?;

    let (ocsp, now) = (
        rig.pki().ocsp_response("caller")?,
        rig.pki().clock().timestamp(),
    );
    let verify = || OcspResponse::from_der(&ocsp)?.verify(ica, leaf.serial(), &[], now, algorithms);
    bench("ocsp/verify", &|| keep(verify()))?;

    let message = bytes::Bytes::from(ng911_bench::sip_message(1));
    bench("sip/parse", &|| {
        keep(ng911_sip::Message::parse(message.clone()))
    })?;

    criterion.final_summary();
    Ok(())
}
