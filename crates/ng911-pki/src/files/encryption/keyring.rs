//! The passwords to try on one file, and the work that the file may still ask for.

use zeroize::Zeroizing;

use crate::FormatError;
use crate::files::text::Password;

/// NSS, whose default is the highest, uses 600,000.
const MAX_ITERATIONS: u64 = 1_000_000;
/// Enough for an NSS file with six keys.
const MAX_ITERATIONS_IN_FILE: u64 = 5_000_000;

pub(in crate::files) struct Keyring<'a> {
    secrets: Vec<Secret<'a>>,
    has_password: bool,
    iterations: u64,
}

impl<'a> Keyring<'a> {
    pub(in crate::files) fn new(passwords: &'a [Password]) -> Self {
        let mut secrets = Vec::new();
        // A password that is meant for another file must not lock one that has none.
        for text in passwords.iter().map(Password::expose).chain([""]) {
            if !secrets.contains(&Secret::Text(text)) {
                secrets.push(Secret::Text(text));
            }
        }
        secrets.push(Secret::Absent);

        Self {
            secrets,
            has_password: !passwords.is_empty(),
            iterations: 0,
        }
    }

    pub(in crate::files) fn has_password(&self) -> bool {
        self.has_password
    }

    /// Gives what `open` makes of the first password that fits. That one is tried first next time.
    pub(in crate::files) fn unlock<T>(
        &mut self,
        open: impl Fn(Secret<'_>) -> Result<Option<T>, FormatError>,
    ) -> Result<T, FormatError> {
        for position in 0..self.secrets.len() {
            if let Some(opened) = open(self.secrets[position])? {
                self.secrets.swap(0, position);
                return Ok(opened);
            }
        }

        Err(match self.has_password {
            true => FormatError::WrongPassword,
            false => FormatError::PasswordNeeded,
        })
    }

    /// Pays for one key derivation, and gives its count in the type that the KDFs take.
    pub(super) fn charge_iterations(&mut self, count: u64) -> Result<u32, FormatError> {
        if !(1..=MAX_ITERATIONS).contains(&count) {
            return Err(FormatError::Unsupported(
                "its key derivation is malformed or asks for over a million iterations",
            ));
        }

        self.charge(count)?;
        Ok(count as u32)
    }

    /// Pays for work that takes as long as `iterations` of PBKDF2.
    pub(super) fn charge(&mut self, iterations: u64) -> Result<(), FormatError> {
        self.iterations = self.iterations.saturating_add(iterations);
        match self.iterations > MAX_ITERATIONS_IN_FILE {
            true => Err(FormatError::Unsupported(
                "its key derivations together are past the limit of 5,000,000 iterations; export only the key that you need",
            )),
            false => Ok(()),
        }
    }
}

/// One password to try.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::files) enum Secret<'a> {
    Text(&'a str),
    /// PKCS#12 tells this from an empty password, and OpenSSL writes both.
    Absent,
}

impl<'a> Secret<'a> {
    pub(super) fn utf8(self) -> &'a [u8] {
        match self {
            Self::Text(text) => text.as_bytes(),
            Self::Absent => &[],
        }
    }

    /// Big-endian, as Java has it.
    pub(in crate::files) fn utf16(self) -> Zeroizing<Vec<u8>> {
        let mut bytes = Zeroizing::new(Vec::with_capacity(2 * self.utf8().len() + 2));
        if let Self::Text(text) = self {
            bytes.extend(text.encode_utf16().flat_map(u16::to_be_bytes));
        }
        bytes
    }

    /// With a terminator (RFC 7292 appendix B.1).
    pub(super) fn bmp_string(self) -> Zeroizing<Vec<u8>> {
        let mut bytes = self.utf16();
        if self != Self::Absent {
            bytes.extend([0, 0]);
        }
        bytes
    }
}
