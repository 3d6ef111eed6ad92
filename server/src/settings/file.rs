//! `doorward.toml`, and other files that people write by hand.

use std::{
    collections::{BTreeMap, HashMap},
    io,
    path::{Path, PathBuf},
};

use base::text;
use clap::Args;
use serde::de::DeserializeOwned;
use toml::{Spanned, Value};

use super::Flags;
use crate::error::Failed;

const NAME: &str = "doorward.toml";
const SECRETS: [&str; 4] = ["SECRET_KEY", "SETUP_TOKEN", "DATABASE_URL", "SMTP_URL"];
/// These and the `…_FILE` ones are relative to the file's own folder.
const PATHS: [&str; 3] = ["DATA_DIR", "TLS_CERT", "TLS_KEY"];

#[derive(Default)]
pub(super) struct File {
    path: Option<PathBuf>,
    /// By their variable's name without `DOORWARD_`, each as that variable would have it, with its line.
    settings: HashMap<String, (String, usize)>,
}

impl File {
    /// Looks in the current folder, the data folder and the system's. `given` is the data folder if a setting names it.
    pub fn find(given: Option<PathBuf>, data_dir: Option<PathBuf>, system: &Path) -> Result<Self, Failed> {
        if Path::new(NAME).exists() {
            return match is_a_strangers(Path::new(NAME)) {
                true => {
                    Err(Failed(format!("the {NAME} here belongs to another user; to trust it, name it with --config")))
                }
                false => Self::read(NAME.into()),
            };
        }
        if let Some(path) = data_dir.map(|folder| folder.join(NAME)).filter(|path| path.exists()) {
            return Self::read(path);
        }
        // A trial in another data folder must not get the installed server's database and mail.
        let is_elsewhere = |its: PathBuf| given.as_ref().is_some_and(|given| !is_same_folder(given, &its));
        let path = system.join(NAME);
        match std::fs::File::open(&path).map_err(|why| why.kind()) {
            Err(io::ErrorKind::NotFound) => Ok(Self::default()),
            Err(io::ErrorKind::PermissionDenied) if given.is_some() => Ok(Self::default()),
            Err(io::ErrorKind::PermissionDenied) => Err(Failed(format!(
                "cannot read {}; run this with sudo -u doorward, or choose another instance with --data-dir",
                path.display()
            ))),
            _ => Self::read(path)
                .map(|file| if file.data_dir().is_some_and(is_elsewhere) { Self::default() } else { file }),
        }
    }

    pub fn read(path: PathBuf) -> Result<Self, Failed> {
        let (table, text): (BTreeMap<Spanned<String>, Value>, _) = read_toml(&path)?;
        let flags = Flags::augment_args(clap::Command::new(""));
        let mut known: Vec<String> = flags.get_arguments().map(|flag| flag.get_id().as_str().to_uppercase()).collect();
        known.extend(SECRETS.into_iter().flat_map(|name| [name.to_owned(), format!("{name}_FILE")]));
        known.retain(|name| name != "CONFIG");

        let mut settings = HashMap::new();
        for (key, value) in table {
            let line = text::line_at(&text, key.span().start);
            let wrong = |what: &str| Failed(format!("{} line {line}: {} {what}", path.display(), key.get_ref()));
            let name = key.get_ref().to_uppercase().replace('-', "_").trim_start_matches("DOORWARD_").to_owned();
            if !known.contains(&name) {
                return Err(wrong("is not a setting; `doorward --help` lists them"));
            }
            let mut value = as_variable(&name, &value).ok_or_else(|| wrong("must be text, a number or a list"))?;
            if !value.is_empty() && (PATHS.contains(&name.as_str()) || name.ends_with("_FILE")) {
                value = path.with_file_name("").join(value).display().to_string();
            }
            if settings.insert(name, (value, line)).is_some() {
                return Err(wrong("is set twice"));
            }
        }
        Ok(Self { path: Some(path), settings })
    }

    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    pub fn data_dir(&self) -> Option<PathBuf> {
        self.get("DATA_DIR").0.map(PathBuf::from)
    }

    /// The setting unless it is blank, and what an error calls it.
    pub fn get(&self, name: &str) -> (Option<&str>, String) {
        let (Some(path), Some((text, line))) = (&self.path, self.settings.get(name)) else {
            return (None, String::new());
        };
        (
            rules::names::non_blank(Some(text)),
            format!("{} line {line}: {} (DOORWARD_{name})", path.display(), name.to_lowercase()),
        )
    }
}

/// As one in /tmp may be.
fn is_a_strangers(path: &Path) -> bool {
    #[cfg(unix)]
    if let Ok(file) = path.symlink_metadata() {
        return ![0, rustix::process::geteuid().as_raw()].contains(&std::os::unix::fs::MetadataExt::uid(&file));
    }
    false
}

fn is_same_folder(one: &Path, other: &Path) -> bool {
    one == other || one.canonicalize().is_ok_and(|one| other.canonicalize().is_ok_and(|other| one == other))
}

fn as_variable(name: &str, value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Integer(number) => Some(number.to_string()),
        Value::Boolean(is_on) => Some(if *is_on { "on" } else { "off" }.to_owned()),
        Value::Array(items) => {
            let items: Option<Vec<_>> = items.iter().map(|item| as_variable(name, item)).collect();
            Some(items?.join(if name == "LIMITS" { ";" } else { "," }))
        }
        _ => None,
    }
}

/// Also gives the file's text. An error has the line and not its content, which may be a secret.
pub fn read_toml<T: DeserializeOwned>(path: &Path) -> Result<(T, String), Failed> {
    let text = read_text(path).map_err(|why| Failed(format!("cannot read {}: {why}", path.display())))?;
    match toml::from_str(&text) {
        Ok(value) => Ok((value, text)),
        Err(error) => {
            let line = text::line_at(&text, error.span().unwrap_or_default().start);
            Err(Failed(format!("{} line {line}: {}", path.display(), error.message())))
        }
    }
}

/// In whichever Unicode encoding an editor saved it. A name or a secret must not rest on a guess.
pub fn read_text(path: &Path) -> io::Result<String> {
    let bytes = std::fs::read(path)?;
    let decoded = text::decode(&bytes, None).map_err(io::Error::other)?;
    match decoded.guess {
        None => Ok(decoded.text),
        Some(_) => text::decode(&bytes, Some("utf-8")).map(|decoded| decoded.text).map_err(io::Error::other),
    }
}

/// A file that holds one value.
pub(super) fn read_value(path: &Path) -> io::Result<String> {
    Some(read_text(path)?.trim().to_owned())
        .filter(|text| !text.is_empty())
        .ok_or_else(|| io::Error::other("it is empty"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_systems_file_is_not_used_for_another_data_folder_than_its_own() {
        let system = tempfile::tempdir().unwrap();
        let is_used = |text: &str, given: Option<&str>| {
            std::fs::write(system.path().join(NAME), text).unwrap();
            File::find(given.map(PathBuf::from), None, system.path()).is_ok_and(|file| file.path().is_some())
        };
        let installed = "data_dir = '/srv/doorward'";
        assert!(is_used(installed, None) && is_used(installed, Some("/srv/doorward/")));
        assert!(!is_used(installed, Some("/srv/trial")));
        assert!(is_used("log = 'warn'", Some("/srv/trial")));
    }
}
