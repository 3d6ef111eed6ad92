//! `backup` and `restore`.

use std::{
    fs::File,
    path::{Path, PathBuf},
};

use base::{
    clock::{Clock, SystemClock},
    secrets::InstanceKey,
};
use store::backup::{self, BackupError, Contents, Summary};

use super::Failed;
use crate::settings::{KEY_FILE, Options};

#[derive(clap::Args)]
pub struct Arguments {
    file: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub async fn write(Arguments { file, json }: Arguments, options: &Options) -> Result<(), Failed> {
    let database = options.existing_database()?.ok_or(BackupError::NoDatabase)?;
    let unwritable = |why: std::io::Error| Failed(format!("cannot write {}: {why}", file.display()));
    let earlier = earlier_backup(&file)?;
    let (key, key_name) = key_here(options)?;
    // Private, and renamed into place, so that a failure leaves an earlier backup whole.
    let folder = file.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let partial = tempfile::NamedTempFile::new_in(folder).map_err(unwritable)?;
    let contents = backup::write(&database, partial.as_file(), SystemClock.now()).await.map_err(explain)?;
    let summary = Summary::of(partial.reopen().map_err(unwritable)?)?;
    if key.is_some_and(|key| !summary.opens_with(&key)) {
        return Err(Failed(format!(
            "the instance key in {key_name} is not the one that this database was created with, so it could not open \
             the backup; nothing was written"
        )));
    }
    if let Some(why) = earlier.and_then(|earlier| summary.objection_to_replacing(&earlier)) {
        return Err(Failed(format!(
            "{} was left as it is: {why}; check DOORWARD_DATA_DIR and DOORWARD_DATABASE_URL, or choose another name",
            file.display()
        )));
    }
    partial.as_file().sync_all().map_err(unwritable)?;
    partial.persist(&file).map_err(|failed| unwritable(failed.error))?;
    #[cfg(unix)]
    File::open(folder).and_then(|folder| folder.sync_all()).map_err(unwritable)?;

    let advice = format!(
        "Keep it private: it has emails and password hashes. No server starts on it without the instance key, which \
         is not in it. Keep a copy of {key_name} somewhere else."
    );
    report(json, &format!("Wrote {}", file.display()), &contents, &advice)
}

/// The instance key, and what to call it. Whoever backs up need not be allowed to read it.
fn key_here(options: &Options) -> Result<(Option<InstanceKey>, String), Failed> {
    let readable = options.data_dir().ok().map(|folder| folder.join(KEY_FILE)).filter(|path| File::open(path).is_ok());
    Ok(match (options.given_key()?, readable) {
        (None, Some(path)) => (options.existing_key()?, path.display().to_string()),
        (None, None) => (None, format!("the server's {KEY_FILE} or DOORWARD_SECRET_KEY, which is not here,")),
        (given, _) => (given, "DOORWARD_SECRET_KEY".to_owned()),
    })
}

/// Refuses any other file that has content: a slip of the hand must not replace the database or its key.
fn earlier_backup(file: &Path) -> Result<Option<Summary>, Failed> {
    if !file.exists() || file.metadata().is_ok_and(|file| file.is_file() && file.len() == 0) {
        return Ok(None);
    }
    let summary = File::open(file).ok().and_then(|file| Summary::of(file).ok());
    summary
        .map(Some)
        .ok_or_else(|| Failed(format!("{} is there and is not a backup; choose another name", file.display())))
}

pub async fn restore(Arguments { file, json }: Arguments, options: &Options) -> Result<(), Failed> {
    let source = File::open(&file).map_err(|why| Failed(format!("cannot read {}: {why}", file.display())))?;
    let key = options.existing_key()?;
    let fix = format!(
        "copy {KEY_FILE} from the old data folder into {}, or set DOORWARD_SECRET_KEY to what it holds",
        options.data_dir().unwrap_or_default().display()
    );
    let contents = backup::restore(&options.database()?, key.as_ref(), source).await.map_err(|error| match error {
        BackupError::WrongKey => Failed(format!("{error}; {fix}")),
        other => explain(other),
    })?;
    let advice = match key {
        Some(_) => "The instance key here is the backup's own, so the server can start.".to_owned(),
        None => format!("The server will start only with the instance key that the backup was made with: {fix}."),
    };
    report(json, &format!("Restored the backup of {}", contents.made_at), &contents, &advice)
}

fn explain(error: BackupError) -> Failed {
    match error {
        BackupError::Open(error) => Failed::to_open(error),
        other => other.into(),
    }
}

fn report(is_json: bool, done: &str, contents: &Contents, advice: &str) -> Result<(), Failed> {
    if is_json {
        say!("{}", serde_json::to_string(contents)?);
        eprintln!("{advice}");
    } else {
        say!(
            "{done}. Users: {}. Machines: {}. Rows in all: {}.\n{advice}",
            contents.users,
            contents.machines,
            contents.rows
        );
    }
    Ok(())
}
