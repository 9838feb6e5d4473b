use ng911_identity::{QuadId, Role};

use crate::text::assert_one_line;

/// A Quad ID has clean fields, and is the same after printing or rebuilding.
pub fn quad_id(input: &[u8]) {
    let Ok(text) = str::from_utf8(input) else {
        return;
    };
    let parsed: QuadId = match text.parse() {
        Ok(parsed) => parsed,
        Err(error) => return assert_one_line(error),
    };
    let roles = parsed.roles().iter().map(Role::as_str);
    for field in roles.chain([parsed.id()]).chain(parsed.owner()) {
        assert!(!field.is_empty() && text.contains(field) && field == field.trim_matches(' '));
        assert!(!field.contains(|c: char| c == '/' || c.is_control()));
    }

    let printed = parsed.to_string();
    let again: QuadId = printed.parse().expect("what is printed parses");
    assert_eq!((&again, again.to_string()), (&parsed, printed));
    let rebuilt = QuadId::new(
        parsed.id_type(),
        parsed.id(),
        parsed.roles(),
        parsed.owner(),
    );
    assert_eq!(rebuilt.as_ref(), Ok(&parsed));
    assert!(parsed.has_id(&parsed.id().to_ascii_uppercase()));

    let roles = &parsed.roles()[..parsed.roles().len().min(6)];
    for held in roles {
        assert!(parsed.has_role(held));
        roles.iter().for_each(|required| compare(held, required));
    }
}

/// Only a responder URN stands in for a role that it does not equal, and only one way.
fn compare(held: &Role, required: &Role) {
    assert_eq!(
        held.satisfies(required) && required.satisfies(held),
        held == required
    );
    if held.satisfies(required) && held != required {
        let held = held.as_str().replace(' ', "").to_ascii_lowercase();
        assert!(held.starts_with("urn:") && held.contains(":service:responder."));
    }
}
