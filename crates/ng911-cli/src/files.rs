//! Reading what the user names, with a password where one is needed.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail, ensure};
use ng911_tls::pki::{Bundle, Escaped, FileError, FormatError, Loader};
use ng911_tls::{Certificate, ConfigError, Password};

use crate::show;

/// How many of a file's other end entities a warning names.
const MAX_NAMED: usize = 10;

#[derive(clap::Args)]
pub(crate) struct Passwords {
    /// The password of a keystore or an encrypted key, or a token's PIN. Otherwise NG911_PASSWORD, or a prompt.
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
}

impl Passwords {
    pub(crate) fn given(&self) -> Result<Option<Password>> {
        let from_file = self
            .password_file
            .as_ref()
            .map(Password::from_file)
            .transpose()?;
        Ok(from_file.or_else(|| std::env::var("NG911_PASSWORD").ok().map(Password::from)))
    }

    /// The password for a new key.
    pub(crate) fn choose(&self) -> Result<Password> {
        let password = match self.given()? {
            Some(password) => password,
            None if std::io::stdin().is_terminal() => {
                let first =
                    Password::from(rpassword::prompt_password("Password for the new key: ")?);
                let second = Password::from(rpassword::prompt_password("Again: ")?);
                ensure!(first.expose() == second.expose(), "the passwords differ");
                first
            }
            None => {
                bail!("a new key file needs a password; give --password-file or NG911_PASSWORD")
            }
        };

        ensure!(
            !password.expose().is_empty(),
            "a new key file needs a password that is not empty"
        );
        Ok(password)
    }

    /// Runs `open`, and once more with a password from the terminal if it needs one.
    pub(crate) fn unlock<T>(&self, open: impl Fn(Option<Password>) -> Result<T>) -> Result<T> {
        open(self.given()?).or_else(|error| {
            let is_locked = |file: &&FileError| {
                matches!(
                    file.cause(),
                    FormatError::PasswordNeeded | FormatError::PinNeeded
                )
            };
            match file_error(&error).filter(is_locked) {
                Some(file) if std::io::stdin().is_terminal() => {
                    let prompt = format!("Password for {}: ", Escaped(file.path().display()));
                    open(Some(rpassword::prompt_password(prompt)?.into()))
                }
                Some(file) => Err(anyhow!("{file}; give --password-file or NG911_PASSWORD")),
                None => Err(error),
            }
        })
    }

    pub(crate) fn read(&self, loader: &Loader, path: &Path) -> Result<Bundle> {
        let loader = loader.clone().skip_encrypted_keys();
        let bundle =
            self.unlock(|password| Ok(loader.clone().passwords(password).read(path)?))?;
        for item in bundle.skipped() {
            show::warn(format_args!("{}: skipped {item}", path.display()));
        }
        Ok(bundle)
    }

    pub(crate) fn chain(&self, path: &Path) -> Result<Vec<Certificate>> {
        let bundle = self.read(&Loader::new(), path)?;
        let chain = bundle
            .chain()
            .map_err(|cause| FileError::new(path, cause))?;

        let mut others = chain.iter().skip(1).filter(|other| !other.is_ca());
        for other in others.by_ref().take(MAX_NAMED) {
            show::warn(format_args!(
                "{}: {other} is in the file too, and is not judged",
                path.display()
            ));
        }
        if let more @ 1.. = others.count() {
            show::warn(format_args!("{}: and so are {more} more", path.display()));
        }
        Ok(chain)
    }
}

pub(crate) fn file_error(error: &anyhow::Error) -> Option<&FileError> {
    match (error.downcast_ref(), error.downcast_ref()) {
        (Some(ConfigError::File(file)), _)
        | (_, Some(ng911_gateway::Error::Tls(ConfigError::File(file)))) => Some(file),
        _ => error.downcast_ref(),
    }
}

/// A certificate that cannot be parsed is an answer, where a missing file is not.
pub(crate) fn malformed(error: &anyhow::Error) -> Option<String> {
    let cause = file_error(error)?.cause();
    matches!(cause, FormatError::Certificate(_)).then(|| cause.to_string())
}

pub(crate) fn folder_of(path: &Path) -> &Path {
    let folder = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    folder.unwrap_or(Path::new("."))
}
