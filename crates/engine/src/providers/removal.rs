//! Removing a provider. It is gone at once, and its sessions and links are deleted in batches.

use super::sessions;
use crate::{
    Result,
    db::{Writer, sql},
    jobs::{BATCH, Progress},
};

/// Its name is free for another from now on. Call it in a change of policy.
pub(super) async fn remove(tx: &mut Writer, id: &str) -> Result<()> {
    sql("UPDATE providers SET is_deleted = 1, name = '/' || id WHERE id = $1").bind(id).execute(tx).await?;
    sessions::end_all(tx, id, None).await
}

/// Removes an organization's own, and tells whether rows of any are left to a job.
pub(crate) async fn remove_all_of(tx: &mut Writer, org: &str) -> Result<bool> {
    let select = sql("SELECT id FROM providers WHERE org = $1 AND is_deleted = 0");
    for id in select.bind(org).column::<String>(tx.read()).await? {
        remove(tx, &id).await?;
    }
    Ok(sql("SELECT COUNT(*) FROM providers WHERE org = $1").bind(org).count(tx.read()).await? > 0)
}

/// Deletes a provider's ended sessions, and if it has been removed, its links and itself.
pub(crate) async fn delete_next_rows(tx: &mut Writer, id: &str) -> Result<Progress> {
    let progress = sessions::delete_next(tx, id).await?;
    let links = sql("DELETE FROM linked_accounts WHERE id IN (SELECT id FROM linked_accounts
                     WHERE provider_id = (SELECT id FROM providers WHERE id = $1 AND is_deleted = 1) LIMIT $2)");
    if links.bind(id).bind(BATCH as i64).execute(tx).await? == BATCH as u64 || progress == Progress::MoreLeft {
        return Ok(Progress::MoreLeft);
    }
    sql("DELETE FROM providers WHERE id = $1 AND is_deleted = 1").bind(id).execute(tx).await.map(|_| Progress::Done)
}
