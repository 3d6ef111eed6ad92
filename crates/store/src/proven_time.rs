//! How late it is known to be. A start long after that is a long stop or a fast clock, and nothing here can tell which.
//!
//! Such a time proves itself by standing through a day of serving, which may be spread over many starts.
//! Only the sweep moves the record, so a command that runs under a wrong clock vouches for nothing.

use std::{sync::Arc, time::Duration};

use base::{
    Result,
    clock::{MIN_STEP, STEP_PROVEN_AFTER, Timestamp},
};
use parking_lot::Mutex;

use crate::{Lock, Reader, Store, db::sql};

/// While this process doubts its clock: the time up to which its serving has been counted.
#[derive(Default)]
pub struct Doubt(Mutex<Option<Timestamp>>);

#[derive(macros::FromRow)]
struct Record {
    proven_time: Timestamp,
    /// When the first start that is still in doubt said it was.
    doubted_from: Option<Timestamp>,
    /// Milliseconds of serving since then, counted up to `doubted_until`.
    doubted_for: i64,
    doubted_until: Option<Timestamp>,
}

impl Record {
    fn proven(time: Timestamp) -> Self {
        Self { proven_time: time, doubted_from: None, doubted_for: 0, doubted_until: None }
    }

    async fn read(db: Reader<'_>, now: Timestamp) -> Result<Self> {
        let select = sql("SELECT proven_time, doubted_from, doubted_for, doubted_until FROM instance
                          WHERE proven_time IS NOT NULL");
        Ok(select.optional(db).await?.unwrap_or(Self::proven(now)))
    }

    fn is_far_behind(&self, now: Timestamp) -> bool {
        now.since(self.proven_time) >= MIN_STEP
    }

    fn after_serving(&self, since: Timestamp, now: Timestamp) -> Self {
        let (from, before) = match self.doubted_from {
            Some(from) if from <= now => (from, Duration::from_millis(self.doubted_for.unsigned_abs())),
            _ => (since.min(now), Duration::ZERO),
        };
        // Replicas that serve through the same minute count it once.
        let served = before + now.since(self.doubted_until.filter(|until| *until <= now).unwrap_or(since).max(since));
        if served >= STEP_PROVEN_AFTER {
            // Not `now`: a later start may have jumped again, and has not stood for a day.
            return Self::proven(now.min(from + served));
        }
        let doubted_for = served.as_millis().try_into().unwrap_or_default();
        Self { proven_time: self.proven_time, doubted_from: Some(from), doubted_for, doubted_until: Some(now) }
    }
}

impl Doubt {
    pub async fn compare_clock_with_record(&self, store: &Arc<Store>) -> Result<()> {
        let mut tx = store.write().await?;
        let now = tx.now;
        sql("UPDATE instance SET proven_time = $1 WHERE proven_time IS NULL").bind(now).execute(&mut tx).await?;
        let record = Record::read(tx.read(), now).await?;
        *self.0.lock() = record.is_far_behind(now).then_some(now);
        tx.commit_rows().await
    }

    /// Moves the record on, and gives the time by which rows may now be deleted, if there is one.
    pub(crate) async fn prove_time(&self, store: &Arc<Store>) -> Result<Option<Timestamp>> {
        let mut tx = store.write().await?;
        if store.clock.last_step().is_some() {
            return Ok(None);
        }
        tx.lock(Lock::ProvenTime).await?;
        let (now, counted_to) = (tx.now, *self.0.lock());
        let before = Record::read(tx.read(), now).await?;
        let after = match counted_to {
            Some(since) if before.is_far_behind(now) => before.after_serving(since, now),
            _ => Record::proven(now),
        };
        sql("UPDATE instance SET proven_time = $1, doubted_from = $2, doubted_for = $3, doubted_until = $4")
            .bind(after.proven_time)
            .bind(after.doubted_from)
            .bind(after.doubted_for)
            .bind(after.doubted_until)
            .execute(&mut tx)
            .await?;
        tx.commit_rows().await?;
        *self.0.lock() = after.is_far_behind(now).then_some(now);
        Ok(after.doubted_from.is_none().then_some(after.proven_time))
    }

    pub fn is_raised(&self) -> bool {
        self.0.lock().is_some()
    }

    /// The last time that the instance is sure of, while that is far behind its clock.
    pub async fn last_sure_time(&self, store: &Store) -> Result<Option<Timestamp>> {
        if !self.is_raised() {
            return Ok(None);
        }
        let now = store.now();
        let record = Record::read(store.read(), now).await?;
        Ok(record.is_far_behind(now).then_some(record.proven_time))
    }
}
