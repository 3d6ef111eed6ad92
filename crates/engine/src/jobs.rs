//! The work that follows from a change of policy, in batches.
//!
//! The change itself ends the access, and its transaction does the first batch, which is nearly always all.
//! What is left is stored, so any process can finish it.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::{
    Engine, Result,
    authority::Authority,
    db::{Writer, sql},
    new_id, orgs, providers, revocations, services,
};

/// How many users or grants one transaction deals with.
pub(crate) const BATCH: usize = 500;
/// How many services, each of which is a job of its own.
pub(crate) const SERVICES_IN_BATCH: usize = 25;
/// A job that has failed lets the others pass for this long.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(15);
/// After this a request is answered, and the rest is done in the background.
const TIME_IN_REQUEST: Duration = Duration::from_secs(6);

/// `after` is the last id that has been dealt with. Jobs are stored, so no name here is ever changed.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Job {
    NarrowMembers { org: String, after: String },
    NarrowAgents { org: String, site_id: Option<String>, after: String },
    NarrowServices { org: String, after: String },
    NarrowGrants { client_id: String, after: String },
    DeleteService { client_id: String },
    DeleteOrganization(orgs::Deletion),
    ClearProvider { provider_id: String },
}

#[derive(PartialEq, Eq)]
pub(crate) enum Progress {
    Done,
    MoreLeft,
}

impl Progress {
    pub fn after(found: usize, limit: usize) -> Self {
        if found < limit { Self::Done } else { Self::MoreLeft }
    }
}

impl Job {
    /// Call it in a change of policy, and end that with [`Engine::commit_policy`].
    pub async fn start(self, tx: &mut Writer) -> Result<()> {
        if tx.revocations() >= BATCH {
            self.store(tx).await?;
        } else if self.advance(tx).await? == Progress::Done {
            return Ok(());
        }
        // What a later batch would evict must not be served from a cache until then.
        revocations::forget_all(tx);
        Ok(())
    }

    async fn store(&self, tx: &mut Writer) -> Result<()> {
        let insert = sql("INSERT INTO jobs (id, job) VALUES ($1, $2)");
        insert.bind(&new_id()).bind(&serde_json::to_string(self)?).execute(tx).await.map(drop)
    }

    /// Does one batch. A job that is not done goes to the back of the queue, so that a large one holds up no other.
    async fn advance(mut self, tx: &mut Writer) -> Result<Progress> {
        let progress = match &mut self {
            Self::NarrowMembers { org, after } => revocations::narrow_next_members(tx, org, after).await?,
            Self::NarrowAgents { org, site_id, after } => {
                revocations::narrow_next_agents(tx, org, site_id.as_deref(), after).await?
            }
            // Boxed, since these two start jobs of their own.
            Self::NarrowServices { org, after } => Box::pin(revocations::narrow_next_services(tx, org, after)).await?,
            Self::NarrowGrants { client_id, after } => revocations::narrow_next_grants(tx, client_id, after).await?,
            Self::DeleteService { client_id } => services::delete_next_rows(tx, client_id).await?,
            Self::ClearProvider { provider_id } => providers::delete_next_rows(tx, provider_id).await?,
            Self::DeleteOrganization(deletion) => Box::pin(deletion.delete_next_rows(tx)).await?,
        };
        if progress == Progress::MoreLeft {
            self.store(tx).await?;
        }
        Ok(progress)
    }
}

impl Engine {
    /// Commits a change of policy, and then does the work that it has left.
    pub(crate) async fn commit_policy(&self, tx: Writer) -> Result<()> {
        let (narrowed, began, dated_at) = (tx.narrowed(), Instant::now(), self.now());
        tx.commit().await?;
        let rest = async {
            // Machines get tokens without a transaction, so from the old state until the commit.
            if self.now().since(dated_at) >= revocations::TIME_TO_COMMIT && !narrowed.is_empty() {
                let mut tx = self.write().await?;
                tx.revoke(narrowed);
                tx.commit().await?;
            }
            while began.elapsed() < TIME_IN_REQUEST && self.run_next_job().await? {}
            Result::<()>::Ok(())
        };
        // The change has been made, so this is no failure of the request.
        if let Err(error) = rest.await {
            tracing::warn!(%error, "what follows from a change is left to the background");
        }
        Ok(())
    }

    /// Finishes what requests and commands have left.
    pub async fn run_jobs(&self) -> Result<()> {
        while self.run_next_job().await? {}
        Ok(())
    }

    /// Does one batch, and tells whether there was one.
    async fn run_next_job(&self) -> Result<bool> {
        let next = sql("SELECT id FROM jobs WHERE due_at <= $1 ORDER BY id LIMIT 1").bind(self.now());
        let Some(id) = next.value::<String>(self.read()).await? else { return Ok(false) };
        let (mut tx, began) = (self.change_policy(&Authority::Operator).await?, Instant::now());
        let id = &id;
        let batch = async move {
            // Another process may have taken it.
            if let Some(job) =
                sql("DELETE FROM jobs WHERE id = $1 RETURNING job").bind(id).value::<String>(tx.read()).await?
            {
                serde_json::from_str::<Job>(&job)?.advance(&mut tx).await?;
            }
            tx.commit().await
        };
        if let Err(error) = batch.await {
            let mut tx = self.write().await?;
            let postpone = sql("UPDATE jobs SET due_at = $2 WHERE id = $1");
            postpone.bind(id).bind(tx.now + PAUSE_AFTER_FAILURE).execute(&mut tx).await?;
            return tx.commit().await.and(Err(error));
        }
        self.db.let_others_write(began.elapsed()).await;
        Ok(true)
    }
}
