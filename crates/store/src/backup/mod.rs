//! A copy of the database that either kind of database can take.
//!
//! The file is gzip around lines of JSON: a [`Head`], for each table a [`Line::Table`] and its rows,
//! and a [`Line::End`].
//! Secrets stay sealed and hashed, so no server starts on it without the instance key.

mod restoring;
mod summary;
mod writing;

use base::{Error, secrets::InstanceKey};
use serde::{Deserialize, Serialize};
use sqlx::AnyConnection;

use crate::{
    DatabaseUrl, OpenError, Reader, Store,
    db::{Deadline, LATEST_SCHEMA, sql},
    readiness,
};
pub use restoring::restore;
pub use summary::Summary;
pub use writing::write;

/// Format 1 has no [`Line::End`].
const FORMAT: u32 = 2;
/// Every table that there has been, each after those that it refers to.
pub const TABLES: &str = "instance signing_keys organizations sites users memberships membership_sites barred_users \
    jobs passkeys spent_challenges totp_secrets backup_codes links link_trails trusted_devices sessions \
    refresh_tokens drafts pairings agents enrolments api_keys mail_queue attempts revocations audit_log services \
    service_hosts service_origins consents grants grant_refresh_tokens logout_queue device_codes providers \
    linked_accounts unlinked_accounts nodes presence relayed_messages";
/// These are about running processes.
const NOT_COPIED: [&str; 3] = ["nodes", "presence", "relayed_messages"];
/// An instance that has no more rows than these has never been used.
const SEEDED_ROWS: [(&str, u64); 4] = [("users", 0), ("sites", 0), ("services", 0), ("organizations", 1)];

#[derive(Serialize, Deserialize)]
pub(super) struct Head {
    doorward_backup: u32,
    /// The last migration that its database had.
    schema: i64,
    pub(super) key_check: Option<String>,
    made_at: String,
}

impl Head {
    fn is_newer(&self) -> bool {
        self.doorward_backup > FORMAT || self.schema > LATEST_SCHEMA
    }
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Line {
    Row(Vec<Option<Cell>>),
    Table { table: String, columns: Vec<String> },
    End { rows_in_all: u64 },
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Cell {
    Integer(i64),
    Text(String),
}

#[derive(Debug, Default, Serialize)]
pub struct Contents {
    pub made_at: String,
    pub users: u64,
    pub machines: u64,
    pub rows: u64,
}

impl Contents {
    pub(crate) fn count(&mut self, table: &str) {
        self.rows += 1;
        self.users += u64::from(table == "users");
        self.machines += u64::from(table == "agents");
    }
}

#[derive(Debug, thiserror::Error)]
pub enum BackupError {
    #[error("the database has nothing to back up; check DOORWARD_DATA_DIR and DOORWARD_DATABASE_URL")]
    NoDatabase,
    #[error("the file is not a Doorward backup; if it is one that was unpacked, compress it again with gzip")]
    NotABackup,
    #[error("the backup is damaged or cut short ({0}); nothing was restored")]
    Damaged(String),
    #[error("the backup was made by a newer Doorward; restore it with that version or a later one")]
    Newer,
    #[error("the instance key is not the one that the backup was made with; nothing was restored")]
    WrongKey,
    #[error("the database is not empty; restore into a new data folder, or a new PostgreSQL database")]
    NotEmpty,
    #[error("cannot write the backup: {0}")]
    Write(#[from] std::io::Error),
    #[error(transparent)]
    Open(#[from] OpenError),
    #[error(transparent)]
    Other(#[from] Error),
}

/// How a database stands.
pub enum SchemaState {
    Empty,
    Current,
    /// The next start migrates it.
    Older,
}

/// Changes nothing. It refuses what a start would refuse, and what a server would not be ready on.
pub async fn inspect(url: &DatabaseUrl, key: Option<&InstanceKey>) -> Result<SchemaState, OpenError> {
    url.check_room()?;
    let database = Store::connect(url).await?;
    if url.file().is_some() {
        readiness::examine(&database).await?;
    }
    let mut snapshot = database.snapshot().await?;
    let found = describe(&database, &mut snapshot).await?;
    sqlx::Connection::close(snapshot).await.map_err(Error::from)?;
    database.close().await;
    match found {
        None => Ok(SchemaState::Empty),
        Some((_, Some(check))) if key.is_none_or(|key| key.check_value().to_hex() != check) => Err(OpenError::WrongKey),
        Some((LATEST_SCHEMA, _)) => Ok(SchemaState::Current),
        Some(_) => Ok(SchemaState::Older),
    }
}

/// The schema's version and the key's check value, if there is a schema.
async fn describe(
    database: &Store,
    connection: &mut AnyConnection,
) -> Result<Option<(i64, Option<String>)>, OpenError> {
    let tables: Vec<(String, i64)> = database.catalogue().all(Reader::Transaction(connection, Deadline::NONE)).await?;
    if !tables.iter().any(|(name, _)| name == "instance") {
        return Ok(None);
    }
    let select = sql("SELECT (SELECT MAX(version) FROM _sqlx_migrations), key_check FROM instance");
    match select.optional::<(i64, Option<String>)>(Reader::Transaction(connection, Deadline::NONE)).await? {
        Some((schema, _)) if schema > LATEST_SCHEMA => Err(OpenError::NewerDatabase(schema)),
        found => Ok(found),
    }
}
