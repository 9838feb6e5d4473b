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

#[test]
fn or_is_met_by_either_side_and_its_denial_names_both() {
    use Requirement as R;
    let agency = |name: &str| R::any_id([name]).or(R::any_owner([name]));
    assert_eq!(check(&agency("pa.example"), Status::Stale), Ok(()));
    assert_eq!(check(&agency("jo@psap.pa.example"), Status::Stale), Ok(()));

    let denial = check(&agency("nj.example"), Status::Stale).unwrap_err();
    assert_eq!(denial.code(), "alternatives");
    assert_eq!(
        denial.to_string(),
        "needs iD nj.example; or needs owner nj.example"
    );
    assert_eq!(
        agency("pa.example").check(Caller::Anonymous),
        Err(Denial::NoCertificate)
    );
    assert_eq!(
        agency("pa.example").check(Caller::Outsider),
        Err(Denial::NotMember)
    );
    assert_eq!(
        check(&agency("pa.example"), Status::Revoked),
        Err(Denial::Lapsed)
    );

    let sure_or_lis = R::any_role(["Drones"])
        .and(R::confirmed())
        .or(R::any_role(["LSI"]));
    assert_eq!(check(&sure_or_lis, Status::Confirmed), Ok(()));
    assert!(check(&sure_or_lis, Status::Stale).is_err());
    assert!(sure_or_lis.demands_confirmed() && !agency("a").demands_confirmed());
    assert_eq!(sure_or_lis.unknown_roles().count(), 2);
    assert_eq!(
        sure_or_lis.to_string(),
        "(role Drones, and confirmed status; or role LSI)"
    );
}

proptest::proptest! {
    #[test]
    fn and_and_or_are_boolean(steps: Vec<(u8, bool)>, first: u8) {
        use Requirement as R;
        let leaves = [R::anyone(), R::member(), R::nobody(), R::confirmed(), R::any_role(["Drones"]), R::any_role(["LIS"])];
        let leaf = |number: u8| leaves[usize::from(number) % leaves.len()].clone();
        let met_by = |requirement: &R| {
            let anonymous = requirement.check(Caller::Anonymous);
            [anonymous, check(requirement, Status::Stale), check(requirement, Status::Confirmed)].map(|outcome| outcome.is_ok())
        };

        let mut whole = leaf(first);
        for (number, is_or) in steps {
            let (before, part) = (met_by(&whole), met_by(&leaf(number)));
            whole = if is_or { whole.or(leaf(number)) } else { whole.and(leaf(number)) };
            let expected = [0, 1, 2].map(|i| if is_or { before[i] || part[i] } else { before[i] && part[i] });
            proptest::prop_assert_eq!(met_by(&whole), expected);
        }
    }
}

#[cfg(feature = "serde")]
#[test]
fn a_requirement_is_also_read_from_the_keys_of_a_route() {
    use Requirement as R;
    let read = |json: &str| serde_json::from_str::<R>(json);
    let agency = R::any_id(["a.test"]).or(R::owner_within(["a.test"]));
    assert_eq!(
        read(&serde_json::to_string(&agency).unwrap()).unwrap(),
        agency
    );

    for (json, expected) in [
        (
            r#"{"any_role": ["ESRP"], "require_confirmed": true}"#,
            R::any_role(["ESRP"]).and(R::confirmed()),
        ),
        (
            r#"{"any_of": [{"any_id": ["a.test"]}, {"owner_within": ["a.test"]}]}"#,
            agency,
        ),
        (r#"{"allow": "anyone"}"#, R::anyone()),
        (r#"{"allow": "nobody"}"#, R::nobody()),
        (
            r#"{"allow": "member", "any_of": [{"allow": "anyone"}]}"#,
            R::member(),
        ),
        (r#"[{"any_of": []}]"#, R::nobody()),
    ] {
        assert_eq!(read(json).unwrap(), expected);
    }
    for (json, cause) in [
        (r#"{"any_roles": ["ESRP"]}"#, "unknown field `any_roles`"),
        (r#"{"any_of": []}"#, "empty list"),
        (r#"{"any_of": [{}]}"#, "states no requirement"),
        (r#"{"allow": "nobody", "any_id": ["a"]}"#, "contradicts"),
        (r#""member""#, "a table with keys such as `any_role`"),
    ] {
        let error = read(json).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_status_reads_its_own_text() {
    for status in [
        Status::Confirmed,
        Status::Stale,
        Status::Unchecked,
        Status::Revoked,
    ] {
        assert_eq!(status.to_string().parse(), Ok(status));
    }
    let error = "good".parse::<Status>().unwrap_err();
    assert_eq!(
        error.to_string(),
        "a status is confirmed, stale, unchecked or revoked"
    );
}

#[test]
fn nobody_tells_every_caller_that_there_is_no_route() {
    for caller in [Caller::Anonymous, Caller::Outsider] {
        assert_eq!(Requirement::nobody().check(caller), Err(Denial::NoRoute));
    }
}

#[test]
fn joining_adds_no_needless_part() {
    use Requirement as R;
    let roles = ["ESRP", "BCF", "LIS"].map(|role| R::any_role([role]));
    let any = roles.into_iter().reduce(R::or).unwrap().and(R::member());
    assert_eq!(any.to_string(), "(role ESRP; or role BCF; or role LIS)");
}
