//! The work that follows from a change of policy, in batches.
//!
//! The change itself ends the access, and its transaction does the first batch, which is nearly always all.
//! What is left is stored, so any process can finish it.

use base::{
    Result,
    ids::{ClientId, GrantId, UserId},
    new_id,
};
use serde::{Deserialize, Serialize};

use super::{narrowing, orgs::Deletion, providers, services};
use crate::{Tx, db::sql, revocations};

/// How many users or grants one transaction deals with.
pub(super) const BATCH: usize = 500;
/// How many services, each of which is a job of its own.
pub(super) const SERVICES_IN_BATCH: usize = 25;

/// `after` is the last id that has been dealt with. Jobs are stored, so no name here is ever changed.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Job {
    NarrowMembers { org: String, after: UserId },
    NarrowAgents { org: String, site_id: Option<String>, after: String },
    NarrowServices { org: String, after: String },
    NarrowGrants { client_id: ClientId, after: GrantId },
    DeleteService { client_id: ClientId },
    DeleteOrganization(Deletion),
    ClearProvider { provider_id: String },
}

#[derive(PartialEq, Eq)]
pub(super) enum Progress {
    Done,
    MoreLeft,
}

impl Progress {
    pub fn after(found: usize, limit: usize) -> Self {
        if found < limit { Self::Done } else { Self::MoreLeft }
    }
}

impl Job {
    /// Call it in a change of policy.
    pub(crate) async fn start(self, tx: &mut Tx) -> Result<()> {
        if tx.revoked.len() >= BATCH {
            self.store(tx).await?;
        } else if self.advance(tx).await? == Progress::Done {
            return Ok(());
        }
        // What a later batch would evict must not be served from a cache until then.
        revocations::forget_all(tx);
        Ok(())
    }

    /// Does the next batch of a stored job, unless another process has taken it.
    pub(crate) async fn resume(tx: &mut Tx, id: &str) -> Result<()> {
        match sql("DELETE FROM jobs WHERE id = $1 RETURNING job").bind(id).value::<String>(tx.read()).await? {
            Some(job) => serde_json::from_str::<Self>(&job)?.advance(tx).await.map(drop),
            None => Ok(()),
        }
    }

    pub(crate) async fn store(&self, tx: &mut Tx) -> Result<()> {
        tx.has_jobs = true;
        let insert = sql("INSERT INTO jobs (id, job) VALUES ($1, $2)");
        insert.bind(&new_id()).bind(&serde_json::to_string(self)?).execute(tx).await.map(drop)
    }

    /// Does one batch. A job that is not done goes to the back of the queue, so that a large one holds up no other.
    async fn advance(mut self, tx: &mut Tx) -> Result<Progress> {
        let progress = match &mut self {
            Self::NarrowMembers { org, after } => narrowing::narrow_next_members(tx, org, after).await?,
            Self::NarrowAgents { org, site_id, after } => {
                narrowing::narrow_next_agents(tx, org, site_id.as_deref(), after).await?
            }
            // Boxed, since these two start jobs of their own.
            Self::NarrowServices { org, after } => Box::pin(narrowing::narrow_next_services(tx, org, after)).await?,
            Self::NarrowGrants { client_id, after } => narrowing::narrow_next_grants(tx, client_id, after).await?,
            Self::DeleteService { client_id } => services::delete_next_service_rows(tx, client_id).await?,
            Self::ClearProvider { provider_id } => providers::delete_next_provider_rows(tx, provider_id).await?,
            Self::DeleteOrganization(deletion) => Box::pin(deletion.delete_next_rows(tx)).await?,
        };
        if progress == Progress::MoreLeft {
            self.store(tx).await?;
        }
        Ok(progress)
    }
}
