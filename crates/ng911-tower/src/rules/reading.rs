//! Reading routes from the gateway's TOML, for HTTP and for SIP.

use std::fmt;
use std::marker::PhantomData;
use std::str::FromStr;

use ng911_tls::identity::reading::List;
use serde::de::{DeserializeOwned, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use toml::Spanned;
use toml::de::{DeTable, ValueDeserializer};

use super::rule::{InvalidRule, Rule};
use super::table::Rules;

impl Rules {
    /// Reads the `[[http.route]]` tables of a gateway's configuration, and its `explain_denials`.
    ///
    /// `text` is the whole file of a gateway with one `[[http]]` listener, or only the routes.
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
        let (rules, explains) = read(text, "http", HttpRoute::rule)?;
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
    /// The rule that it states.
    pub fn rule(&self) -> Result<Rule, InvalidRule> {
        let requirement = self.requirement().map_err(InvalidRule::new)?;
        let rule = Rule::new(&self.path, requirement)?.report_only(self.report_only == Some(true));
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
                // The gateway's other keys are its own affair, but no route may be lost to a typo.
                _ if holds_tables(&keys.next_value()?) => {
                    return Err(A::Error::unknown_field(&key, &["route"]));
                }
                _ => {}
            }
        }
        Ok(listener)
    }
}

fn holds_tables(value: &toml::Value) -> bool {
    match value {
        toml::Value::Array(items) => items.iter().any(toml::Value::is_table),
        other => other.is_table(),
    }
}
