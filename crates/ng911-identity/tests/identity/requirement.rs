use ng911_identity::{Caller, Denial, IdType, QuadId, Requirement, Role, Status};

fn check(requirement: &Requirement, status: Status) -> Result<(), Denial> {
    let quad_id: QuadId = "agentId/jo@psap.pa.example/Dispatching,Drones/pa.example"
        .parse()
        .unwrap();
    requirement.check(Caller::Member {
        quad_id: Some(&quad_id),
        status,
    })
}

#[test]
fn each_denial_names_the_part_that_failed() {
    use Requirement as R;
    for (met, unmet, why) in [
        (
            R::any_role(["ESRP", "drones"]),
            R::any_role(["ESRP", "BCF"]),
            "needs role ESRP or BCF",
        ),
        (
            R::all_roles(["Drones", "Dispatching"]),
            R::all_roles(["Drones", "LIS"]),
            "needs role LIS",
        ),
        (
            R::any_id_type([IdType::Agent]),
            R::any_id_type([IdType::Agency]),
            "needs idType agencyId",
        ),
        (
            R::any_id(["JO@psap.pa.example."]),
            R::any_id(["pa.example"]),
            "needs iD pa.example",
        ),
        (
            R::any_owner(["PA.example"]),
            R::any_owner(["example"]),
            "needs owner example",
        ),
        (
            R::id_within(["PSAP.pa.example"]),
            R::id_within(["a.example"]),
            "needs an iD within a.example",
        ),
        (
            R::owner_within([".example"]),
            R::owner_within(["ample"]),
            "needs an owner within ample",
        ),
        (
            R::member(),
            R::confirmed(),
            "needs confirmed status, and it is stale",
        ),
        (
            R::anyone(),
            R::any_role(Vec::<Role>::new()),
            "needs role (none listed)",
        ),
        (
            R::anyone(),
            R::all_roles(Vec::<Role>::new()),
            "needs role (none listed)",
        ),
        (
            R::id_within(["pa.example"]),
            R::id_within([""]),
            "needs an iD within ",
        ),
    ] {
        assert_eq!(check(&met, Status::Stale), Ok(()), "{met}");
        for both in [met.clone().and(unmet.clone()), unmet.and(met)] {
            assert_eq!(check(&both, Status::Stale).unwrap_err().to_string(), why);
        }
    }
    assert_eq!(check(&R::confirmed(), Status::Confirmed), Ok(()));
}

#[test]
fn each_clause_has_its_text_and_its_code() {
    use Requirement as R;
    for (unmet, text, code) in [
        (R::any_role(["BCF"]), "role BCF", "role"),
        (
            R::any_id_type([IdType::Agency]),
            "idType agencyId",
            "id_type",
        ),
        (R::any_id(["a", "b"]), "iD a or b", "id"),
        (R::any_owner(["a"]), "owner a", "owner"),
        (R::id_within(["a"]), "iD within a", "id_domain"),
        (
            R::owner_within(["psap.pa.example"]),
            "owner within psap.pa.example",
            "owner_domain",
        ),
    ] {
        assert_eq!(unmet.to_string(), text);
        assert_eq!(check(&unmet, Status::Confirmed).unwrap_err().code(), code);
    }
}

#[test]
fn only_anyone_lets_in_callers_from_outside() {
    for (caller, denial) in [
        (Caller::Anonymous, Denial::NoCertificate),
        (Caller::Outsider, Denial::NotMember),
    ] {
        assert_eq!(Requirement::anyone().check(caller), Ok(()));
        assert_eq!(
            Requirement::anyone()
                .and(Requirement::member())
                .check(caller),
            Err(denial)
        );
    }
}

#[test]
fn a_revoked_member_meets_nothing() {
    assert_eq!(
        check(&Requirement::anyone(), Status::Revoked),
        Err(Denial::Lapsed)
    );
}

#[test]
fn a_member_without_a_quad_id_has_no_roles() {
    let caller = Caller::Member {
        quad_id: None,
        status: Status::Unchecked,
    };
    assert_eq!(Requirement::member().check(caller), Ok(()));
    assert_eq!(
        Requirement::any_role([Role::LIS]).check(caller),
        Err(Denial::Role(vec![Role::LIS]))
    );
}

#[cfg(feature = "serde")]
#[test]
fn requirements_round_trip_through_json() {
    let requirement = Requirement::any_role([Role::ESRP]).and(Requirement::confirmed());
    let json = r#"[{"any_role":["ESRP"]},"confirmed"]"#;
    assert_eq!(serde_json::to_string(&requirement).unwrap(), json);
    assert_eq!(
        serde_json::from_str::<Requirement>(json).unwrap(),
        requirement
    );
    let error = serde_json::from_str::<Requirement>("[]").unwrap_err();
    assert!(error.to_string().contains("at least one clause"), "{error}");
}

#[test]
fn unknown_roles_are_noted_with_a_guess() {
    let notes: Vec<_> = Requirement::any_role(["ERSP", "bcf", "Drones"])
        .unknown_roles()
        .collect();
    assert_eq!(
        notes,
        [
            r#"unknown role "ERSP"; did you mean "ESRP"?"#,
            r#"unknown role "Drones""#
        ]
    );
}
