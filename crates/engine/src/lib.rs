//! Doorward's use cases, and the storage and keys behind them.
//!
//! Each feature's `mod.rs` adds its use cases to [`Engine`], and its
//! `queries.rs` holds its SQL. A use case that needs a permission takes it as
//! a value from [`access`], so no entry point can forget the check.

pub mod access;
pub mod agents;
mod answer_cache;
pub mod api_keys;
pub mod audit;
mod authority;
pub mod backup;
pub mod checks;
pub mod clock;
mod db;
pub mod declarations;
pub mod devices;
mod drafts;
pub mod enrolments;
mod error;
pub mod forward_auth;
pub mod grants;
mod instance;
mod jobs;
mod last_used;
pub mod limits;
mod link_trails;
pub mod links;
pub mod locks;
pub mod mail;
mod mailed_links;
pub mod oauth;
mod one_time;
pub mod orgs;
mod outbound;
pub mod overview;
pub mod paging;
pub mod pairing;
pub mod passkeys;
pub mod passwords;
pub mod proofs;
mod proven_time;
pub mod providers;
mod readiness;
pub mod recovery;
mod refusal;
pub mod registration;
pub mod revocations;
pub mod risk;
pub mod second_factor;
pub mod secrets;
pub mod services;
pub mod sessions;
pub mod settings;
pub mod setup;
pub mod sign_in;
pub mod sites;
pub mod sockets;
#[cfg(test)]
mod testing;
pub mod text;
pub mod tokens;
pub mod transfer;
mod upkeep;
pub mod users;
mod warnings;
mod ways_in;

use std::sync::Arc;

pub use db::DatabaseUrl;
pub use error::{Error, Fault, OpenError, Result};
pub use readiness::Trouble;
pub use refusal::Refusal;

use crate::{
    clock::{Clock, Timestamp},
    db::{Database, Reader, Writer},
    last_used::LastUsed,
    passkeys::RelyingParty,
    passwords::Hasher,
    secrets::InstanceKey,
    settings::Settings,
    tokens::KeyRing,
};

/// One Doorward instance, as seen from this process.
pub struct Engine {
    settings: Settings,
    clock: Arc<dyn Clock>,
    doubt: proven_time::Doubt,
    db: Database,
    storage: readiness::Storage,
    key: InstanceKey,
    key_ring: KeyRing,
    outbound: outbound::Outbound,
    hasher: Hasher,
    /// `None` when the public URL's host is an IP address, which WebAuthn does not allow.
    relying_party: Option<RelyingParty>,
    last_used: LastUsed,
    rates: limits::Rates,
    /// Sockets and feeds, by whose they are.
    streams: limits::Quota<String>,
    sockets: sockets::Registry,
    untrusted_proxy: std::sync::OnceLock<std::net::IpAddr>,
}

impl Engine {
    /// Connects to the database, migrates it, and checks that `key` is its key.
    pub async fn open(
        database: &DatabaseUrl,
        key: InstanceKey,
        settings: Settings,
        clock: Arc<dyn Clock>,
    ) -> Result<Arc<Self>, OpenError> {
        let db = Database::open(database).await?;
        instance::check_key(&db, &key, clock.now()).await?;
        let engine = Self {
            doubt: proven_time::Doubt::default(),
            storage: readiness::Storage::of(database),
            key_ring: KeyRing::default(),
            outbound: outbound::Outbound::default(),
            hasher: Hasher::start()?,
            relying_party: RelyingParty::new(&settings),
            last_used: LastUsed::default(),
            rates: limits::Rates::default(),
            streams: limits::Quota::new(settings.caps.streams, settings.caps.streams_each),
            sockets: sockets::Registry::new(),
            untrusted_proxy: std::sync::OnceLock::new(),
            settings,
            clock,
            db,
            key,
        };
        engine.compare_clock_with_record().await?;
        engine.ensure_signing_key().await?;
        engine.follow_signing_keys().await?;
        engine.skip_to_end_of_log().await?;
        Ok(Arc::new(engine))
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn now(&self) -> Timestamp {
        self.clock.now()
    }

    fn read(&self) -> Reader<'_> {
        self.db.read()
    }

    async fn write(&self) -> Result<Writer> {
        self.db.write(self.now()).await
    }
}

/// A new row's id. Ids sort by age, so they also serve as list cursors.
fn new_id() -> String {
    uuid::Uuid::now_v7().to_string()
}

/// For serde, to tell a null from a field that is left out.
fn given<'de, D: serde::Deserializer<'de>, T: serde::Deserialize<'de>>(deserializer: D) -> Result<Option<T>, D::Error> {
    T::deserialize(deserializer).map(Some)
}
