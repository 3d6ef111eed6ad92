//! Ending the sessions that a provider has let in, and deleting it. Its rows go in batches.

use base::{
    Result,
    ids::{SessionId, UserId},
};

use super::{
    jobs::{BATCH, Job, Progress},
    sessions,
};
use crate::{Tx, db::sql};

/// Its name is free for another from now on. Call it in a change of policy.
pub async fn delete_provider(tx: &mut Tx, id: &str) -> Result<()> {
    sql("UPDATE providers SET is_deleted = 1, name = '/' || id WHERE id = $1").bind(id).execute(tx).await?;
    end_provider_sessions(tx, id, None).await
}

/// Removes an organization's own, and tells whether rows of any are left to a job.
pub(super) async fn delete_providers_of(tx: &mut Tx, org: &str) -> Result<bool> {
    let select = sql("SELECT id FROM providers WHERE org = $1 AND is_deleted = 0");
    for id in select.bind(org).column::<String>(tx.read()).await? {
        delete_provider(tx, &id).await?;
    }
    Ok(sql("SELECT COUNT(*) FROM providers WHERE org = $1").bind(org).count(tx.read()).await? > 0)
}

/// Deletes a provider's ended sessions, and if it has been removed, its links and itself.
pub(super) async fn delete_next_provider_rows(tx: &mut Tx, id: &str) -> Result<Progress> {
    let progress = delete_next_sessions(tx, id).await?;
    let links = sql("DELETE FROM linked_accounts WHERE id IN (SELECT id FROM linked_accounts
                     WHERE provider_id = (SELECT id FROM providers WHERE id = $1 AND is_deleted = 1) LIMIT $2)");
    if links.bind(id).bind(BATCH as i64).execute(tx).await? == BATCH as u64 || progress == Progress::MoreLeft {
        return Ok(Progress::MoreLeft);
    }
    sql("DELETE FROM providers WHERE id = $1 AND is_deleted = 1").bind(id).execute(tx).await.map(|_| Progress::Done)
}

/// Call it in a change of policy.
pub(super) async fn end_provider_sessions(tx: &mut Tx, provider_id: &str, except: Option<&SessionId>) -> Result<()> {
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
async fn delete_next_sessions(tx: &mut Tx, provider_id: &str) -> Result<Progress> {
    let select = sql("SELECT id FROM sessions WHERE provider_id = $1
                      AND provider_generation < (SELECT generation FROM providers WHERE id = $1) LIMIT $2");
    let ids: Vec<SessionId> = select.bind(provider_id).bind(BATCH as i64).column(tx.read()).await?;
    sessions::end_sessions(tx, &ids).await?;
    Ok(Progress::after(ids.len(), BATCH))
}

pub async fn end_other_sessions_by_provider(
    tx: &mut Tx,
    user_id: &UserId,
    provider_id: &str,
    except: &SessionId,
) -> Result<()> {
    let select = sql("SELECT id FROM sessions WHERE user_id = $1 AND id <> $3
                      AND (provider_id = $2 OR (provider_id IS NULL AND first_proof = 'provider'))");
    for id in select.bind(user_id).bind(provider_id).bind(except).column::<SessionId>(tx.read()).await? {
        sessions::end_session(tx, user_id, &id).await?;
    }
    Ok(())
}
