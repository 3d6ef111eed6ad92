//! How late it is known to be. A start long after that is a long stop or a fast clock, and nothing here can tell which.
//!
//! Such a time proves itself by standing through a day of serving, which may be spread over many starts.
//! Only the sweep moves the record, so a command that runs under a wrong clock vouches for nothing.

use std::{sync::Mutex, time::Duration};

use crate::{
    Engine, Result,
    clock::{LEAST_STEP, STEP_PROVEN_AFTER, Timestamp},
    db::{Reader, sql},
    locks::lock,
};

/// While this process doubts its clock: the time up to which its serving has been counted.
#[derive(Default)]
pub(crate) struct Doubt(Mutex<Option<Timestamp>>);

#[derive(sqlx::FromRow)]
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
        now.since(self.proven_time) >= LEAST_STEP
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

impl Engine {
    pub(crate) async fn compare_clock_with_record(&self) -> Result<()> {
        let mut tx = self.write().await?;
        let now = tx.now;
        sql("UPDATE instance SET proven_time = $1 WHERE proven_time IS NULL").bind(now).execute(&mut tx).await?;
        let record = Record::read(tx.read(), now).await?;
        *lock(&self.doubt.0) = record.is_far_behind(now).then_some(now);
        tx.commit().await
    }

    /// Moves the record on, and gives the time by which rows may now be deleted, if there is one.
    pub(crate) async fn prove_time(&self) -> Result<Option<Timestamp>> {
        let mut tx = self.write().await?;
        if self.clock.last_step().is_some() {
            return Ok(None);
        }
        tx.lock("proven time").await?;
        let (now, counted_to) = (tx.now, *lock(&self.doubt.0));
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
        tx.commit().await?;
        *lock(&self.doubt.0) = after.is_far_behind(now).then_some(now);
        Ok(after.doubted_from.is_none().then_some(after.proven_time))
    }

    /// Whether the time has yet to prove itself, after a start or a jump.
    pub fn doubts_clock(&self) -> bool {
        lock(&self.doubt.0).is_some() || self.clock.last_step().is_some()
    }

    pub async fn warn_of_doubted_time(&self) -> Result<Option<String>> {
        if lock(&self.doubt.0).is_none() {
            return Ok(None);
        }
        let now = self.now();
        let record = Record::read(self.read(), now).await?;
        Ok(record.is_far_behind(now).then(|| {
            format!(
                "The clock says {now}, but the last time that this instance is sure of is {}. If the clock is wrong, \
                 correct it and restart. Nothing expired is deleted until the server has run for a day by it.",
                record.proven_time
            )
        }))
    }
}
