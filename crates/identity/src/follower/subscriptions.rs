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
pub enum Ending {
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
pub struct Lifeline {
    ending: OnceLock<Ending>,
    cut: Notify,
}

impl Lifeline {
    pub fn end(&self, ending: Ending) {
        let _ = self.ending.set(ending);
        self.cut.notify_one();
    }

    pub async fn ended(&self) -> Ending {
        loop {
            match self.ending.get() {
                Some(ending) => return *ending,
                None => self.cut.notified().await,
            }
        }
    }
}

/// A `sid`, and a number that tells its streams apart.
pub type Key = (String, u64);

struct Held {
    lifeline: Arc<Lifeline>,
    expires_at: Option<Timestamp>,
}

#[derive(Default)]
pub struct Holds {
    held: Mutex<BTreeMap<Key, Held>>,
    next_number: AtomicU64,
}

impl Holds {
    pub fn add(&self, sid: &str, expires_at: Option<Timestamp>, lifeline: &Arc<Lifeline>) -> Key {
        let key = (sid.to_owned(), self.next_number.fetch_add(1, Ordering::Relaxed));
        self.held.lock().insert(key.clone(), Held { lifeline: Arc::clone(lifeline), expires_at });
        key
    }

    pub fn end(&self, sid: &str, ending: Ending) {
        let range = (sid.to_owned(), 0)..=(sid.to_owned(), u64::MAX);
        self.held.lock().range(range).for_each(|(_, held)| held.lifeline.end(ending));
    }

    /// `applies` gets the time at which a stream's token expires.
    pub fn end_where(&self, ending: Ending, applies: impl Fn(Option<Timestamp>) -> bool) {
        self.held.lock().values().filter(|held| applies(held.expires_at)).for_each(|held| held.lifeline.end(ending));
    }

    pub(super) fn len(&self) -> usize {
        self.held.lock().len()
    }
}

/// Ties a lifeline to a credential, until it is dropped.
pub struct Hold {
    pub follower: Arc<Follower>,
    pub key: Key,
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.follower.holds.held.lock().remove(&self.key);
    }
}
