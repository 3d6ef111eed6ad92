//! Moving users in from a file.
//!
//! A reader turns each format into entries, which are checked into a [`Plan`] before anything is written.

mod destination;
mod entry;
mod json;
mod lists;
mod plan;
mod supabase;
mod table;
mod uploads;
mod vendors;
mod writing;

use base::Refusal;
pub use store::import::ImportedUser;

pub use destination::Destination;
use entry::Entry;
pub use plan::{Plan, Problem, Summary, plan};
pub use uploads::{Joined, Upload, discard_upload, import_upload, upload, upload_users};
use vendors::Firebase;
pub use writing::users;

#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
pub struct ImportOptions {
    /// The organization that the users join. By default, `default`.
    pub org: Option<String>,
    /// For a file in a legacy code page, which is otherwise guessed.
    pub encoding: Option<String>,
    /// The project's password hash parameters, as Firebase's console shows them.
    pub firebase_hash_config: Option<String>,
    /// An email is unverified unless the file says otherwise, as it always is in a vendor's export.
    #[serde(default)]
    pub unverified_by_default: bool,
}

/// Gets each entry with its line, or what is wrong with that line.
type Sink<'a> = dyn FnMut(usize, Result<Entry, String>) + 'a;

/// What a reader has to say about the file as a whole.
pub(super) struct Reading {
    pub(super) format: &'static str,
    notes: Vec<String>,
}

fn read(text: &str, options: &ImportOptions, sink: &mut Sink<'_>) -> Result<Reading, Refusal> {
    let firebase = Firebase::new(options.firebase_hash_config.as_deref())?;
    let mut lines = text.lines().map(str::trim_end).filter(|line| !line.is_empty() && !line.starts_with('#'));
    let first = lines.clone().next().ok_or(Refusal::malformed(base::messages::file_empty()))?;
    match () {
        () if first.trim_start().starts_with(['[', '{']) => json::read(text, &firebase, sink),
        () if lines.any(|line| line == "users:") => lists::read_authelia(text, sink),
        () => match table::read(text, &firebase, sink) {
            Some(reading) => reading,
            None if lists::is_htpasswd(first) => Ok(lists::read_htpasswd(text, sink)),
            None => Err(Refusal::malformed(base::messages::file_unrecognized())),
        },
    }
}
