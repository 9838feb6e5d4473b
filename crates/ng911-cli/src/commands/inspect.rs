use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use ng911_tls::Certificate;
use ng911_tls::pki::{Escaped, FileError, FormatError, Loader, Timestamp};

use crate::Answer;
use crate::files::Passwords;
use crate::show::{self, Tone, certificate};

/// Show who a certificate says it is, and when it expires. Nothing is verified.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  ng911 inspect --password-file password.txt psap.pfx\n  ng911 inspect /etc/ng911"
)]
pub(crate) struct Flags {
    /// Print an array with one object for each certificate.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    passwords: Passwords,
    /// Files in any format, or folders, whose credentials are listed by days left.
    #[arg(required = true, value_name = "FILE")]
    paths: Vec<PathBuf>,
}

/// A certificate, and the files that hold it.
type Held = (Certificate, Vec<PathBuf>);

impl Flags {
    pub(crate) fn run(self) -> Answer {
        let now = SystemTime::now().into();
        let (mut objects, mut failures) = (Vec::new(), Vec::new());
        for path in &self.paths {
            let held = match path.is_dir() {
                true => self.folder(path),
                false => self
                    .passwords
                    .chain(path)
                    .map(|chain| chain.into_iter().map(|c| (c, vec![path.clone()])).collect()),
            };
            match held {
                Err(error) => failures.push(format!("{error:#}")),
                Ok(held) if self.json => objects.extend(held.iter().map(|held| to_json(held, now))),
                Ok(held) if path.is_dir() => show::print(table(&held, now))?,
                Ok(held) => {
                    if self.paths.len() > 1 {
                        show::print(Tone::Faint.paint(format_args!("# {}", path.display())))?;
                    }
                    let chain: Vec<_> = held
                        .into_iter()
                        .map(|(certificate, _)| certificate)
                        .collect();
                    show::print(certificate::tree(&chain, |c| certificate::details(c, now)))?;
                }
            }
        }
        if self.json && failures.len() < self.paths.len() {
            show::json(&objects.into())?;
        }
        ensure!(failures.is_empty(), failures.join("\nerror: "));
        Ok(true)
    }

    /// It never prompts, since a folder may hold many files that are locked.
    fn folder(&self, folder: &Path) -> Result<Vec<Held>> {
        let entries = std::fs::read_dir(folder).with_context(|| folder.display().to_string())?;
        let mut paths: Vec<_> = entries
            .map(|entry| Ok(entry?.path()))
            .collect::<Result<_>>()?;
        paths.sort();
        let loader = self
            .passwords
            .given()?
            .into_iter()
            .fold(Loader::new(), Loader::password);
        let (loader, mut held, mut others) = (loader.skip_encrypted_keys(), Vec::<Held>::new(), 0);
        for path in paths {
            let chain = path.is_file().then(|| {
                loader
                    .read(&path)?
                    .chain()
                    .map_err(|e| FileError::new(&path, e))
            });
            match chain {
                Some(Ok(chain)) => hold(&mut held, chain, &path),
                Some(Err(error)) if !is_other_kind(error.cause()) => show::warn(error),
                _ => others += 1,
            }
        }
        ensure!(
            !held.is_empty(),
            "{}: no certificate could be read in this folder",
            folder.display()
        );
        if others > 0 {
            show::note(format_args!(
                "{}: {others} entries hold no certificate",
                Escaped(folder.display())
            ));
        }
        held.sort_by_key(|(certificate, _)| certificate.not_after());
        Ok(held)
    }
}

fn is_other_kind(cause: &FormatError) -> bool {
    matches!(
        cause,
        FormatError::Missing { .. } | FormatError::Unrecognised | FormatError::Empty
    )
}

/// A CA is in many chains, and is listed under those files only if it has none of its own.
fn hold(held: &mut Vec<Held>, chain: Vec<Certificate>, path: &Path) {
    for (position, certificate) in chain.into_iter().enumerate() {
        match held.iter_mut().find(|(known, _)| *known == certificate) {
            Some((_, files)) if position == 0 => files.insert(0, path.into()),
            Some(_) => {}
            None => held.push((certificate, vec![path.into()])),
        }
    }
}

fn table(held: &[Held], now: Timestamp) -> String {
    let width = held
        .iter()
        .map(|(certificate, _)| certificate.to_string().len())
        .max()
        .unwrap_or(0);
    let mut text = format!(
        "{:>5}  {:<20}  {:<width$}  file\n",
        "days", "expires", "certificate"
    );
    for (certificate, files) in held {
        let (end, name) = (certificate.not_after(), certificate.to_string());
        let tone = match end.days_after(now) {
            _ if end < now => Tone::Bad,
            ..30 => Tone::Doubtful,
            _ => Tone::Good,
        };
        let days = tone.paint(format_args!("{:>5}", end.days_after(now)));
        let files: Vec<_> = files
            .iter()
            .filter_map(|path| Some(path.file_name()?.to_string_lossy()))
            .collect();
        text += &format!(
            "{days}  {:<20}  {name:<width$}  {}\n",
            end.to_string(),
            Escaped(files.join(", "))
        );
    }
    text
}

fn to_json((certificate, files): &Held, now: Timestamp) -> serde_json::Value {
    let mut object = certificate::to_json(certificate, now);
    object["file"] = files.first().map(|path| path.to_string_lossy()).into();
    object
}
