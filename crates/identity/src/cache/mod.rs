//! Credentials that were live when they were looked up. Following the revocation log keeps it true.

mod principal;

use std::{
    any::Any,
    collections::{HashMap, HashSet},
    sync::Arc,
    time::Duration,
};

use base::{
    clock::{Timestamp, minutes},
    ids::ClientId,
    secrets::Hash,
};
use parking_lot::RwLock;

pub use principal::{Principal, Remote};

/// Each new look-up also moves a session's time of last use.
const KEPT_FOR: Duration = minutes(1);
const MAX_ENTRIES: usize = 200_000;

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Key {
    Token(Hash),
    Cookie(Hash),
    /// A host, and a cookie or a token that was sent to it.
    ProxyCookie(String, Hash),
    ProxyToken(String, Hash),
    /// A client's id, and the secret that it sent.
    ClientSecret(ClientId, Hash),
    /// A client's id, and a token that it asked about.
    Description(ClientId, Hash),
    Host(String),
}

pub trait Cacheable: Any + Send + Sync {
    /// A revocation of any of these evicts it.
    fn sids(&self) -> impl Iterator<Item = &str>;

    fn expires_at(&self) -> Option<Timestamp>;
}

#[derive(Default)]
pub struct Cache(RwLock<Entries>);

#[derive(Default)]
struct Entries {
    /// Each with the time until which it may be used.
    by_key: HashMap<Key, (Arc<dyn Any + Send + Sync>, Timestamp)>,
    by_sid: HashMap<String, HashSet<Key>>,
    /// Moves with every revocation.
    generation: u64,
}

impl Cache {
    pub fn get<T: Cacheable>(&self, key: &Key, now: Timestamp) -> Option<Arc<T>> {
        let entries = self.0.read();
        let (value, _) = entries.by_key.get(key).filter(|(_, until)| now < *until)?;
        Arc::clone(value).downcast().ok()
    }

    pub fn generation(&self) -> u64 {
        self.0.read().generation
    }

    /// `generation` is from before the look-up. If it has moved, the answer may already be revoked, and is not kept.
    pub fn insert(&self, key: Key, value: &Arc<impl Cacheable>, generation: u64, now: Timestamp) {
        let mut entries = self.0.write();
        if entries.generation != generation || entries.by_key.len() >= MAX_ENTRIES {
            return;
        }
        let until = value.expires_at().map_or(now + KEPT_FOR, |at| at.min(now + KEPT_FOR));
        for sid in value.sids() {
            entries.by_sid.entry(sid.to_owned()).or_default().insert(key.clone());
        }
        entries.by_key.insert(key, (Arc::clone(value) as _, until));
    }

    pub fn evict(&self, sid: &str) {
        let mut entries = self.0.write();
        entries.generation += 1;
        for key in entries.by_sid.remove(sid).unwrap_or_default() {
            entries.by_key.remove(&key);
        }
    }

    pub fn clear(&self) {
        let mut entries = self.0.write();
        *entries = Entries { generation: entries.generation + 1, ..Entries::default() };
    }

    pub fn prune(&self, now: Timestamp) {
        let Entries { by_key, by_sid, .. } = &mut *self.0.write();
        by_key.retain(|_, (_, until)| now < *until);
        by_sid.retain(|_, keys| {
            keys.retain(|key| by_key.contains_key(key));
            !keys.is_empty()
        });
        by_key.shrink_to(2 * by_key.len());
        by_sid.shrink_to(2 * by_sid.len());
    }
}

#[cfg(test)]
mod tests {
    use principal::Principal;
    use rules::{roles::Role, wire::Identity};

    use super::*;

    const NOW: Timestamp = Timestamp::from_millis(0);

    fn session(sid: &str) -> (Key, Arc<Principal>) {
        let identity = Identity::User { id: "user".to_owned(), email: None, username: None, role: Role::Member };
        (Key::Token(Hash::of(sid)), Arc::new(Principal::new(identity, sid.to_owned(), None)))
    }

    #[test]
    fn a_look_up_that_began_before_a_revocation_does_not_refill_the_cache() {
        let (cache, (key, checked)) = (Cache::default(), session("a"));
        let before = cache.generation();
        cache.evict("a");
        cache.insert(key.clone(), &checked, before, NOW);
        assert!(cache.get::<Principal>(&key, NOW).is_none());

        cache.insert(key.clone(), &checked, cache.generation(), NOW);
        assert!(cache.get::<Principal>(&key, NOW).is_some());
    }

    #[test]
    fn eviction_and_pruning_take_only_what_is_due_and_leave_nothing_behind() {
        let cache = Cache::default();
        for (sid, at) in [("old", NOW), ("revoked", NOW + KEPT_FOR), ("live", NOW + KEPT_FOR)] {
            let (key, checked) = session(sid);
            cache.insert(key, &checked, 0, at);
        }
        cache.evict("revoked");
        cache.prune(NOW + KEPT_FOR);
        assert_eq!(cache.0.read().by_sid.keys().collect::<Vec<_>>(), ["live"]);
        assert_eq!(cache.0.read().by_key.len(), 1);
    }

    #[test]
    fn clearing_also_outdates_look_ups_in_flight() {
        let (cache, (key, checked)) = (Cache::default(), session("a"));
        cache.insert(key.clone(), &checked, 0, NOW);
        cache.clear();
        cache.insert(key.clone(), &checked, 0, NOW);
        assert!(cache.get::<Principal>(&key, NOW).is_none());
    }

    #[test]
    fn an_answer_is_kept_for_a_minute_or_until_it_expires() {
        let moment = Duration::from_millis(1);
        for (lifetime, kept) in [(None, KEPT_FOR), (Some(minutes(2)), KEPT_FOR), (Some(moment), moment)] {
            let (cache, (key, checked)) = (Cache::default(), session("a"));
            let expires_at = lifetime.map(|lifetime| NOW + lifetime);
            cache.insert(
                key.clone(),
                &Arc::new(Principal::new(checked.identity.clone(), "a".into(), expires_at)),
                0,
                NOW,
            );
            let is_kept = |at| cache.get::<Principal>(&key, at).is_some();
            assert_eq!([NOW + kept - moment, NOW + kept].map(is_kept), [true, false]);
        }
    }

    #[test]
    fn a_full_cache_takes_no_more() {
        let (cache, (_, checked)) = (Cache::default(), session("a"));
        for number in 0..=MAX_ENTRIES {
            cache.insert(Key::Host(number.to_string()), &checked, 0, NOW);
        }
        assert_eq!(cache.0.read().by_key.len(), MAX_ENTRIES);
    }
}
