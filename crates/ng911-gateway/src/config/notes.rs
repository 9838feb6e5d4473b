//! What reading the file has to say: its faults, its warnings, and what it comes to.

use std::fmt::Display;
use std::ops::Range;

use ng911_tls::Requirement;

/// A place in the file, in bytes.
pub(super) type Span = Range<usize>;

/// An error, a warning or a suggestion.
pub(super) struct Fault {
    /// In bytes from the start of the file.
    pub(super) at: usize,
    pub(super) cause: String,
}

impl Fault {
    pub(super) fn new(at: &Span, cause: impl Display) -> Self {
        Self {
            at: at.start,
            cause: cause.to_string(),
        }
    }
}

#[derive(Default)]
pub(super) struct Notes {
    /// One line for each listener and route.
    pub(super) description: Vec<String>,
    pub(super) warnings: Vec<Fault>,
    pub(super) suggestions: Vec<Fault>,
}

impl Notes {
    pub(super) fn describe(&mut self, line: impl Display) {
        self.description.push(line.to_string());
    }

    pub(super) fn warn(&mut self, at: &Span, cause: impl Display) {
        self.warnings.push(Fault::new(at, cause));
    }

    pub(super) fn suggest(&mut self, at: &Span, advice: impl Display) {
        self.suggestions.push(Fault::new(at, advice));
    }

    /// The requirement that a table states, with warnings of what it probably does not mean.
    pub(super) fn requirement(
        &mut self,
        at: &Span,
        stated: Result<Requirement, &str>,
        admits_anonymous: bool,
    ) -> Result<Requirement, Fault> {
        let requirement = stated.map_err(|cause| Fault::new(at, cause))?;

        for note in requirement.unknown_roles() {
            self.warn(at, note);
        }
        if !admits_anonymous && requirement == Requirement::anyone() {
            self.warn(
                at,
                "`anyone` needs a certificate here, unless client_certificate is \"optional\"",
            );
        }
        Ok(requirement)
    }
}
