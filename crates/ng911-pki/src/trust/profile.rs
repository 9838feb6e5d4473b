use std::str::FromStr;

/// How much of the PCA's policy a certificate must show.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Profile {
    /// The leaf must have a Quad ID, and the path must assert the PCA's policy.
    #[default]
    Pca,
    /// For test certificates: no policy is needed, and a leaf without a Quad ID has no roles.
    Lab,
}

impl FromStr for Profile {
    type Err = UnknownProfile;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match name.to_ascii_lowercase().as_str() {
            "pca" => Ok(Self::Pca),
            "lab" => Ok(Self::Lab),
            _ => Err(UnknownProfile),
        }
    }
}

/// The text does not name a [`Profile`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the profile is \"pca\" or \"lab\"")]
#[non_exhaustive]
pub struct UnknownProfile;
