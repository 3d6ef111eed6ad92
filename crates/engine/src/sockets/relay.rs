//! Messages to sockets on other replicas. They go through the database, sealed, and are not kept.

use base::{Result, new_id};
use macros::use_case;
use store::{Actor, Housekeeping};

use super::presence;
use crate::{Engine, socket_registry::Message};

fn place(id: &str) -> String {
    format!("relayed_messages/{id}")
}

pub(super) async fn relay(engine: &Engine, message: &Message) -> Result<()> {
    let nodes =
        store::presence::other_nodes(engine.read(), &engine.sockets.node_id, presence::alive_since(engine)).await?;
    if nodes.is_empty() {
        return Ok(());
    }
    let (mut tx, id) = (engine.begin(&Actor::Server).await?, new_id());
    let sealed = engine.key.seal(&place(&id), message)?;
    for node_id in &nodes {
        store::presence::post(&mut tx, node_id, &id, &sealed).await?;
    }

    tx.commit(Housekeeping::Presence).await
}

/// Hands on what other replicas have sent to this one's sockets.
#[use_case]
pub async fn receive_relayed(engine: &Engine) -> Result<()> {
    let node_id = &engine.sockets.node_id;
    while engine.sockets.has_joined.initialized() && store::presence::has_post(engine.read(), node_id).await? {
        let mut tx = engine.begin(&Actor::Server).await?;
        let mut post = store::presence::collect(&mut tx, node_id).await?;
        tx.commit(Housekeeping::Presence).await?;
        post.sort();
        for (id, sealed) in post {
            engine.sockets.deliver(&engine.key.unseal(&place(&id), &sealed)?);
            // Lets the sockets send, so that a burst does not look like a client that has stopped reading.
            tokio::task::yield_now().await;
        }
    }
    Ok(())
}
