//! The sessions that a provider has let in. They end with it.

use crate::{
    Result,
    db::{Writer, sql},
    jobs::{BATCH, Job, Progress},
    sessions,
};

pub(crate) async fn note_session(tx: &mut Writer, session_id: &str, provider_id: &str) -> Result<()> {
    let update = sql("UPDATE sessions SET provider_id = $2,
                      provider_generation = (SELECT generation FROM providers WHERE id = $2) WHERE id = $1");
    update.bind(session_id).bind(provider_id).execute(tx).await.map(drop)
}

/// A session that another has approved rests on the same provider, if on any.
pub(crate) async fn inherit_provider(tx: &mut Writer, session_id: &str, approver_id: &str) -> Result<()> {
    let update = sql("UPDATE sessions SET (provider_id, provider_generation) =
             (SELECT provider_id, provider_generation FROM sessions WHERE id = $2) WHERE id = $1");
    update.bind(session_id).bind(approver_id).execute(tx).await.map(drop)
}

/// Call it in a change of policy, and end that with `commit_policy`.
pub(super) async fn end_all(tx: &mut Writer, provider_id: &str, except: Option<&str>) -> Result<()> {
    // One from before sessions named their provider may be of any that its user has linked.
    sql("UPDATE sessions SET provider_id = $1 WHERE provider_id IS NULL AND first_proof = 'provider'
         AND user_id IN (SELECT user_id FROM linked_accounts WHERE provider_id = $1)")
    .bind(provider_id)
    .execute(tx)
    .await?;
    sql("UPDATE providers SET generation = generation + 1 WHERE id = $1").bind(provider_id).execute(tx).await?;
    let spare =
        sql("UPDATE sessions SET provider_generation = provider_generation + 1 WHERE id = $2 AND provider_id = $1");
    spare.bind(provider_id).bind(except).execute(tx).await?;
    Job::ClearProvider { provider_id: provider_id.to_owned() }.start(tx).await
}

/// Deletes a batch of those that have ended, so that services hear of it.
pub(super) async fn delete_next(tx: &mut Writer, provider_id: &str) -> Result<Progress> {
    let select = sql("SELECT id FROM sessions WHERE provider_id = $1
                      AND provider_generation < (SELECT generation FROM providers WHERE id = $1) LIMIT $2");
    let ids: Vec<String> = select.bind(provider_id).bind(BATCH as i64).column(tx.read()).await?;
    sessions::end_among(tx, &ids).await?;
    Ok(Progress::after(ids.len(), BATCH))
}

pub(super) async fn end_others_of(tx: &mut Writer, user_id: &str, provider_id: &str, except: &str) -> Result<()> {
    let select = sql("SELECT id FROM sessions WHERE user_id = $1 AND id <> $3
                      AND (provider_id = $2 OR (provider_id IS NULL AND first_proof = 'provider'))");
    for id in select.bind(user_id).bind(provider_id).bind(except).column::<String>(tx.read()).await? {
        sessions::end(tx, user_id, &id).await?;
    }
    Ok(())
}
