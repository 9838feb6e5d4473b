use std::path::Path;

use ng911_pki::{Bundle, FileError, Loader};

/// Reads a file, and adds a warning for each part of it that was skipped.
pub(super) fn read(
    loader: &Loader,
    path: &Path,
    warnings: &mut Vec<String>,
) -> Result<Bundle, FileError> {
    let bundle = loader.read(path)?;
    warnings.extend(
        bundle
            .skipped()
            .iter()
            .map(|what| format!("{}: skipped {what}", path.display())),
    );
    Ok(bundle)
}
