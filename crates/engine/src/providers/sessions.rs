//! The sessions that a provider has let in. They end with it.

use crate::{
    Result,
    db::{Writer, sql},
    grants::{self, Which},
    revocations::Revoked,
    sessions,
};

pub(crate) async fn note_session(tx: &mut Writer, session_id: &str, provider_id: &str) -> Result<()> {
    let update = sql("UPDATE sessions SET provider_id = $2 WHERE id = $1");
    update.bind(session_id).bind(provider_id).execute(tx).await.map(drop)
}

/// A session that another has approved rests on the same provider, if on any.
pub(crate) async fn inherit_provider(tx: &mut Writer, session_id: &str, approver_id: &str) -> Result<()> {
    let update =
        sql("UPDATE sessions SET provider_id = (SELECT provider_id FROM sessions WHERE id = $2) WHERE id = $1");
    update.bind(session_id).bind(approver_id).execute(tx).await.map(drop)
}

/// Call it in a change of policy, while the provider's links are still there.
pub(super) async fn end_all(tx: &mut Writer, provider_id: &str) -> Result<()> {
    // One from before sessions named their provider may be of any that its user has linked.
    sql("UPDATE sessions SET provider_id = $1 WHERE provider_id IS NULL AND first_proof = 'provider'
         AND user_id IN (SELECT user_id FROM linked_accounts WHERE provider_id = $1)")
    .bind(provider_id)
    .execute(tx)
    .await?;
    grants::end(tx, Which::OfProvider(provider_id)).await?;
    let delete = sql("DELETE FROM sessions WHERE provider_id = $1 RETURNING id AS sid, tokens_expire_at");
    let ended: Vec<Revoked> = delete.bind(provider_id).all(tx.read()).await?;
    tx.revoke(ended);
    Ok(())
}

pub(super) async fn end_others_of(tx: &mut Writer, user_id: &str, provider_id: &str, except: &str) -> Result<()> {
    let select = sql("SELECT id FROM sessions WHERE user_id = $1 AND id <> $3
                      AND (provider_id = $2 OR (provider_id IS NULL AND first_proof = 'provider'))");
    for id in select.bind(user_id).bind(provider_id).bind(except).column::<String>(tx.read()).await? {
        sessions::end(tx, user_id, &id).await?;
    }
    Ok(())
}
