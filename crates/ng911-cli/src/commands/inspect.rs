use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use ng911_tls::Certificate;
use ng911_tls::pki::{Escaped, FileError, Fingerprint, FormatError, Loader, Timestamp};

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
type Held = (Certificate, VecDeque<PathBuf>);

/// One longer name does not widen every row.
const MAX_NAME_COLUMN: usize = 64;

impl Flags {
    pub(crate) fn run(self) -> Answer {
        let now = SystemTime::now().into();
        let (mut objects, mut failures) = (Vec::new(), Vec::new());
        for path in &self.paths {
            let held = match path.is_dir() {
                true => self.folder(path),
                false => self.passwords.chain(path).map(|chain| {
                    chain
                        .into_iter()
                        .map(|c| (c, [path.clone()].into()))
                        .collect()
                }),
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

        let loader = Loader::new().skip_encrypted_keys();
        let loader = loader.passwords(self.passwords.given()?);
        let (mut listing, mut others) = (Listing::default(), 0);
        for path in paths {
            if !path.is_file() {
                others += 1;
                continue;
            }
            match read_chain(&loader, &path) {
                Ok(chain) => listing.add(chain, &path),
                Err(error) if is_other_kind(error.cause()) => others += 1,
                Err(error) => show::warn(error),
            }
        }

        let mut held = listing.held;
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

fn read_chain(loader: &Loader, path: &Path) -> Result<Vec<Certificate>, FileError> {
    let chain = loader.read(path)?.chain();
    chain.map_err(|cause| FileError::new(path, cause))
}

/// The certificates of a folder, each once.
#[derive(Default)]
struct Listing {
    held: Vec<Held>,
    positions: HashMap<Fingerprint, usize>,
}

impl Listing {
    /// A CA is in many chains, and is listed under those files only if it has none of its own.
    fn add(&mut self, chain: Vec<Certificate>, path: &Path) {
        for (depth, certificate) in chain.into_iter().enumerate() {
            match self.positions.entry(certificate.fingerprint()) {
                Entry::Occupied(known) if depth == 0 => {
                    self.held[*known.get()].1.push_front(path.into());
                }
                Entry::Occupied(_) => {}
                Entry::Vacant(new) => {
                    new.insert(self.held.len());
                    self.held.push((certificate, [path.into()].into()));
                }
            }
        }
    }
}

fn table(held: &[Held], now: Timestamp) -> String {
    let lengths = held
        .iter()
        .map(|(certificate, _)| certificate.to_string().len());
    let width = lengths.max().unwrap_or(0).min(MAX_NAME_COLUMN);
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
    object["file"] = files.front().map(|path| path.to_string_lossy()).into();
    object
}
