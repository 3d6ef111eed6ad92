//! Writing a plan's new users, a batch at a time.

use std::time::{Duration, Instant};

use base::{Result, request::RequestInfo};
use identity::Core;
use rules::roles::Role;
use store::{
    Actor, Operator,
    audit::{Action, Event},
    import::ImportedUser,
};

use super::plan::{Plan, Summary};

/// Few enough that sign-ins do not wait long for their turn to write.
const USERS_PER_TRANSACTION: usize = 1000;
/// SQLite has no queue between processes. One that waits looks again every 25 ms at first, and later every 100.
const MIN_PAUSE: Duration = Duration::from_millis(30);
const MAX_PAUSE: Duration = Duration::from_millis(120);

impl Plan {
    pub(super) fn batches(&self) -> std::slice::Chunks<'_, ImportedUser> {
        self.new.chunks(USERS_PER_TRANSACTION)
    }
}

/// `progress` is told how many have been written.
pub async fn users(
    core: &Core,
    operator: &Operator,
    plan: &Plan,
    skip_invalid: bool,
    mut progress: impl FnMut(u64),
) -> Result<Summary> {
    plan.check(skip_invalid)?;
    let (mut summary, event) = (plan.summary(), Action::ImportUsers.from(&RequestInfo::default()));
    for (index, batch) in plan.batches().enumerate() {
        import_batch(core, &operator.actor(), plan, batch, &event, &mut summary).await?;
        progress((index * USERS_PER_TRANSACTION + batch.len()) as u64);
    }
    Ok(summary)
}

/// After a full batch, it leaves the database to others for long enough that whoever was waiting gets in.
pub(super) async fn import_batch(
    core: &Core,
    actor: &Actor,
    plan: &Plan,
    batch: &[ImportedUser],
    event: &Event,
    summary: &mut Summary,
) -> Result<()> {
    let mut tx = core.begin(actor).await?;
    let began = Instant::now();
    let added = store::import::insert(&core.key, &mut tx, &plan.org, batch).await?;
    for (id, _) in added.iter().filter(|(_, user)| user.role == Role::Owner) {
        tx.audit(&event.clone().doing(Action::GrantOwner).target(id)).await?;
    }
    let added = added.len() as u64;
    store::instance::claim(&mut tx).await?;
    tx.commit(event.clone().org(&plan.org).detail(format!("{added} users from {}", plan.format))).await?;
    // The others have got an account since the plan was made.
    let overtaken = batch.len() as u64 - added;
    (summary.new, summary.existing) = (summary.new - overtaken, summary.existing + overtaken);
    if batch.len() == USERS_PER_TRANSACTION {
        tokio::time::sleep(began.elapsed().clamp(MIN_PAUSE, MAX_PAUSE)).await;
    }
    Ok(())
}
