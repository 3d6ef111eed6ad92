//! Sockets and feeds, which are checked once and must then end with their credential.

use std::{
    collections::BTreeMap,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicU64, Ordering},
    },
};

use base::clock::Timestamp;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::Follower;

/// Why a socket or a feed must end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CloseReason {
    Revoked,
    /// A role changed, or the organization was suspended.
    Narrowed,
    Expired,
    /// The same client has identified on another socket.
    Replaced,
    /// The client has stopped reading.
    Overflowed,
    /// The server is stopping, or cannot tell what has been revoked.
    Interrupted,
}

/// Tells one stream that it must end. The first reason stands.
#[derive(Default)]
pub struct CloseSignal {
    reason: OnceLock<CloseReason>,
    cut: Notify,
}

impl CloseSignal {
    pub fn end(&self, reason: CloseReason) {
        let _ = self.reason.set(reason);
        self.cut.notify_one();
    }

    pub async fn ended(&self) -> CloseReason {
        loop {
            match self.reason.get() {
                Some(reason) => return *reason,
                None => self.cut.notified().await,
            }
        }
    }
}

/// A `sid`, and a number that tells its streams apart.
pub type Key = (String, u64);

struct Subscriber {
    close_signal: Arc<CloseSignal>,
    expires_at: Option<Timestamp>,
}

#[derive(Default)]
pub struct Subscriptions {
    subscribers: Mutex<BTreeMap<Key, Subscriber>>,
    next_number: AtomicU64,
}

impl Subscriptions {
    pub fn add(&self, sid: &str, expires_at: Option<Timestamp>, close_signal: &Arc<CloseSignal>) -> Key {
        let key = (sid.to_owned(), self.next_number.fetch_add(1, Ordering::Relaxed));
        self.subscribers.lock().insert(key.clone(), Subscriber { close_signal: Arc::clone(close_signal), expires_at });
        key
    }

    pub fn end(&self, sid: &str, reason: CloseReason) {
        let range = (sid.to_owned(), 0)..=(sid.to_owned(), u64::MAX);
        self.subscribers.lock().range(range).for_each(|(_, subscribers)| subscribers.close_signal.end(reason));
    }

    /// `applies` gets the time at which a stream's token expires.
    pub fn end_where(&self, reason: CloseReason, applies: impl Fn(Option<Timestamp>) -> bool) {
        self.subscribers
            .lock()
            .values()
            .filter(|subscribers| applies(subscribers.expires_at))
            .for_each(|subscribers| subscribers.close_signal.end(reason));
    }

    pub(super) fn len(&self) -> usize {
        self.subscribers.lock().len()
    }
}

/// Ties a close signal to a credential, until it is dropped.
pub struct Subscription {
    pub follower: Arc<Follower>,
    pub key: Key,
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.follower.subscriptions.subscribers.lock().remove(&self.key);
    }
}
