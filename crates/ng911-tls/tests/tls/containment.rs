use crate::support::*;

#[tokio::test]
async fn a_block_list_puts_out_its_own_at_once_and_nobody_else() {
    let pki = TestPki::new().unwrap();
    let ca = pki.add("ca", Some("root"), ica()).unwrap();
    let stolen = pki
        .issue_under("ca", Spec::element("stolen.state.test", ["BCF"]))
        .unwrap();
    let bystander = pki.issue(esrp()).unwrap();
    for list in [
        BlockList::new().certificate(stolen.certificate()),
        BlockList::new().fingerprint(stolen.certificate().fingerprint()),
        BlockList::new().id("Stolen.State.Test."),
        BlockList::new().certificate(ca.certificate()),
        BlockList::new().id("other-ica.test"),
    ] {
        expect_everywhere(
            &pki,
            &judge(&pki).block_list(list.clone()),
            &stolen,
            "blocked",
        )
        .await;

        let judge = judge(&pki).build().unwrap();
        let (mut ours, mut theirs) = link(&judge, &holder(&pki, &stolen), Purpose::Client).await;
        judge.set_block_list(list);
        assert_eq!(eviction(&mut ours, &mut theirs).await, "blocked");
        judge.reload().unwrap();
        judge.reconfigure(crate::support::judge(&pki)).unwrap();
        assert_eq!(outcome(&pki, &judge, &stolen).await, "blocked");
        assert_eq!(outcome(&pki, &judge, &bystander).await, "confirmed");

        judge.set_block_list(BlockList::new());
        assert_eq!(outcome(&pki, &judge, &stolen).await, "confirmed");
    }
}

#[tokio::test]
async fn a_scope_limits_what_a_ca_and_those_below_it_may_vouch_for() {
    let pki = standard_pki(&["region"]);
    pki.add("unscoped", Some("root"), ica()).unwrap();
    let police = "urn:emergency:service:responder.police";
    let scope = Scope::new(pki.get("state").unwrap().certificate());
    let scope = scope
        .domains(["state.test"])
        .owners(["state.test"])
        .roles(["ESRP", police]);
    let judge = judge(&pki).scope(scope).build().unwrap();
    let neighbour = || Spec::element("esrp.neighbour.test", ["ESRP"]);

    for (issuer, spec, refusal) in [
        (
            "region",
            esrp().roles(["esrp", &format!("{police}.local")]),
            None,
        ),
        ("region", Spec::new(Kind::Agent, "jo@state.test"), None),
        ("unscoped", neighbour(), None),
        ("state", neighbour(), Some("the iD esrp.neighbour.test")),
        (
            "region",
            Spec::element("upstate.test", ["ESRP"]),
            Some("the iD upstate.test"),
        ),
        (
            "region",
            esrp().roles(["ESRP", "PSAP"]),
            Some("the role PSAP"),
        ),
        (
            "region",
            esrp().owner("neighbour.test"),
            Some("the owner neighbour.test"),
        ),
    ] {
        let (ours, _) = attempt(
            &judge,
            &holder(&pki, &pki.issue_under(issuer, spec).unwrap()),
            Purpose::Client,
        )
        .await;
        let reason = ours
            .err()
            .map(|error| error.refusal().unwrap().reason().clone());
        assert_eq!(reason, refusal.map(|what| Reason::OutOfScope(what.into())));
    }

    let server = holder(
        &pki,
        &pki.issue(esrp().names(["esrp.state.test", "psap.neighbour.test"]))
            .unwrap(),
    )
    .acceptor();
    for (name, expected) in [
        ("esrp.state.test", "confirmed"),
        ("psap.neighbour.test", "out_of_scope"),
    ] {
        assert_eq!(
            summary(&connect_to(name, &judge.connector(), &server).await.0),
            expected
        );
    }
}

#[tokio::test]
async fn an_anchor_can_have_a_scope() {
    let pki = standard_pki(&["esrp", "lis"]);
    let judge = judge(&pki).scope(Scope::new(&pki.anchor().unwrap()).roles([Role::ESRP]));
    expect_everywhere(&pki, &judge, &pki.get("esrp").unwrap(), "confirmed").await;
    expect_everywhere(&pki, &judge, &pki.get("lis").unwrap(), "out_of_scope").await;
}

#[tokio::test]
async fn a_second_list_replaces_a_scopes_first_unless_it_is_added() {
    let pki = TestPki::new().unwrap();
    let caller = pki.issue(esrp().owner("state.test")).unwrap();
    let scope = Scope::new(&pki.anchor().unwrap())
        .domains(["state.test"])
        .owners(["state.test"])
        .roles(["ESRP"]);

    let added = scope
        .clone()
        .also_domains(["a.test"])
        .also_owners(["a.test"])
        .also_roles(["LIS"]);
    for (scope, expected) in [
        (added, "confirmed"),
        (scope.clone().domains(["a.test"]), "out_of_scope"),
        (scope.clone().owners(["a.test"]), "out_of_scope"),
        (scope.roles(["LIS"]), "out_of_scope"),
        (
            Scope::new(&pki.anchor().unwrap()).also_roles(["LIS"]),
            "out_of_scope",
        ),
    ] {
        let judge = judge(&pki).scope(scope).build().unwrap();
        assert_eq!(outcome(&pki, &judge, &caller).await, expected);
    }
}
