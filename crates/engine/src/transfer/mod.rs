//! Moving users in from a file, and out to one.
//!
//! A reader turns each format into [`entry::Entry`]s, which are checked into a [`Plan`] before anything is written.

mod destination;
mod entry;
mod exporting;
mod json;
mod lists;
mod plan;
mod queries;
mod supabase;
mod table;
mod uploads;
mod vendors;
mod writing;

pub use destination::Destination;
pub use exporting::{ExportFormat, UserExport};
pub use plan::{Arrival, Plan, Problem, Summary};
pub use uploads::{Joined, Upload};

use self::entry::Entry;
use crate::Refusal;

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
struct Reading {
    format: &'static str,
    notes: Vec<String>,
}

fn read(text: &str, options: &ImportOptions, sink: &mut Sink<'_>) -> Result<Reading, Refusal> {
    let firebase = vendors::Firebase::new(options.firebase_hash_config.as_deref())?;
    let mut lines = text.lines().map(str::trim_end).filter(|line| !line.is_empty() && !line.starts_with('#'));
    let first = lines.clone().next().ok_or(Refusal::malformed("The file is empty."))?;
    match () {
        () if first.trim_start().starts_with(['[', '{']) => json::read(text, &firebase, sink),
        () if lines.any(|line| line == "users:") => lists::read_authelia(text, sink),
        () => match table::read(text, &firebase, sink) {
            Some(reading) => reading,
            None if lists::is_htpasswd(first) => Ok(lists::read_htpasswd(text, sink)),
            None => Err(Refusal::malformed(
                "No header row names an email or a username column, and the file is not JSON, htpasswd or Authelia's YAML.",
            )),
        },
    }
}
