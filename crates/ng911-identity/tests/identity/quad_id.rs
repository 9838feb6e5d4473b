use ng911_identity::{IdType, QuadId, QuadIdError, Role};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn parse(text: &str) -> QuadId {
    text.parse().unwrap()
}

#[test]
fn types_read_in_any_case_and_print_in_the_policy_spelling() {
    for (written, printed) in [
        ("AgencyId", "agencyId"),
        ("AGENTID", "agentId"),
        ("elementid", "elementId"),
        ("serviceId", "serviceId"),
        ("servicedId", "serviceId"),
        ("CAId", "cAId"),
    ] {
        assert_eq!(
            parse(&format!("{written}/a/b/c")).to_string(),
            format!("{printed}/a/b/c")
        );
    }
}

#[test]
fn an_empty_or_absent_fourth_field_is_no_owner() {
    assert_eq!(parse("agencyId/psap.example/PSAP/").owner(), None);
    assert_eq!(
        parse("AgencyId/psap.example/PSAP"),
        parse("agencyId/psap.example/PSAP/")
    );
}

#[test]
fn spaces_around_fields_go_and_spaces_inside_a_role_stay() {
    let quad_id = parse(" agencyId / psap.example / PSAP , 911 Authority / state.example ");
    assert_eq!(
        quad_id.to_string(),
        "agencyId/psap.example/PSAP,911 Authority/state.example"
    );
    assert!(!parse("agencyId/psap.example\u{a0}/PSAP").has_id("psap.example"));
}

#[test]
fn fields_never_shift() {
    let quad_id = parse("elementId/b//c");
    assert_eq!((quad_id.roles(), quad_id.owner()), (&[][..], Some("c")));
}

#[test]
fn malformed_ids_name_their_fault() {
    let longest = format!("elementId/{}/", "a".repeat(4096 - 12));
    assert_eq!(parse(&parse(&longest).to_string()).id().len(), 4084);
    for (text, error) in [
        ("elementId/a", QuadIdError::FieldCount(2)),
        ("elementId/a/b/c/", QuadIdError::FieldCount(5)),
        (
            "deviceId/a/b",
            QuadIdError::UnknownIdType("deviceId".into()),
        ),
        ("elementId/ /b", QuadIdError::EmptyId),
        ("elementId/a/b\n", QuadIdError::ControlCharacter),
        ("elementId/a\0/b", QuadIdError::ControlCharacter),
        ("elementId/a\u{9b}/b", QuadIdError::ControlCharacter),
        (&format!("{longest}x"), QuadIdError::TooLong),
        (
            &format!("elementId/a/b{}", " ".repeat(4096)),
            QuadIdError::TooLong,
        ),
    ] {
        assert_eq!(text.parse::<QuadId>(), Err(error));
    }
}

#[test]
fn a_field_cannot_smuggle_in_another() {
    let new = |id, role| QuadId::new(IdType::Element, id, [role], None);
    assert_eq!(new("a/ESRP", "LIS"), Err(QuadIdError::FieldCount(5)));
    assert_eq!(new("a", "LIS,ESRP"), Err(QuadIdError::CommaInRole));
    assert_eq!(new("a", "LIS").unwrap().roles(), [Role::LIS]);
}

#[cfg(feature = "serde")]
#[test]
fn json_has_the_documented_shape_and_is_checked_when_read() {
    let quad_id = parse("ElementId/a/ESRP,Call Taking");
    let json = r#"{"id_type":"elementId","id":"a","roles":["ESRP","Call Taking"],"owner":null}"#;
    assert_eq!(serde_json::to_string(&quad_id).unwrap(), json);
    assert_eq!(serde_json::from_str::<QuadId>(json).unwrap(), quad_id);
    let error = serde_json::from_str::<QuadId>(&json.replace("\"a\"", "\"\"")).unwrap_err();
    assert!(error.to_string().contains("iD is empty"), "{error}");
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(911),
        cases: 2000,
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn fields_survive_padding_and_letter_case(
        id_type in "(?i-u:agency|agent|element|service|ca)(Id|ID|id)",
        id in "[a-zé@.]{1,20}",
        roles in prop::collection::vec("[A-Z]([a-z :.]{0,10}[a-z])?", 0..5),
        owner in prop::option::of("[a-z.]{1,20}"),
        pad in " {0,2}",
    ) {
        let fields = [&*id_type, &id, &roles.join(&format!("{pad},{pad}")), owner.as_deref().unwrap_or("")];
        let quad_id = parse(&fields.join(&format!("{pad}/{pad}")));
        prop_assert!(quad_id.id_type().as_str().eq_ignore_ascii_case(&id_type));
        prop_assert_eq!(quad_id.id(), id);
        prop_assert_eq!(quad_id.roles().iter().map(Role::as_str).collect::<Vec<_>>(), roles);
        prop_assert_eq!(quad_id.owner(), owner.as_deref());
    }

    #[test]
    fn whatever_parses_prints_as_something_equal(text in "(agentId/|cAId/)?([/, a]|.){0,12}") {
        if let Ok(quad_id) = text.parse::<QuadId>() {
            prop_assert!(matches!(text.matches('/').count(), 2 | 3));
            prop_assert_eq!(parse(&quad_id.to_string()), quad_id);
        }
    }
}

#[cfg(feature = "serde")]
#[test]
fn serde_also_reads_the_text_form() {
    let text = "agencyId/psap.example/PSAP/";
    let read = serde_json::from_value::<QuadId>;
    assert_eq!(read(text.into()).unwrap().to_string(), text);

    let error = read("agencyId/psap.example".into()).unwrap_err();
    assert!(error.to_string().contains("it has 2 fields"), "{error}");
}

#[test]
fn an_id_compares_as_a_domain_name_does() {
    let quad_id: QuadId = "agencyId/psap.example/PSAP/".parse().unwrap();
    assert!(quad_id.has_id("PSAP.example."));
    assert!(!quad_id.has_id("example"));
}
