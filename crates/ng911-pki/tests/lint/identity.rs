//! Rows for the Quad ID and host names.

use ng911_testkit::Flaw;

use crate::fixture::*;

pub(crate) fn rows() -> Vec<Row> {
    let quad_id = |draft: Draft, rule, text: &str| draft.flawed(rule, |s| s.quad_id(text));
    vec![
        element().flawed("quad_id_missing", |s| s.flaw(Flaw::NoQuadId)),
        ica().flawed("quad_id_missing", |s| {
            s.flaw(Flaw::NoQuadId).names(["ica.test"])
        }),
        element().flawed("quad_id_malformed", |s| s.flaw(Flaw::MalformedQuadId)),
        root().flawed("quad_id_malformed", |s| s.flaw(Flaw::TwoQuadIds)),
        quad_id(agency(), "quad_id_spelling", "AgencyId/county.test/PSAP/"),
        quad_id(agency(), "quad_id_spelling", "agencyId/county.test/PSAP"),
        element().flawed("id_type", |s| s.flaw(Flaw::CaQuadId)),
        element().flawed("id_type", |s| constraints(s, true, None)),
        quad_id(ica(), "ca_id", "cAId/State ICA/ICA/pca.test"),
        quad_id(agent(), "id_form", "agentId/taker/Dispatching/county.test"),
        quad_id(element(), "id_form", "elementId/esrp/ESRP/county.test"),
        root().flawed("ca_role", |s| s.roles(["ICA"])),
        ica().flawed("ca_role", |s| s.roles(["PCA"])),
        ica().flawed("ca_role", |s| s.roles(["ICA", "ESRP"])),
        element().flawed("role_missing", |s| s.roles(NONE)),
        element().flawed("role_wrong_registry", |s| s.roles(["ESRP", "Call Taking"])),
        agent().flawed("role_wrong_registry", |s| s.roles(["ICA"])),
        element().flawed("role_unknown", |s| s.roles(["Kiosk"])),
        element().flawed("owner_missing", |s| s.owner("")),
        ica().flawed("owner_missing", |s| s.owner("")),
        agent().flawed("owner_form", |s| s.owner("Fairfax County")),
        agency().flawed("dns_name_missing", |s| s.names(NONE)),
        element().flawed("dns_name_missing", |s| s.names(["192.0.2.1"])),
        service().flawed("disputed_omission", |s| s.names(NONE)),
        element().flawed("dns_name_not_id", |s| s.names(["other.test", "esrp.test"])),
        element().flawed("dns_name_wildcard", |s| {
            s.names(["esrp.test", "*.esrp.test"])
        }),
        element().flawed("dns_name_syntax", |s| s.names(["esrp.test", "esrp_1.test"])),
    ]
}
