//! Who is online, on any replica. Each process writes its own part, in batches.

use std::{collections::HashSet, time::Duration};

use base::{Result, clock::Timestamp};
use macros::use_case;
use store::{Actor, Housekeeping};

use crate::Engine;

const ANNOUNCE_EVERY: Duration = Duration::from_secs(10);
/// A process that has been silent for this long is taken to be gone, with its sockets.
const GONE_AFTER: Duration = Duration::from_secs(30);
const IDENTITIES_PER_STATEMENT: usize = 500;

/// Makes this process known before its first socket is, so that others relay to it.
pub(super) async fn join_nodes(engine: &Engine) -> Result<()> {
    let announce = || Box::pin(async { announce(engine, &mut *engine.sockets.announced_at.lock().await).await });
    engine.sockets.has_joined.get_or_try_init(announce).await.copied()
}

async fn announce(engine: &Engine, announced_at: &mut Option<Timestamp>) -> Result<()> {
    let mut tx = engine.begin(&Actor::Server).await?;
    let (is_new, now) = (store::presence::announce(&mut tx, &engine.sockets.node_id).await?, tx.now);
    tx.commit(Housekeeping::Presence).await?;
    // After a long outage, the sweep has taken what this process had written.
    if is_new {
        engine.sockets.mark_changed(engine.sockets.identities());
    }
    *announced_at = Some(now);
    Ok(())
}

/// Writes who has come and gone since the last time.
#[use_case]
pub async fn save_presence(engine: &Engine) -> Result<()> {
    let mut announced_at = engine.sockets.announced_at.lock().await;
    let Some(at) = *announced_at else { return Ok(()) };
    if !(at..at + ANNOUNCE_EVERY).contains(&engine.now()) {
        announce(engine, &mut announced_at).await?;
    }
    let changed = engine.sockets.take_changed();
    let saved = async {
        for batch in changed.chunks(IDENTITIES_PER_STATEMENT) {
            let mut tx = engine.begin(&Actor::Server).await?;
            for identity in batch {
                store::presence::set_presence(
                    &mut tx,
                    &engine.sockets.node_id,
                    identity,
                    engine.sockets.is_online(identity),
                )
                .await?;
            }
            tx.commit(Housekeeping::Presence).await?;
        }
        Ok(())
    };
    saved.await.inspect_err(|_| engine.sockets.mark_changed(changed))
}

pub(crate) async fn leave_nodes(engine: &Engine) -> Result<()> {
    if engine.sockets.announced_at.lock().await.take().is_none() {
        return Ok(());
    }
    let mut tx = engine.begin(&Actor::Server).await?;
    store::presence::leave(&mut tx, &engine.sockets.node_id).await?;
    tx.commit(Housekeeping::Presence).await
}

/// Those of `identities` that have a socket open.
pub(crate) async fn online_among(engine: &Engine, identities: Vec<&str>) -> Result<HashSet<String>> {
    let (here, elsewhere): (Vec<&str>, Vec<&str>) = identities.into_iter().partition(|id| engine.sockets.is_online(id));
    let mut online: HashSet<String> = here.into_iter().map(str::to_owned).collect();
    for batch in elsewhere.chunks(IDENTITIES_PER_STATEMENT) {
        online.extend(
            store::presence::online_elsewhere(engine.read(), &engine.sockets.node_id, alive_since(engine), batch)
                .await?,
        );
    }
    Ok(online)
}

pub(crate) fn alive_since(engine: &Engine) -> Timestamp {
    engine.now() - GONE_AFTER
}
