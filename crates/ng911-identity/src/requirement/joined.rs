//! Lists, as they read in a sentence.

use std::fmt;

pub(super) fn either<T>(items: &[T]) -> Joined<'_, T> {
    Joined(items, " or ")
}

pub(super) struct Joined<'a, T>(pub(super) &'a [T], pub(super) &'static str);

impl<T: fmt::Display> fmt::Display for Joined<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some((first, rest)) = self.0.split_first() else {
            return f.write_str("(none listed)");
        };
        write!(f, "{first}")?;
        rest.iter()
            .try_for_each(|item| write!(f, "{}{item}", self.1))
    }
}
