//! Applying the log to what this process holds in memory: cached credentials, sockets and feeds.

use std::{
    collections::BTreeSet,
    sync::{
        Mutex,
        atomic::{AtomicI64, Ordering},
    },
    time::Duration,
};

use tokio::sync::watch;

use super::{EVERYTHING, Ending, LogEntry, holds::Holds, queries};
use crate::{Engine, Result, checks::Cache, clock::Timestamp, locks::lock};

/// A process that has not heard from the log for this long stops trusting its cache.
const TRUSTED_FOR: Duration = Duration::from_secs(1);
/// After this long it also drops its sockets, which it could no longer close for a revocation.
const HELD_FOR: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(crate) struct Follower {
    pub cache: Cache,
    pub(super) holds: Holds,
    /// Every entry up to this number has been applied.
    pub(super) applied: watch::Sender<i64>,
    /// This process's own entries, applied ahead of others that it has not read yet.
    ahead: Mutex<BTreeSet<i64>>,
    /// When the latest look at the log that reached its end began.
    heard_at: AtomicI64,
}

impl Follower {
    /// Applies each entry once, whether it comes from its own commit or from reading the log.
    pub fn apply(&self, entries: &[LogEntry]) {
        if entries.is_empty() {
            return;
        }
        let mut ahead = lock(&self.ahead);
        let mut position = self.position();
        for LogEntry { revoked, .. } in entries.iter().filter(|entry| entry.seq > position && ahead.insert(entry.seq)) {
            // The cache first: see `Engine::hold_token`.
            match revoked.sid.as_str() {
                EVERYTHING => self.cache.clear(),
                sid => self.cache.evict(sid),
            }
            self.holds.end(&revoked.sid, if revoked.not_before.is_some() { Ending::Narrowed } else { Ending::Revoked });
        }
        while ahead.remove(&(position + 1)) {
            position += 1;
        }
        self.applied.send_replace(position);
    }

    /// For when entries were missed: whatever is held has to be checked again.
    fn start_over(&self, position: i64) {
        let mut ahead = lock(&self.ahead);
        ahead.clear();
        self.cache.clear();
        self.holds.end_where(Ending::Interrupted, |_| true);
        self.applied.send_replace(position);
    }

    pub(super) fn position(&self) -> i64 {
        *self.applied.borrow()
    }

    pub fn is_current(&self, now: Timestamp) -> bool {
        self.has_heard_within(TRUSTED_FOR, now)
    }

    /// Either way, since a clock can be set back.
    fn has_heard_within(&self, time: Duration, now: Timestamp) -> bool {
        u128::from(now.millis().abs_diff(self.heard_at.load(Ordering::SeqCst))) < time.as_millis()
    }
}

impl Engine {
    pub(crate) fn follower(&self) -> &Follower {
        &self.db.signals.revocations
    }

    /// A process that has just started holds nothing that earlier entries could end.
    pub(crate) async fn skip_to_end_of_log(&self) -> Result<()> {
        self.follower().start_over(queries::last_number(self.db.read_as_follower()).await?);
        self.follow_revocations().await
    }

    /// Reads the log to its end, and applies what other processes have added.
    pub async fn follow_revocations(&self) -> Result<()> {
        let (follower, began_at) = (self.follower(), self.now());
        let mut position = follower.position();
        let last = queries::last_number(self.db.read_as_follower()).await?;
        // The database has been put back to an earlier state.
        if position > last {
            follower.start_over(last);
        }
        while position < last {
            follower.apply(&queries::read(self.db.read_as_follower(), position + 1..=last, None).await?);
            // The next entry has been swept, during a long outage.
            if follower.position() == position {
                follower.start_over(last);
            }
            position = follower.position();
        }
        follower.heard_at.store(began_at.millis(), Ordering::SeqCst);
        Ok(())
    }

    /// Ends the sockets and feeds whose tokens have expired, or all of them if the log has long been silent.
    pub fn end_lapsed_streams(&self) {
        let (follower, now) = (self.follower(), self.now());
        follower.holds.end_where(Ending::Expired, |expires_at| expires_at.is_some_and(|at| at <= now));
        if !follower.has_heard_within(HELD_FOR, now) {
            self.interrupt_streams();
        }
    }

    /// Ends every socket and feed, in a way that tells its client to come back.
    pub fn interrupt_streams(&self) {
        self.follower().holds.end_where(Ending::Interrupted, |_| true);
    }

    /// How many identified sockets and feeds this process has.
    pub fn open_streams(&self) -> usize {
        self.follower().holds.len()
    }
}
