//! Reading routes from the gateway's TOML, for HTTP and for SIP.

use std::fmt;
use std::marker::PhantomData;
use std::str::FromStr;

use ng911_tls::identity::reading::List;
use serde::de::{DeserializeOwned, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use toml::Spanned;
use toml::de::{DeTable, DeValue, ValueDeserializer};

use super::rule::{InvalidRule, Rule, check_no_parameter};
use super::table::Rules;

/// A listener's other keys. They are the gateway's affair, and say nothing of its rules.
const GATEWAY_KEYS: [&str; 11] = [
    "listen",
    "upstream",
    "upstream_protocol",
    "whoami",
    "advertise",
    "inside",
    "flow_key_file",
    "client_certificate",
    "proxy_protocol_from",
    "require_confirmed",
    "allow_remote_plaintext",
];

impl Rules {
    /// Reads the `[[http.route]]` tables of a gateway's configuration, and its `explain_denials`.
    ///
    /// `text` is the whole file of a gateway with one `[[http]]` listener, or only the routes.
    /// The listener's `client_certificate` and `require_confirmed` are not applied: set those on
    /// the acceptor.
    ///
    /// ```
    /// use ng911_tower::Rules;
    ///
    /// let text = r#"
    /// [[http.route]]
    /// path = "/Logging/v1/LogEvents"
    /// methods = ["POST"]
    /// any_role = ["ESRP", "BCF"]
    /// "#;
    /// assert!(Rules::from_toml(text).is_ok());
    ///
    /// let error = Rules::from_toml(&text.replace("any_role", "any_roles")).unwrap_err();
    /// assert!(error.to_string().starts_with("line 5: unknown field `any_roles`"));
    /// ```
    pub fn from_toml(text: &str) -> Result<Self, InvalidRule> {
        let rule = |route: &HttpRoute| route.check_path().and_then(|()| route.rule());
        let (rules, explains) = read(text, "http", rule)?;
        Ok(Self::new(rules).explain_denials(explains))
    }
}

ng911_tls::identity::with_requirement! {
    /// One `[[http.route]]`.
    pub struct HttpRoute {
        path: String,
        methods: Option<List<String>>,
        report_only: Option<bool>,
    }
}

impl HttpRoute {
    /// Fails if its path is unlikely to match what was meant.
    pub fn check_path(&self) -> Result<(), InvalidRule> {
        check_no_parameter(&self.path)
    }

    /// The rule that it states.
    pub fn rule(&self) -> Result<Rule, InvalidRule> {
        let requirement = self.requirement().map_err(InvalidRule::new)?;
        let rule =
            Rule::literal(&self.path, requirement)?.report_only(self.report_only == Some(true));
        Ok(methods(&self.methods)?.into_iter().fold(rule, Rule::method))
    }
}

/// The value of a route's `methods`.
pub fn methods<M: FromStr>(names: &Option<List<String>>) -> Result<Vec<M>, InvalidRule> {
    let mut methods = Vec::new();
    for name in names.iter().flat_map(|list| &list.0) {
        match name.to_ascii_uppercase().parse() {
            Ok(method) if name != "*" => methods.push(method),
            _ => return Err(InvalidRule::new(format_args!("{name:?} is not a method"))),
        }
    }
    Ok(methods)
}

/// What `build` makes of each route of the one listener in `section`, and whether that listener
/// explains its denials.
pub fn read<Table: DeserializeOwned, Built>(
    text: &str,
    section: &str,
    build: impl Fn(&Table) -> Result<Built, InvalidRule>,
) -> Result<(Vec<Built>, bool), InvalidRule> {
    let at = |offset: usize, cause: &dyn fmt::Display| {
        let line = 1 + text
            .bytes()
            .take(offset)
            .filter(|&byte| byte == b'\n')
            .count();
        InvalidRule::new(format_args!("line {line}: {cause}"))
    };
    // The parser's own rendering quotes the line, which may hold a proxy's password.
    let invalid =
        |error: toml::de::Error| at(error.span().map_or(0, |span| span.start), &error.message());

    let mut file = DeTable::parse(text).map_err(invalid)?;
    for (key, value) in file.get_ref() {
        if let Some(cause) = misplaced(key.get_ref(), value.get_ref(), section) {
            return Err(at(key.span().start, &cause));
        }
    }

    let listener = file.get_mut().remove(section).map(ValueDeserializer::from);
    let listener = listener.map(Listener::<Table>::deserialize).transpose();
    let Some(listener) = listener
        .map_err(invalid)?
        .filter(|it| !it.routes.is_empty())
    else {
        return Err(InvalidRule::new(format_args!(
            "there is no [[{section}.route]]"
        )));
    };

    let mut built = Vec::new();
    for table in &listener.routes {
        built.push(build(table.get_ref()).map_err(|cause| at(table.span().start, &cause))?);
    }
    Ok((built, listener.explains))
}

/// A file may have other tables, but no route or setting may be lost among them.
fn misplaced(key: &str, value: &DeValue<'_>, section: &str) -> Option<String> {
    match key {
        "http" | "sip" | "outbound_sip" => None,
        "explain_denials" => Some(format!("`{key}` belongs under [[{section}]]")),
        "report_only" => Some(format!("`{key}` belongs under [[{section}.route]]")),
        _ => (value.get("route")).map(|_| format!("no listener is called `{key}`")),
    }
}

/// A listener, written as a table or as a list of one.
struct Listener<Table> {
    routes: Vec<Spanned<Table>>,
    explains: bool,
}

impl<'de, Table: Deserialize<'de>> Deserialize<'de> for Listener<Table> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ListenerVisitor(PhantomData))
    }
}

struct ListenerVisitor<Table>(PhantomData<Table>);

impl<'de, Table: Deserialize<'de>> Visitor<'de> for ListenerVisitor<Table> {
    type Value = Listener<Table>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a table with routes")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut listeners: A) -> Result<Self::Value, A::Error> {
        match (
            listeners.next_element()?,
            listeners.next_element::<IgnoredAny>()?,
        ) {
            (Some(only), None) => Ok(only),
            _ => Err(A::Error::custom("give the routes of exactly one listener")),
        }
    }

    fn visit_map<A: MapAccess<'de>>(self, mut keys: A) -> Result<Self::Value, A::Error> {
        let mut listener = Listener {
            routes: Vec::new(),
            explains: true,
        };

        while let Some(key) = keys.next_key::<String>()? {
            match key.as_str() {
                "route" => listener.routes = keys.next_value()?,
                "explain_denials" => listener.explains = keys.next_value()?,
                other if GATEWAY_KEYS.contains(&other) => _ = keys.next_value::<IgnoredAny>()?,
                _ => return Err(A::Error::unknown_field(&key, &["route", "explain_denials"])),
            }
        }
        Ok(listener)
    }
}
