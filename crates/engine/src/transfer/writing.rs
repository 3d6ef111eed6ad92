//! Writing a plan's new users, a batch at a time.

use std::time::{Duration, Instant};

use rules::roles::Role;

use super::{Arrival, Plan, Summary, queries};
use crate::{
    Engine, Result,
    access::Client,
    audit::{Action, Entry},
    authority::Authority,
    instance,
};

/// Few enough that sign-ins do not wait long for their turn to write.
const USERS_PER_TRANSACTION: usize = 1000;
/// SQLite has no queue between processes. One that waits looks again every 25 ms at first, and later every 100.
const SHORTEST_PAUSE: Duration = Duration::from_millis(30);
const LONGEST_PAUSE: Duration = Duration::from_millis(120);

impl Plan {
    pub(super) fn batches(&self) -> std::slice::Chunks<'_, Arrival> {
        self.new.chunks(USERS_PER_TRANSACTION)
    }
}

impl Engine {
    /// On the operator's word. `progress` is told how many have been written.
    pub async fn import_users(
        &self,
        plan: &Plan,
        skip_invalid: bool,
        mut progress: impl FnMut(u64),
    ) -> Result<Summary> {
        plan.check(skip_invalid)?;
        let (mut summary, entry) = (plan.summary(), Action::ImportUsers.from(&Client::default()));
        for (index, batch) in plan.batches().enumerate() {
            self.import_batch(&Authority::Operator, plan, batch, &entry, &mut summary).await?;
            progress((index * USERS_PER_TRANSACTION + batch.len()) as u64);
        }
        Ok(summary)
    }

    /// After a full batch, it leaves the database to others for long enough that whoever was waiting gets in.
    pub(super) async fn import_batch(
        &self,
        authority: &Authority,
        plan: &Plan,
        batch: &[Arrival],
        entry: &Entry,
        summary: &mut Summary,
    ) -> Result<()> {
        let mut tx = self.write_as(authority).await?;
        let began = Instant::now();
        let added = queries::insert(self, &mut tx, &plan.org, batch).await?;
        for (id, _) in added.iter().filter(|(_, user)| user.role == Role::Owner) {
            tx.audit(&entry.clone().doing(Action::GrantOwner).target(id)).await?;
        }
        let added = added.len() as u64;
        instance::claim(&mut tx).await?;
        tx.commit_as(entry.clone().org(&plan.org).detail(format!("{added} users from {}", plan.format))).await?;
        // The others have got an account since the plan was made.
        let overtaken = batch.len() as u64 - added;
        (summary.new, summary.existing) = (summary.new - overtaken, summary.existing + overtaken);
        if batch.len() == USERS_PER_TRANSACTION {
            tokio::time::sleep(began.elapsed().clamp(SHORTEST_PAUSE, LONGEST_PAUSE)).await;
        }
        Ok(())
    }
}
