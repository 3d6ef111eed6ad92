//! Values that carry their own state and must work once: challenges, proofs and providers' states.

use base::{Result, clock::Timestamp, secrets::Hash};

use crate::{Reader, Tx, db::sql};

pub async fn is_spent(db: Reader<'_>, id: &str) -> Result<bool> {
    Ok(sql("SELECT COUNT(*) FROM spent_challenges WHERE challenge_hash = $1").bind(&Hash::of(id)).count(db).await? > 0)
}

/// Of two racing requests, on any replicas, one gets `true`.
pub async fn spend(tx: &mut Tx, id: &str, expires_at: Timestamp) -> Result<bool> {
    let insert =
        sql("INSERT INTO spent_challenges (challenge_hash, expires_at) VALUES ($1, $2) ON CONFLICT DO NOTHING");
    insert.bind(&Hash::of(id)).bind(expires_at).changes_a_row(tx).await
}
