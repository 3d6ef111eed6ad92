//! Committing: the audit entry, the cascade and the revocation log go with every change.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use base::{Error, Refusal, Result};
use futures_util::future::BoxFuture;

use crate::{
    Actor, LockMode, Store, Tx,
    audit::{self, Event},
    cascade::{self, Job},
    jobs::Queue,
    revocations::{self, TIME_TO_COMMIT},
};

/// After this a request is answered, and the rest of its jobs are done in the background.
const TIME_IN_REQUEST: Duration = Duration::from_secs(6);

/// Why a transaction commits without an entry in the audit log.
#[derive(Clone, Copy)]
pub enum Housekeeping {
    /// Issues tokens on a sign-in or a grant that has its own entry.
    IssueTokens,
    /// Ties a cookie or a bearer token to a session, or moves a browser's services to its new one.
    CarrySession,
    /// Spends a code or a proof, so that it works only once.
    SpendOnce,
    /// Stores or polls a machine's or a device's request, which gives no access until someone approves it.
    AwaitApproval,
    /// Keeps or drops something unfinished, for one session.
    Draft,
    CountAttempt,
    /// Settles a mail or a back-channel logout.
    Delivery,
    /// Notes who is online, or relays a message between replicas.
    Presence,
    /// What a server notes as it starts: its first signing key, and its address.
    Start,
}

/// What a commit must be given: an [`Event`], or a reason for having none.
pub trait Reason {
    fn into_event(self) -> Option<Event>;
}

impl Reason for Event {
    fn into_event(self) -> Option<Event> {
        Some(self)
    }
}

impl Reason for Housekeeping {
    fn into_event(self) -> Option<Event> {
        None
    }
}

impl Tx {
    /// Commits the transaction with its audit entry, and with the revocations that follow from its changes.
    pub fn commit(self, reason: impl Reason) -> BoxFuture<'static, Result<()>> {
        commit(self, reason.into_event())
    }

    /// For a change that may turn out to be none. Without an event, it rolls back.
    pub async fn commit_if_any(mut self, events: impl IntoIterator<Item = Event>) -> Result<()> {
        let mut events: Vec<Event> = events.into_iter().collect();
        let Some(last) = events.pop() else { return Ok(()) };
        for event in &events {
            self.audit(event).await?;
        }
        self.commit(last).await
    }

    /// Records a refusal and commits what has been counted or spent, then gives the error to return.
    pub async fn refuse(mut self, event: &Event, refusal: Refusal) -> Error {
        let recorded = async {
            audit::insert(&mut self, event, Some(&refusal)).await?;
            commit(self, None).await
        };
        recorded.await.err().unwrap_or(refusal.into())
    }
}

/// Boxed, so that it is compiled once, and no caller's future carries its size.
fn commit(mut tx: Tx, event: Option<Event>) -> BoxFuture<'static, Result<()>> {
    Box::pin(async move {
        // First, since an entry takes its organization from a membership that the cascade may delete.
        if let Some(event) = &event {
            tx.audit(event).await?;
        }
        cascade::run(&mut tx).await?;
        if tx.policy == LockMode::Exclusive { commit_policy(tx).await } else { publish(tx).await }
    })
}

/// Appends to the revocation log, commits, and tells the rest of this process.
async fn publish(mut tx: Tx) -> Result<()> {
    let revoked = std::mem::take(&mut tx.revoked);
    let entries = revocations::append(&mut tx, revoked).await?;
    let (store, has_mail) = (Arc::clone(&tx.store), tx.has_mail);
    tx.commit_rows().await?;
    if !entries.is_empty() {
        (store.on_commit)(&entries);
        store.signals.revoked.notify_one();
    }
    if has_mail {
        store.signals.mail_queued.notify_one();
    }
    Ok(())
}

/// Commits a change of policy, and then does the work that it has left.
async fn commit_policy(tx: Tx) -> Result<()> {
    let narrowed: Vec<_> = tx.revoked.iter().filter(|entry| entry.not_before.is_some()).cloned().collect();
    let (store, has_jobs) = (Arc::clone(&tx.store), tx.has_jobs);
    let (began, dated_at) = (Instant::now(), store.now());
    publish(tx).await?;
    let rest = async {
        // Machines get tokens without a transaction, so from the old state until the commit.
        if store.now().since(dated_at) >= TIME_TO_COMMIT && !narrowed.is_empty() {
            let mut tx = store.write().await?;
            tx.revoke(narrowed);
            publish(tx).await?;
        }
        while has_jobs && began.elapsed() < TIME_IN_REQUEST && store.run_next_job().await? {}
        Result::<()>::Ok(())
    };
    // The change has been made, so this is no failure of the request.
    if let Err(error) = rest.await {
        tracing::warn!(%error, "what follows from a change is left to the background");
    }
    Ok(())
}

impl Store {
    /// Does one batch of what a change of policy has left, and tells whether there was one.
    pub async fn run_next_job(self: &Arc<Self>) -> Result<bool> {
        let Some(id) = &Queue::Cascades.next_due(self).await? else { return Ok(false) };
        let (mut tx, began) = (self.begin_policy_change(&Actor::Server).await?, Instant::now());
        let batch = async move {
            Job::resume(&mut tx, id).await?;
            cascade::run(&mut tx).await?;
            publish(tx).await
        };
        if let Err(error) = batch.await {
            let mut tx = self.write().await?;
            Queue::Cascades.retry(&mut tx, id, 1).await?;
            return tx.commit_rows().await.and(Err(error));
        }
        self.let_others_write(began.elapsed()).await;
        Ok(true)
    }
}
