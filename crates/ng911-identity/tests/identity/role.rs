use std::collections::HashSet;

use ng911_identity::{IdType, Registry, Role};

fn responder(labels: &str) -> Role {
    format!("urn:emergency:service:responder.{labels}").into()
}

#[test]
fn roles_compare_whole_ignoring_case_and_spaces() {
    assert!(Role::from("calltaking").satisfies(&Role::CALL_TAKING));
    assert!(HashSet::from([Role::CALL_TAKING]).contains(&Role::from("CALLTAKING")));
    assert!(!Role::ESRP_SERVICE_PROVIDER.satisfies(&Role::ESRP));
    assert!(!Role::ESRP.satisfies(&Role::ESRP_SERVICE_PROVIDER));
    assert!(!Role::from("ESRP.backup").satisfies(&Role::ESRP));
}

#[test]
fn a_responder_urn_is_met_by_its_children_only() {
    assert!(responder("police.local").satisfies(&responder("police")));
    assert!(responder("police.federal.fbi").satisfies(&responder("Police")));
    assert!(!responder("policeman").satisfies(&responder("police")));
    assert!(!responder("police.").satisfies(&responder("police")));
    assert!(!responder("police").satisfies(&responder("police.local")));
    assert!(!Role::from("responder.police.local").satisfies(&responder("police")));
    let sos = Role::from("urn:emergency:service:sos");
    assert!(!Role::from("urn:emergency:service:sos.fire").satisfies(&sos));
}

#[test]
fn the_older_urn_prefix_is_the_same_role() {
    let old = Role::from("URN:NENA:service:responder.fire");
    assert_eq!(old, responder("fire"));
    assert!(responder("fire.forest").satisfies(&old));
}

#[test]
fn each_registry_holds_its_own_roles() {
    for (id_type, count, listed, unlisted) in [
        (IdType::Agent, 11, Role::from("CallTaking"), Role::PSAP),
        (
            IdType::Agency,
            49,
            responder("police.federal.usss"),
            Role::ESRP,
        ),
        (IdType::Service, 14, Role::PSAP, Role::LIS),
        (IdType::Element, 20, Role::LIS, Role::DISPATCH),
        (IdType::Ca, 2, Role::ICA, Role::BCF),
    ] {
        let registry = Registry::of(id_type);
        assert_eq!(registry.roles().count(), count, "{id_type}");
        assert!(
            registry.contains(&listed) && !registry.contains(&unlisted),
            "{id_type}"
        );
    }
}

#[test]
fn a_near_miss_gets_a_suggestion() {
    assert_eq!(Registry::ALL.suggest(&"ERSP".into()), Some(&Role::ESRP));
    assert_eq!(
        Registry::ALL.suggest(&responder("polise")),
        Some(&responder("police"))
    );
    assert_eq!(Registry::ALL.suggest(&"esrp".into()), None);
    assert_eq!(Registry::ALL.suggest(&"Drone Pilot".into()), None);
}
