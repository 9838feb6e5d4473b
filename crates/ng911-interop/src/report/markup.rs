//! The reports for a browser and for CI. Every text in them goes through [`Text`].

use std::fmt::{self, Display, Write};

use super::{Report, Row, Verdict};

impl Report {
    /// One page that needs no other file, and runs no script.
    pub fn to_html(&self) -> String {
        let mut rows = String::new();
        for group in self.rows.chunk_by(|one, next| one.group == next.group) {
            rows += &format!(
                "<tr><th colspan=\"7\" class=\"group\">{}</th></tr>\n",
                Text(group[0].group)
            );
            rows.extend(group.iter().map(html_row));
        }
        format!(
            include_str!("page.html"),
            style = include_str!("page.css"),
            target = Text(&self.target),
            side = self.tested_as,
            element = Text(self.element.as_deref().unwrap_or("no certificate was seen")),
            started = Text(&self.started),
            release = env!("CARGO_PKG_VERSION"),
            class = if self.is_success() { "pass" } else { "fail" },
            summary = self,
            rows = rows,
        )
    }

    /// JUnit XML. A row that was not judged is skipped, or an error if its control did not get in.
    pub fn to_junit(&self) -> String {
        let errors = self.rows.iter().filter(|row| row.has_dead_control).count();
        format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites>\n<testsuite name=\"{}\" tests=\"{}\" \
             failures=\"{}\" errors=\"{errors}\" skipped=\"{}\" timestamp=\"{}\">\n{}</testsuite>\n</testsuites>\n",
            Text(&self.target),
            self.rows.len(),
            self.count(Verdict::Fail),
            self.count(Verdict::NotJudged) - errors,
            Text(&self.started),
            self.rows.iter().map(junit_case).collect::<String>(),
        )
    }
}

fn html_row(row: &Row) -> String {
    let class = match row.verdict {
        Verdict::Pass => "pass",
        Verdict::Fail => "fail",
        Verdict::NotJudged => "open",
    };
    let requirement = |id: &&str| format!("<br><small>{}</small>", Text(id));
    let requirements: String = row.requirements.iter().map(requirement).collect();

    format!(
        "<tr class=\"{class}\"><td><span>{}</span></td><td><b>{}</b><br>{}</td><td>{}</td><td>{}</td>\
         <td>{}</td><td class=\"time\">{} ms</td><td class=\"source\">{}{requirements}</td></tr>\n",
        row.verdict,
        Text(row.name),
        Text(row.summary),
        Text(row.expected),
        Text(&row.observed),
        Text(row.control.as_deref().unwrap_or_default()),
        row.milliseconds,
        Text(row.section),
    )
}

fn junit_case(row: &Row) -> String {
    let account = format!(
        "expected to {} ({}); {}",
        row.expected,
        row.section,
        row.account()
    );
    let outcome = match row.verdict {
        Verdict::Pass => format!("<system-out>{}</system-out>", Text(&account)),
        Verdict::Fail => format!("<failure message=\"{}\"/>", Text(&account)),
        _ if row.has_dead_control => format!("<error message=\"{}\"/>", Text(&account)),
        _ => format!("<skipped message=\"{}\"/>", Text(&account)),
    };
    let (group, name, seconds) = (
        Text(row.group),
        Text(row.name),
        row.milliseconds as f64 / 1000.0,
    );
    format!(
        "<testcase classname=\"{group}\" name=\"{name}\" time=\"{seconds}\">{outcome}</testcase>\n"
    )
}

/// Safe in an element or a quoted attribute, of HTML or XML.
struct Text<'a>(&'a str);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| match c {
            '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(c)),
            '\0'..' ' | '\u{fffe}' | '\u{ffff}' => f.write_char('\u{fffd}'),
            _ => f.write_char(c),
        })
    }
}
