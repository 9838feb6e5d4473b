//! Path segments as a lenient server reads them. Windows ignores letter case, and dots and spaces
//! at the end of a name.

use percent_encoding::percent_decode_str;

pub(super) fn is_alike(one: &str, other: &str) -> bool {
    let [one, other] = [one, other].map(|text| percent_decode_str(text).decode_utf8_lossy());
    folded(&one).eq(folded(&other))
}

/// The same for paths whose segments are [alike](is_alike). Others may share it too, by chance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct PathKey(u64);

// FNV-1a. A peer gains nothing by a collision: it only has one more rule compared with its path.
impl PathKey {
    pub(super) const EMPTY: Self = Self(0xcbf2_9ce4_8422_2325);
    const PRIME: u64 = 0x0100_0000_01b3;

    /// The key of the path that is one segment longer.
    pub(super) fn join(self, segment: &str) -> Self {
        let (key, text) = (
            self.mix('/'),
            percent_decode_str(segment).decode_utf8_lossy(),
        );
        match text.is_ascii() {
            // The same as below, without Unicode's tables.
            true => (trimmed(&text).chars())
                .map(|c| c.to_ascii_lowercase())
                .fold(key, Self::mix),
            false => folded(&text).fold(key, Self::mix),
        }
    }

    fn mix(self, c: char) -> Self {
        Self((self.0 ^ u64::from(c)).wrapping_mul(Self::PRIME))
    }
}

fn folded(segment: &str) -> impl Iterator<Item = char> {
    trimmed(segment)
        .chars()
        .flat_map(char::to_uppercase)
        .flat_map(char::to_lowercase)
}

fn trimmed(segment: &str) -> &str {
    segment.trim_end_matches(['.', ' '])
}
