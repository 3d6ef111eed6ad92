//! A write transaction.

use std::sync::Arc;

use base::{Result, clock::Timestamp};
use sqlx::{Any, Transaction};

use super::{
    Dialect, Reader, Store,
    deadline::Deadline,
    locks::{Lock, LockMode},
    statement::sql,
};
use crate::changes::{Change, Revoked};

/// A write transaction. Dropping it rolls back.
pub struct Tx {
    pub(super) transaction: Transaction<'static, Any>,
    pub(super) dialect: Dialect,
    pub(super) deadline: Deadline,
    /// When the transaction began. Everything in it happens at this time.
    pub now: Timestamp,
    pub(super) began: std::time::Instant,
    /// How it holds [`Lock::Policy`].
    pub(crate) policy: LockMode,
    /// The rank and the name of each lock that it holds.
    pub(super) locks: Vec<(usize, String)>,
    pub(crate) changes: Vec<Change>,
    pub(crate) revoked: Vec<Revoked>,
    pub(crate) has_mail: bool,
    pub(crate) has_jobs: bool,
    pub(crate) store: Arc<Store>,
}

impl Tx {
    pub fn read(&mut self) -> Reader<'_> {
        Reader::Transaction(&mut self.transaction, self.deadline)
    }

    /// The time by now, after whatever the transaction has waited for.
    pub(crate) fn latest(&self) -> Timestamp {
        self.now + self.began.elapsed()
    }

    /// Takes turns with other transactions that take the same lock. SQLite's one writer always does.
    pub async fn lock(&mut self, lock: Lock<'_>) -> Result<()> {
        self.lock_as(lock, LockMode::Exclusive).await
    }

    pub(super) async fn lock_as(&mut self, lock: Lock<'_>, mode: LockMode) -> Result<()> {
        let (rank, name) = (lock.rank(), lock.name());
        // A change of policy runs alone, and needs no other lock.
        let is_alone = self.policy == LockMode::Exclusive && !self.locks.is_empty();
        if is_alone || self.locks.iter().any(|(_, held)| *held == name) {
            return Ok(());
        }
        debug_assert!(self.locks.iter().all(|(held, _)| *held <= rank), "{lock:?} is taken after {:?}", self.locks);
        if self.dialect == Dialect::Postgres {
            let take = sql(match mode {
                LockMode::Shared => "SELECT 1 FROM pg_advisory_xact_lock_shared(hashtextextended($1, 0))",
                LockMode::Exclusive => "SELECT 1 FROM pg_advisory_xact_lock(hashtextextended($1, 0))",
            });
            take.bind(&name).execute(self).await?;
        }
        self.locks.push((rank, name));
        Ok(())
    }

    /// The ending of a `SELECT` whose rows are about to be changed by background work, which
    /// must not wait for a request's rows while holding others that the request wants.
    pub(crate) fn skip_locked(&self) -> &'static str {
        match self.dialect {
            Dialect::Sqlite => "",
            Dialect::Postgres => "FOR UPDATE SKIP LOCKED",
        }
    }

    /// The function that gives the place of its second text in its first.
    pub(crate) fn position_function(&self) -> &'static str {
        match self.dialect {
            Dialect::Sqlite => "INSTR",
            Dialect::Postgres => "STRPOS",
        }
    }

    /// Adds to the revocation log when the transaction commits.
    pub(crate) fn revoke(&mut self, revoked: impl IntoIterator<Item = Revoked>) {
        self.revoked.extend(revoked);
    }

    /// Has `cascade` act on the change when the transaction commits.
    pub(crate) fn record(&mut self, change: Change) {
        if !self.changes.contains(&change) {
            self.changes.push(change);
        }
    }

    pub fn has_revoked(&self) -> bool {
        !self.revoked.is_empty()
    }

    /// Wakes other processes when the transaction commits.
    pub(crate) async fn announce(&mut self) -> Result<()> {
        if self.dialect == Dialect::Postgres {
            sql("NOTIFY doorward").execute(self).await?;
        }
        Ok(())
    }

    /// The database's own commit. Whatever changes access goes through [`Self::commit`].
    pub(crate) async fn commit_rows(self) -> Result<()> {
        debug_assert!(self.changes.is_empty() && self.revoked.is_empty());
        Ok(self.deadline.wait_for(self.transaction.commit()).await?)
    }
}
