//! Running processes, who has a socket open on each, and the messages between them.

use base::{
    Result,
    clock::{Timestamp, minutes},
};
use sqlx::AssertSqlSafe;

use crate::{
    Reader, Tx,
    db::{placeholders, sql},
};

/// Tells whether the process was unknown.
pub async fn announce(tx: &mut Tx, node_id: &str) -> Result<bool> {
    if sql("UPDATE nodes SET seen_at = $2 WHERE id = $1").bind(node_id).bind(tx.now).changes_a_row(tx).await? {
        return Ok(false);
    }
    sql("INSERT INTO nodes (id, seen_at) VALUES ($1, $2)").bind(node_id).bind(tx.now).changes_a_row(tx).await
}

pub async fn leave(tx: &mut Tx, node_id: &str) -> Result<()> {
    sql("DELETE FROM nodes WHERE id = $1").bind(node_id).execute(tx).await.map(drop)
}

pub async fn other_nodes(db: Reader<'_>, node_id: &str, alive_since: Timestamp) -> Result<Vec<String>> {
    sql("SELECT id FROM nodes WHERE id <> $1 AND seen_at > $2").bind(node_id).bind(alive_since).column(db).await
}

pub async fn set_presence(tx: &mut Tx, node_id: &str, identity: &str, is_online: bool) -> Result<()> {
    let text = match is_online {
        true => "INSERT INTO presence (identity_id, node_id) VALUES ($1, $2) ON CONFLICT DO NOTHING",
        false => "DELETE FROM presence WHERE identity_id = $1 AND node_id = $2",
    };
    sql(text).bind(identity).bind(node_id).execute(tx).await.map(drop)
}

pub async fn online_elsewhere(
    db: Reader<'_>,
    node_id: &str,
    alive_since: Timestamp,
    identities: &[&str],
) -> Result<Vec<String>> {
    let text = format!(
        "SELECT p.identity_id FROM presence p JOIN nodes n ON n.id = p.node_id
         WHERE n.id <> $1 AND n.seen_at > $2 AND p.identity_id IN ({})",
        placeholders(3, identities.len())
    );
    let select = sql(AssertSqlSafe(text)).bind(node_id).bind(alive_since);
    identities.iter().fold(select, |select, identity| select.bind(*identity)).column(db).await
}

pub async fn post(tx: &mut Tx, node_id: &str, id: &str, sealed: &str) -> Result<()> {
    let insert = sql("INSERT INTO relayed_messages (node_id, id, sealed_message, expires_at) VALUES ($1, $2, $3, $4)");
    insert.bind(node_id).bind(id).bind(sealed).bind(tx.now + minutes(1)).execute(tx).await?;
    tx.announce().await
}

pub async fn has_post(db: Reader<'_>, node_id: &str) -> Result<bool> {
    Ok(sql("SELECT id FROM relayed_messages WHERE node_id = $1 LIMIT 1")
        .bind(node_id)
        .value::<String>(db)
        .await?
        .is_some())
}

/// Takes the oldest messages, each as its id and its sealed text.
pub async fn collect(tx: &mut Tx, node_id: &str) -> Result<Vec<(String, String)>> {
    sql("DELETE FROM relayed_messages
         WHERE node_id = $1 AND id IN (SELECT id FROM relayed_messages WHERE node_id = $1 ORDER BY id LIMIT 50)
         RETURNING id, sealed_message")
    .bind(node_id)
    .all(tx.read())
    .await
}
