use crate::{IdType, Role};

/// A list of the roles known for one kind of holder.
///
/// The registries are open: a role that is in none of them is kept, compared and required like any
/// other. The values come second-hand from NENA's schemas and from public implementations of
/// NENA-STA-010.3. No official list of element roles was found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Registry(&'static [&'static [Role]]);

impl Registry {
    /// Every known role.
    pub const ALL: Self = Self(&[AGENT, PSAP, AGENCY, RESPONDERS, SERVICE, ELEMENT, CA]);

    /// The roles known for holders of type `id_type`.
    pub fn of(id_type: IdType) -> Self {
        Self(match id_type {
            IdType::Agency => &[PSAP, AGENCY, RESPONDERS],
            IdType::Agent => &[AGENT],
            IdType::Element => &[PSAP, SERVICE, ELEMENT],
            IdType::Service => &[PSAP, SERVICE],
            IdType::Ca => &[CA],
        })
    }

    /// The roles, in their registered spelling.
    pub fn roles(self) -> impl Iterator<Item = &'static Role> {
        self.0.iter().copied().flatten()
    }

    /// Whether `role` is listed, in any spelling that compares equal.
    pub fn contains(self, role: &Role) -> bool {
        self.roles().any(|known| known == role)
    }

    /// The listed role that an unlisted `role` is probably a misspelling of.
    pub fn suggest(self, role: &Role) -> Option<&'static Role> {
        if self.contains(role) {
            return None;
        }
        let typed: Vec<u8> = role.folded().1.collect();
        let tolerance = (typed.len() / 4).clamp(1, 3);
        let distance = |known: &Role| {
            strsim::generic_damerau_levenshtein(&typed, &known.folded().1.collect::<Vec<_>>())
        };
        let nearest = self.roles().min_by_key(|known| distance(known))?;
        (distance(nearest) <= tolerance).then_some(nearest)
    }
}

/// Declares a list of roles, and a constant on [`Role`] for each.
macro_rules! roles {
    ($list:ident: $($name:ident = $text:literal,)*) => {
        impl Role {
            $(
                #[doc = concat!("The `", $text, "` role.")]
                pub const $name: Self = Self::from_static($text);
            )*
        }
        const $list: &[Role] = &[$(Role::$name),*];
    };
}

roles! { AGENT:
    DISPATCHING = "Dispatching",
    CALL_TAKING = "Call Taking",
    GIS_ANALYSIS = "GIS Analysis",
    IP_NETWORK_ADMINISTRATION = "IP Network Administration",
    DATABASE_ADMINISTRATION = "Database Administration",
    IT_SYSTEMS_ADMINISTRATION = "IT Systems Administration",
    APPLICATION_ADMINISTRATION = "Application Administration",
    SECURITY_ADMINISTRATION = "Security Administration",
    RECORDS_PRODUCTION = "Records Production",
    DATA_ANALYSIS = "Data Analysis",
    QUALITY_ASSURANCE_EVALUATION = "Quality Assurance Evaluation",
}

// Both an agency and a service.
roles! { PSAP:
    PSAP = "PSAP",
}

roles! { AGENCY:
    DISPATCH = "Dispatch",
    AUTHORITY_911 = "911 Authority",
    ESINET_SERVICE_PROVIDER = "ESInet Service Provider",
    ESRP_SERVICE_PROVIDER = "ESRP Service Provider",
    ECRF_SERVICE_PROVIDER = "ECRF Service Provider",
    LIS_SERVICE_PROVIDER = "LIS Service Provider",
}

roles! { SERVICE:
    ADR = "ADR",
    BCF = "BCF",
    BRIDGE = "Bridge",
    ECRF = "ECRF",
    ESRP = "ESRP",
    GCS = "GCS",
    IMR = "IMR",
    LOGGING = "Logging",
    LVF = "LVF",
    MCS = "MCS",
    MDS = "MDS",
    POLICY_STORE = "PolicyStore",
    SAL = "SAL",
}

roles! { ELEMENT:
    LIS = "LIS",
    LNG = "LNG",
    LOGGER = "Logger",
    LPG = "LPG",
    LSRG = "LSRG",
    OCIF = "OCIF",
}

roles! { CA:
    PCA = "PCA",
    ICA = "ICA",
}

macro_rules! responders {
    ($($parent:literal: $($label:literal)*;)*) => {
        &[$($(Role::from_static(concat!("urn:emergency:service:responder.", $parent, $label)),)*)*]
    };
}

const RESPONDERS: &[Role] = responders! {
    "": "coast_guard" "ems" "fire" "mountain_rescue" "poison_control" "police" "psap";
    "ems.": "air" "countyParish" "local" "military" "private" "tribal";
    "fire.": "airport" "forest" "local" "military" "private";
    "police.": "airport" "campus" "countyParish" "federal" "housing" "local" "military" "park"
        "private" "sheriff" "stateProvincial" "tribal";
    "police.federal.": "atf" "cbp" "dea" "dss" "fbi" "fps" "ice" "marshal" "military" "pp" "rcmp"
        "usss";
};
