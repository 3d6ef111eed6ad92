//! The credential file.

mod contents;
mod envelope;

use std::{
    fs::{self, DirBuilder, File},
    io::{ErrorKind, Seek, Write},
    path::{Path, PathBuf},
};

pub use contents::Ending;
pub(crate) use contents::{AccessToken, Contents, Credential, Holder, Provision, Rotating};
use tempfile::NamedTempFile;

use crate::Error;

const FOLDER_VARIABLE: &str = "DOORWARD_AGENT_DIR";
const FILE: &str = "credentials.json";
const NEXT_FILE: &str = "credentials.new";
const LOCK_FILE: &str = "credentials.lock";
const PAIRING_LOCK_FILE: &str = "pairing.lock";
/// Several times what one more credential takes.
const ROOM_TO_GROW: usize = 16 * 1024;

/// Where credentials are kept: one file that only its user can read, encrypted
/// under a key that follows from this machine's id. Processes can share it.
#[derive(Clone)]
pub struct Store {
    folder: PathBuf,
    machine: String,
}

impl Store {
    /// In `DOORWARD_AGENT_DIR`, or else in the platform's data folder.
    pub fn in_default_folder() -> Result<Self, Error> {
        let platform = || Some(directories::ProjectDirs::from("", "", "doorward-agent")?.data_local_dir().to_owned());
        let folder = std::env::var_os(FOLDER_VARIABLE).filter(|path| !path.is_empty()).map(PathBuf::from);
        let homeless = || Error::Platform(format!("This user has no home folder. Set {FOLDER_VARIABLE}."));
        Ok(Self::in_folder(folder.or_else(platform).ok_or_else(homeless)?))
    }

    /// In a folder of the application's choice, which is made when it is first needed.
    pub fn in_folder(folder: impl Into<PathBuf>) -> Self {
        // Containers often have no machine id. Their host name is the next best thing.
        let id = machine_uid::get().ok().filter(|id| !id.is_empty());
        let machine = id.unwrap_or_else(|| gethostname::gethostname().to_string_lossy().into_owned());
        Self { folder: folder.into(), machine }
    }

    /// Ties the file to `secret` in place of the machine's id, such as to a value from a keychain or a TPM.
    pub fn bound_to(self, secret: impl Into<String>) -> Self {
        Self { machine: secret.into(), ..self }
    }

    /// Needs no lock, since the file is only ever replaced whole.
    pub(crate) fn read(&self) -> Result<Contents, Error> {
        let path = self.folder.join(FILE);
        match fs::read(&path) {
            Ok(bytes) => envelope::open(&bytes, &self.machine).map_err(|why| unusable(&path, why)),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Contents::default()),
            Err(error) => Err(unusable(&path, error)),
        }
    }

    /// Waits for other processes to finish their changes, and reads what they left.
    pub(crate) async fn edit(&self) -> Result<Edit<'_>, Error> {
        let lock = self.lock(LOCK_FILE).await?;
        Ok(Edit { contents: self.read()?, store: self, reserved: None, _lock: lock })
    }

    /// Waits for other processes that are pairing, and keeps them waiting until the file is dropped.
    pub(crate) async fn pairing_lock(&self) -> Result<File, Error> {
        self.lock(PAIRING_LOCK_FILE).await
    }

    async fn lock(&self, name: &'static str) -> Result<File, Error> {
        let folder = self.folder.clone();
        let locked = tokio::task::spawn_blocking(move || lock(&folder, name)).await.map_err(std::io::Error::other);
        locked.flatten().map_err(|error| unusable(&self.folder, error))
    }

    /// Call it under the lock. Its one name means that killed processes leave no pile of them.
    fn next_file(&self) -> std::io::Result<NamedTempFile> {
        let _ = fs::remove_file(self.folder.join(NEXT_FILE));
        tempfile::Builder::new().prefix(NEXT_FILE).rand_bytes(0).tempfile_in(&self.folder)
    }
}

/// The file's contents, while no other process can change them.
pub(crate) struct Edit<'a> {
    pub contents: Contents,
    store: &'a Store,
    /// Before the lock, so that it is removed while that is still held.
    reserved: Option<NamedTempFile>,
    _lock: File,
}

impl Edit<'_> {
    /// Takes the room on the disk that [`Self::save`] will need. For before a call whose answer comes only once.
    pub fn reserve(&mut self) -> Result<(), Error> {
        // Random, since a file system can store zeros in no room at all.
        let mut filler = vec![0_u8; self.sealed()?.len() + ROOM_TO_GROW];
        rand::fill(&mut filler[..]);
        let reserved = self.store.next_file().and_then(|mut file| fill(&mut file, &filler).map(|()| file));
        self.reserved = Some(reserved.map_err(|error| unusable(&self.store.folder.join(FILE), error))?);
        Ok(())
    }

    /// After a crash or a power cut, the file is the old one or the new one.
    pub fn save(&mut self) -> Result<(), Error> {
        let (store, bytes, reserved) = (self.store, self.sealed()?, self.reserved.take());
        let path = store.folder.join(FILE);
        let replace = || {
            let mut file = reserved.map_or_else(|| store.next_file(), Ok)?;
            fill(&mut file, &bytes)?;
            file.persist(&path)?;
            #[cfg(unix)]
            File::open(&store.folder)?.sync_all()?;
            Ok(())
        };
        replace().map_err(|error: std::io::Error| unusable(&path, error))
    }

    fn sealed(&self) -> Result<Vec<u8>, Error> {
        envelope::seal(&self.contents, &self.store.machine).map_err(|why| unusable(&self.store.folder.join(FILE), why))
    }
}

/// Writes over what is there before it cuts the rest off, and so needs no new room.
fn fill(file: &mut NamedTempFile, bytes: &[u8]) -> std::io::Result<()> {
    let file = file.as_file_mut();
    file.rewind()?;
    file.write_all(bytes)?;
    file.set_len(bytes.len() as u64)?;
    file.sync_all()
}

fn lock(folder: &Path, name: &str) -> std::io::Result<File> {
    let (mut builder, mut options) = (DirBuilder::new(), File::options());
    #[cfg(unix)]
    {
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    }
    builder.recursive(true).create(folder)?;
    let file = options.create(true).append(true).open(folder.join(name))?;
    file.lock()?;
    Ok(file)
}

fn unusable(path: &Path, why: impl ToString) -> Error {
    Error::Storage { path: path.to_owned(), why: why.to_string() }
}
