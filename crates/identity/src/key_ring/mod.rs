//! The signing keys that this process has loaded: the newest, and older ones whose tokens may still be unexpired.

mod signing_key;

use std::{sync::Arc, time::Duration};

use base::{Error, Result, clock::Timestamp};
use parking_lot::Mutex;

pub use signing_key::SigningKey;

/// A new key signs only after this, by when every replica can verify what it signs.
pub const TIME_TO_SPREAD: Duration = Duration::from_millis(600);

#[derive(Default)]
pub struct KeyRing {
    pub(crate) keys: Mutex<Arc<Keys>>,
    /// Held while loading, so that an older set never replaces a newer one.
    pub(crate) loading: tokio::sync::Mutex<()>,
}

#[derive(Default)]
pub(crate) struct Keys {
    pub(crate) generation: Option<i64>,
    /// Newest first, each with when it was made and until when it is published.
    pub(crate) all: Vec<(Arc<SigningKey>, Timestamp, Option<Timestamp>)>,
}

impl KeyRing {
    pub fn signer(&self, now: Timestamp) -> Result<Arc<SigningKey>> {
        let keys = Arc::clone(&self.keys.lock());
        let spread = keys.all.iter().find(|(_, made_at, _)| *made_at + TIME_TO_SPREAD <= now);
        spread
            .or(keys.all.last())
            .map(|(key, ..)| Arc::clone(key))
            .ok_or_else(|| Error::internal("there is no signing key"))
    }

    pub fn published(&self, now: Timestamp) -> Vec<Arc<SigningKey>> {
        let keys = Arc::clone(&self.keys.lock());
        keys.all.iter().filter(|(.., until)| until.is_none_or(|at| now < at)).map(|(key, ..)| Arc::clone(key)).collect()
    }
}
