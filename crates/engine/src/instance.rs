//! Opening and closing an instance, and whether it can serve.

use std::sync::{Arc, OnceLock};

use base::{
    Fault, Result,
    clock::{Clock, STEP_DOUBTED_FOR},
    quota::Quota,
    secrets::InstanceKey,
};
use identity::{Core, settings::Settings, tokens};
use macros::use_case;
use rules::public_url::PublicUrl;
use store::{Actor, DatabaseUrl, Housekeeping, OpenError, proven_time::Doubt, readiness::Storage};

use crate::{Engine, socket_registry::Registry, sockets};

/// Fails for a while after the clock has jumped: if the new time is wrong, it ends sessions or revives tokens.
pub fn check_clock(engine: &Engine) -> Result<()> {
    match engine.store.clock.last_step() {
        Some(age) if age < STEP_DOUBTED_FOR => Err(Fault::ClockStepped.into()),
        _ => Ok(()),
    }
}

/// Notes where this instance is served, for commands that print links and were not told.
#[use_case]
pub async fn remember_public_url(engine: &Engine) -> Result<()> {
    let mut tx = engine.begin(&Actor::Server).await?;
    store::instance::set_public_url(&mut tx, &engine.settings.public_url).await?;
    tx.commit(Housekeeping::Start).await
}

#[use_case]
pub async fn last_served_url(engine: &Engine) -> Result<Option<PublicUrl>> {
    store::instance::public_url(engine.read()).await
}

/// Ends when a backup of another instance key is restored under this process, which must then seal nothing more.
#[use_case]
pub async fn until_replaced(engine: &Engine) {
    engine.store.signals.replaced.notified().await;
}

/// Saves what is still in memory and disconnects.
#[use_case]
pub async fn close(engine: &Engine) {
    if let Err(error) = engine.store.save_last_used().await {
        tracing::warn!(%error, "the latest times of use were not saved");
    }
    if let Err(error) = sockets::leave_nodes(engine).await {
        tracing::warn!(%error, "this process's machines will show as online for a little longer");
    }
    engine.store.close().await;
}

/// Whether the time has yet to prove itself, after a start or a jump.
pub fn doubts_clock(engine: &Engine) -> bool {
    engine.doubt.is_raised() || engine.store.clock.last_step().is_some()
}

#[use_case]
pub async fn check_ready(engine: &Engine) -> Result<()> {
    engine.storage.check_ready(&engine.store).await
}

#[use_case]
pub async fn watch_storage(engine: &Engine) -> Result<()> {
    engine.storage.watch(&engine.store).await
}

/// Opens the database, and readies the instance to serve from it.
#[use_case]
pub async fn open(
    database: &DatabaseUrl,
    key: InstanceKey,
    settings: Settings,
    clock: Arc<dyn Clock>,
) -> Result<Arc<Engine>, OpenError> {
    let core = Arc::new(Core::open(database, key, settings, clock).await?);
    let engine = Engine {
        doubt: Doubt::default(),
        storage: Storage::of(database, core.settings.key_folder.clone()),
        streams: Quota::new(core.settings.caps.streams, core.settings.caps.streams_each),
        sockets: Registry::new(),
        untrusted_proxy: OnceLock::new(),
        core,
    };
    engine.doubt.compare_clock_with_record(&engine.store).await?;
    tokens::ensure_signing_key(&engine).await?;
    tokens::follow_signing_keys(&engine).await?;
    Ok(Arc::new(engine))
}
