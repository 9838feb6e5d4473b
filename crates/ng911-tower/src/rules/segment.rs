//! Path segments as a lenient server reads them. Windows ignores letter case, and dots and spaces
//! at the end of a name.

use percent_encoding::{percent_decode, percent_decode_str};

/// At the end of a segment. A key leaves them out everywhere, which is quicker.
const IGNORED: [char; 2] = ['.', ' '];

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
    pub(super) fn join(self, segment: &[u8]) -> Self {
        let start = self.mix('/');
        let mut key = start;
        for &byte in segment {
            match byte {
                b'%' | 0x80.. => return start.join_decoded(segment),
                b'.' | b' ' => {}
                _ => key = key.mix(byte.to_ascii_lowercase().into()),
            }
        }
        key
    }

    #[cold]
    fn join_decoded(self, segment: &[u8]) -> Self {
        let text = percent_decode(segment).decode_utf8_lossy();
        let kept = folded(&text).filter(|c| !IGNORED.contains(c));
        kept.fold(self, Self::mix)
    }

    fn mix(self, c: char) -> Self {
        Self((self.0 ^ u64::from(c)).wrapping_mul(Self::PRIME))
    }
}

fn folded(segment: &str) -> impl Iterator<Item = char> {
    segment
        .trim_end_matches(IGNORED)
        .chars()
        .flat_map(char::to_uppercase)
        .flat_map(char::to_lowercase)
}
