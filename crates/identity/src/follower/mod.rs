//! Applying the log to what this process holds in memory: cached credentials, sockets and feeds.

mod subscriptions;

use std::{
    collections::BTreeSet,
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
    },
    time::Duration,
};

use base::{Result, clock::Timestamp};
use parking_lot::Mutex;
use store::{Store, changes::LogEntry, revocations::EVERYTHING};
use tokio::sync::watch;

use crate::cache::{Cache, Principal};
pub use subscriptions::{CloseReason, CloseSignal, Key, Subscription, Subscriptions};

/// A process that has not heard from the log for this long stops trusting its cache.
const TRUSTED_FOR: Duration = Duration::from_secs(1);
/// After this long it also drops its sockets, which it could no longer close for a revocation.
const HELD_FOR: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Follower {
    pub cache: Cache,
    pub(crate) subscriptions: Subscriptions,
    /// Every entry up to this number has been applied.
    pub applied: watch::Sender<i64>,
    /// This process's own entries, applied ahead of others that it has not read yet.
    ahead: Mutex<BTreeSet<i64>>,
    /// When the latest look at the log that reached its end began.
    heard_at: AtomicI64,
}

impl Follower {
    /// Applies each entry once, whether it comes from its own commit or from reading the log.
    pub fn apply(&self, entries: &[LogEntry]) {
        let mut ahead = self.ahead.lock();
        let mut position = self.position();
        for LogEntry { revoked, .. } in entries.iter().filter(|entry| entry.seq > position && ahead.insert(entry.seq)) {
            // The cache first: a stream that subscribes too late for this entry sees that the generation has moved.
            match revoked.sid.as_str() {
                EVERYTHING => self.cache.clear(),
                sid => self.cache.evict(sid),
            }
            self.subscriptions.end(
                &revoked.sid,
                if revoked.not_before.is_some() { CloseReason::Narrowed } else { CloseReason::Revoked },
            );
        }
        while ahead.remove(&(position + 1)) {
            position += 1;
        }
        self.applied.send_replace(position);
    }

    /// For when entries were missed: whatever is held has to be checked again.
    fn start_over(&self, position: i64) {
        let mut ahead = self.ahead.lock();
        ahead.clear();
        self.cache.clear();
        self.subscriptions.end_where(CloseReason::Interrupted, |_| true);
        self.applied.send_replace(position);
    }

    pub fn position(&self) -> i64 {
        *self.applied.borrow()
    }

    pub fn is_current(&self, now: Timestamp) -> bool {
        self.has_heard_within(TRUSTED_FOR, now)
    }

    /// Either way, since a clock can be set back.
    fn has_heard_within(&self, time: Duration, now: Timestamp) -> bool {
        u128::from(now.millis().abs_diff(self.heard_at.load(Ordering::SeqCst))) < time.as_millis()
    }

    /// Has `close_signal` ended with the credential, until what this gives is dropped.
    pub fn subscribe(self: &Arc<Self>, credential: &Principal, close_signal: &Arc<CloseSignal>) -> Subscription {
        let key = self.subscriptions.add(&credential.sid, credential.expires_at, close_signal);
        Subscription { follower: Arc::clone(self), key }
    }

    /// Tells how far the log has been applied, and wakes whoever waits for more.
    pub fn watch(&self) -> watch::Receiver<i64> {
        self.applied.subscribe()
    }

    /// A process that has just started holds nothing that earlier entries could end.
    pub(crate) async fn skip_to_end(&self, store: &Store) -> Result<()> {
        self.start_over(store::revocations::last_number(store.read_as_follower()).await?);
        self.follow(store).await
    }

    /// Reads the log to its end, and applies what other processes have added.
    pub async fn follow(&self, store: &Store) -> Result<()> {
        let began_at = store.now();
        let mut position = self.position();
        let last = store::revocations::last_number(store.read_as_follower()).await?;
        // The database has been put back to an earlier state.
        if position > last {
            self.start_over(last);
        }
        while position < last {
            self.apply(&store::revocations::read(store.read_as_follower(), position + 1..=last, None).await?);
            // The next entry has been swept, during a long outage.
            if self.position() == position {
                self.start_over(last);
            }
            position = self.position();
        }
        self.heard_at.store(began_at.millis(), Ordering::SeqCst);
        Ok(())
    }

    /// Ends the sockets and feeds whose tokens have expired, or all of them if the log has long been silent.
    pub fn end_lapsed(&self, now: Timestamp) {
        self.subscriptions.end_where(CloseReason::Expired, |expires_at| expires_at.is_some_and(|at| at <= now));
        if !self.has_heard_within(HELD_FOR, now) {
            self.interrupt();
        }
    }

    /// Ends every socket and feed, in a way that tells its client to come back.
    pub fn interrupt(&self) {
        self.subscriptions.end_where(CloseReason::Interrupted, |_| true);
    }

    /// How many identified sockets and feeds this process has.
    pub fn open_streams(&self) -> usize {
        self.subscriptions.len()
    }
}
