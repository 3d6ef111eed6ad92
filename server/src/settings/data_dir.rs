//! Opening the instance: its data folder, its key and its database.

use std::{
    fs::{DirBuilder, OpenOptions},
    io::{self, ErrorKind, Write},
    path::{Path, PathBuf},
    sync::Arc,
};

use base::{Error, Fault, Trouble, secrets::InstanceKey};
use engine::{Engine, instance};
use identity::settings::Settings;
use store::{DatabaseUrl, OpenError};

use super::{Options, file::read_value};
use crate::error::Failed;

pub const KEY_FILE: &str = "secret.key";
const DATABASE_FILE: &str = "doorward.db";
const RESTORE: &str = "restore a backup into a new data folder or database";

impl Options {
    /// Touches the data folder only for what the settings do not supply.
    pub async fn open(&self, mut settings: Settings) -> Result<Arc<Engine>, Failed> {
        let (given_key, database) = (self.given_key()?, self.database()?);
        let (key, is_new) = match given_key {
            Some(key) => (key, false),
            None => {
                settings.key_folder = Some(self.data_dir()?);
                self.in_data_dir(KEY_FILE, stored_key)?
            }
        };
        for warning in database.warnings() {
            tracing::warn!("{warning}");
        }
        let opened = instance::open(&database, key, settings, Arc::new(crate::clock::WatchedClock::start())).await;
        // Left there, it would pass for the key that is being looked for.
        if is_new && matches!(opened, Err(OpenError::WrongKey)) {
            self.in_data_dir(KEY_FILE, |path| std::fs::remove_file(path))?;
        }
        opened.map_err(|error| match (error, database.check_room()) {
            (OpenError::Connect(_) | OpenError::Migrate(_) | OpenError::Other(_), Err(full)) => full.into(),
            (error, _) => Failed::to_open(error),
        })
    }

    /// Makes the SQLite file if that is missing.
    pub fn database(&self) -> Result<DatabaseUrl, Failed> {
        self.given_database()?.map_or_else(|| self.in_data_dir(DATABASE_FILE, sqlite_file), Ok)
    }

    /// Makes nothing.
    pub fn existing_database(&self) -> Result<Option<DatabaseUrl>, Failed> {
        let exists = self.given_database()?.is_some() || self.has_file(DATABASE_FILE)?;
        exists.then(|| self.database()).transpose()
    }

    /// Makes nothing.
    pub fn existing_key(&self) -> Result<Option<InstanceKey>, Failed> {
        match self.given_key()? {
            None if self.has_file(KEY_FILE)? => Ok(Some(self.in_data_dir(KEY_FILE, stored_key)?.0)),
            given => Ok(given),
        }
    }

    pub fn given_key(&self) -> Result<Option<InstanceKey>, Failed> {
        self.read_secret("SECRET_KEY", None, str::parse)
    }

    fn given_database(&self) -> Result<Option<DatabaseUrl>, Failed> {
        self.read_secret("DATABASE_URL", self.flags.database_url.clone(), str::parse)
    }

    pub(super) fn private_folder(&self, name: &str) -> Result<PathBuf, Failed> {
        self.in_data_dir(name, |path| {
            make_private_folder(path).and_then(|()| hand_over(path)).map(|()| path.to_owned())
        })
    }

    fn has_file(&self, name: &str) -> Result<bool, Failed> {
        let path = self.data_dir()?.join(name);
        path.try_exists().map_err(|why| unusable(&path, &why))
    }

    fn in_data_dir<T>(&self, name: &str, use_file: impl FnOnce(&Path) -> io::Result<T>) -> Result<T, Failed> {
        let folder = self.data_dir()?;
        let path = folder.join(name);
        make_private_folder(&folder).and_then(|()| use_file(&path)).map_err(|why| unusable(&path, &why))
    }
}

impl Failed {
    pub fn to_open(error: OpenError) -> Self {
        Self(match &error {
            OpenError::WrongKey => {
                format!("{error}; set DOORWARD_SECRET_KEY to the {KEY_FILE} of its first data folder")
            }
            OpenError::Connect(cause) => match Trouble::of(cause) {
                Some(Trouble::Damaged) => format!("{} ({cause}); {RESTORE}", Trouble::Damaged),
                Some(trouble) => format!("{trouble} ({cause})"),
                None => format!("{error}; check DOORWARD_DATABASE_URL"),
            },
            OpenError::Other(Error::Fault(Fault::NotReady(Trouble::Damaged, _))) => format!("{error}; {RESTORE}"),
            _ => error.to_string(),
        })
    }
}

fn unusable(path: &Path, why: &io::Error) -> Failed {
    Failed(format!("cannot use {} in DOORWARD_DATA_DIR: {why}", path.display()))
}

fn make_private_folder(path: &Path) -> io::Result<()> {
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path)
}

/// What root makes in the data folder goes to the folder's owner, or a command under sudo would lock the server out.
fn hand_over(path: &Path) -> io::Result<()> {
    #[cfg(unix)]
    if rustix::process::geteuid().is_root() {
        use std::os::unix::fs::{MetadataExt, lchown};
        let folder = path.with_file_name(".").metadata()?;
        // A container's root may not be allowed to, and then needs the file itself.
        let _ = lchown(path, Some(folder.uid()), Some(folder.gid()));
    }
    Ok(())
}

/// Made here, because SQLite would let every user read it. Its journal takes the same mode.
fn sqlite_file(path: &Path) -> io::Result<DatabaseUrl> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    match options.create_new(true).write(true).open(path) {
        Ok(_) => hand_over(path)?,
        Err(why) if why.kind() == ErrorKind::AlreadyExists => drop(OpenOptions::new().append(true).open(path)?),
        Err(why) => return Err(why),
    }
    DatabaseUrl::sqlite_file(path).map_err(io::Error::other)
}

/// The key in the file, and whether this call made it.
fn stored_key(path: &Path) -> io::Result<(InstanceKey, bool)> {
    let is_new = !path.try_exists()? && create_key(path)?;
    Ok((read_value(path)?.parse().map_err(io::Error::other)?, is_new))
}

/// The file appears whole or not at all, and of two processes that start together, one makes it.
fn create_key(path: &Path) -> io::Result<bool> {
    let folder = path.parent().unwrap_or(path);
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    writeln!(file, "{}", InstanceKey::generate_text().expose())?;
    hand_over(file.path())?;
    file.as_file().sync_all()?;
    match file.persist_noclobber(path) {
        Ok(_) => {
            // The database is about to depend on this name surviving a power cut.
            #[cfg(unix)]
            std::fs::File::open(folder)?.sync_all()?;
            Ok(true)
        }
        Err(failed) if failed.error.kind() == ErrorKind::AlreadyExists => Ok(false),
        Err(failed) => Err(failed.error),
    }
}
