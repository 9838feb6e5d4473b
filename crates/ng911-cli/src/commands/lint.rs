use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::Result;
use ng911_tls::pki::lint::{self, Rule, Severity};
use ng911_tls::pki::{FileError, FormatError, Issuers, Loader};
use ng911_tls::{Certificate, Limits};
use serde_json::{Value, json};

use crate::Answer;
use crate::files::{self, Passwords};
use crate::show::{self, Tone};

/// Check certificates and CRLs against the Certificate Policy's profiles. Errors give exit status 1.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ng911 lint psap.pem pca.pem state.crl")]
pub(crate) struct Flags {
    /// Print an array with one object for each certificate or CRL.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    passwords: Passwords,
    /// Files in any format. A certificate is checked against its issuer if that is among them.
    #[arg(required = true, value_name = "FILE")]
    paths: Vec<PathBuf>,
}

enum Item {
    Certificate(Certificate),
    Crl(Vec<u8>),
    Malformed(String),
}

struct Linted<'a> {
    path: &'a Path,
    name: String,
    profile: &'static str,
    findings: Vec<(&'static Rule, String)>,
}

impl Flags {
    pub(crate) fn run(self) -> Answer {
        let mut items = Vec::new();
        for path in &self.paths {
            items.extend(self.read(path)?.into_iter().map(|item| (path, item)));
        }

        let mut certificates = Vec::new();
        for (_, item) in &items {
            if let Item::Certificate(certificate) = item {
                certificates.push(certificate.clone());
            }
        }
        let candidates = Candidates::new(&certificates);
        let linted: Vec<_> = items
            .iter()
            .map(|(path, item)| Linted::new(path, item, &candidates))
            .collect();

        let count = |severity| {
            linted
                .iter()
                .flat_map(|l| &l.findings)
                .filter(|(r, _)| r.severity == severity)
                .count()
        };
        let [errors, warnings, notes] =
            [Severity::Error, Severity::Warning, Severity::Note].map(count);
        if self.json {
            show::json(&linted.iter().map(Linted::to_json).collect())?;
        } else {
            let text: String = linted.iter().map(Linted::text).collect();
            show::print(format_args!(
                "{text}errors: {errors}, warnings: {warnings}, notes: {notes}"
            ))?;
        }
        Ok(errors == 0)
    }

    fn read(&self, path: &Path) -> Result<Vec<Item>> {
        let read = |limit| self.passwords.read(&Loader::new().max_size(limit), path);
        let is_large = |error| {
            matches!(
                files::file_error(error).map(FileError::cause),
                Some(FormatError::TooLarge(_))
            )
        };
        let first = self.passwords.read(&Loader::new(), path);
        // Only a CRL may be that large.
        let crls = first
            .as_ref()
            .is_err_and(is_large)
            .then(|| read(Limits::default().crl_bytes).ok()?.take_crls().ok());
        if let Some(Some(crls)) = crls {
            return Ok(crls.into_iter().map(Item::Crl).collect());
        }
        let mut bundle = match first {
            Ok(bundle) => bundle,
            Err(error) => {
                return files::malformed(&error)
                    .map(|why| vec![Item::Malformed(why)])
                    .ok_or(error);
            }
        };
        let crls = bundle.take_crls().unwrap_or_default();
        let chain = bundle.chain().or_else(|cause| {
            if crls.is_empty() {
                Err(cause)
            } else {
                Ok(Vec::new())
            }
        });
        let chain = chain.map_err(|cause| FileError::new(path, cause))?;
        Ok(chain
            .into_iter()
            .map(Item::Certificate)
            .chain(crls.into_iter().map(Item::Crl))
            .collect())
    }
}

/// The certificates among which an issuer is looked for.
struct Candidates<'a> {
    issuers: Issuers<'a>,
    by_subject: HashMap<String, &'a Certificate>,
}

impl<'a> Candidates<'a> {
    fn new(all: &'a [Certificate]) -> Self {
        let mut by_subject = HashMap::new();
        for certificate in all {
            by_subject
                .entry(certificate.subject())
                .or_insert(certificate);
        }
        Self {
            issuers: Issuers::new(all),
            by_subject,
        }
    }

    /// Key identifiers that disagree are a finding, so the name alone will also do.
    fn issuer_of(&self, certificate: &'a Certificate) -> Option<&'a Certificate> {
        let namesake = || self.by_subject.get(&certificate.issuer()).copied();
        self.issuers.of(certificate).or_else(namesake)
    }
}

impl<'a> Linted<'a> {
    fn new(path: &'a Path, item: &'a Item, candidates: &Candidates<'a>) -> Self {
        let (name, report) = match item {
            Item::Crl(der) => ("CRL".into(), lint::crl(der)),
            Item::Certificate(certificate) => (
                certificate.to_string(),
                lint::certificate(certificate, candidates.issuer_of(certificate)),
            ),
            Item::Malformed(why) => {
                let rule = lint::rules().iter().filter(|rule| rule.id == "malformed");
                let findings = rule.map(|rule| (rule, why.clone())).collect();
                return Self {
                    path,
                    name: "unreadable".into(),
                    profile: "certificate",
                    findings,
                };
            }
        };
        let findings = report
            .findings
            .into_iter()
            .map(|finding| (finding.rule, finding.message));
        Self {
            path,
            name,
            profile: report.profile,
            findings: findings.collect(),
        }
    }

    fn text(&self) -> String {
        let title = format_args!(
            "{}: {} (as {})",
            self.path.display(),
            self.name,
            self.profile
        );
        let mut text = Tone::Strong.paint(title)
            + if self.findings.is_empty() {
                ": clean\n"
            } else {
                "\n"
            };
        for (
            Rule {
                id,
                severity,
                section,
                ..
            },
            message,
        ) in &self.findings
        {
            let tone = match severity {
                Severity::Error => Tone::Bad,
                Severity::Warning => Tone::Doubtful,
                _ => Tone::Faint,
            };
            let (severity, message) = (
                tone.paint(format_args!("{severity:<7}")),
                ng911_tls::pki::Escaped(message),
            );
            text += &format!("  {severity} {id} ({section}): {message}\n");
        }
        text
    }

    fn to_json(&self) -> Value {
        let findings = self.findings.iter().map(|(rule, message)| {
            json!({ "id": rule.id, "severity": rule.severity.to_string(), "section": rule.section, "message": message })
        });
        let (file, findings) = (self.path.to_string_lossy(), findings.collect::<Value>());
        json!({ "file": file, "name": self.name, "profile": self.profile, "findings": findings })
    }
}
