//! The parts that use cases share.

use std::sync::Arc;

use base::{
    Result,
    clock::{Clock, Timestamp},
    outbound::Outbound,
    passwords::Hasher,
    rates::Rates,
    secrets::InstanceKey,
};
use store::{Actor, DatabaseUrl, OpenError, Reader, Store, Tx};

use crate::{
    cache::{Cacheable, Key},
    follower::Follower,
    key_ring::KeyRing,
    relying_party::RelyingParty,
    settings::Settings,
};

/// What every use case is given. It has none of its own.
pub struct Core {
    pub store: Arc<Store>,
    pub settings: Settings,
    pub key: InstanceKey,
    pub outbound: Outbound,
    pub rates: Rates,
    pub follower: Arc<Follower>,
    pub key_ring: KeyRing,
    pub(crate) hasher: Hasher,
    /// `None` when the public URL's host is an IP address, which WebAuthn does not allow.
    pub(crate) relying_party: Option<RelyingParty>,
}

impl Core {
    /// Connects to the database, migrates it, and checks that `key` is its key.
    pub async fn open(
        database: &DatabaseUrl,
        key: InstanceKey,
        settings: Settings,
        clock: Arc<dyn Clock>,
    ) -> Result<Self, OpenError> {
        let follower = Arc::<Follower>::default();
        let told = Arc::clone(&follower);
        let store = Store::open(database, clock, Box::new(move |entries| told.apply(entries))).await?;
        store::instance::check_key(&store, &key).await?;
        follower.skip_to_end(&store).await?;
        Ok(Self {
            outbound: Outbound::default(),
            rates: Rates::default(),
            key_ring: KeyRing::default(),
            hasher: Hasher::start()?,
            relying_party: RelyingParty::new(&settings),
            store,
            settings,
            key,
            follower,
        })
    }

    pub fn now(&self) -> Timestamp {
        self.store.now()
    }

    pub fn read(&self) -> Reader<'_> {
        self.store.read()
    }

    pub async fn begin(&self, actor: &Actor) -> Result<Tx> {
        self.store.begin(actor).await
    }

    pub async fn begin_policy_change(&self, actor: &Actor) -> Result<Tx> {
        self.store.begin_policy_change(actor).await
    }

    /// Answers from the cache while the revocation log keeps that true, and otherwise by `look_up`.
    pub async fn cached<T: Cacheable, F: Future<Output = Result<T>>>(
        &self,
        key: Key,
        look_up: impl FnOnce() -> F,
    ) -> Result<Arc<T>> {
        let (follower, now) = (&self.follower, self.now());
        if follower.is_current(now)
            && let Some(value) = follower.cache.get(&key, now)
        {
            return Ok(value);
        }
        let generation = follower.cache.generation();
        // Boxed, so that an answer from the cache, and each socket, does not carry its size.
        let value = Arc::new(Box::pin(look_up()).await?);
        follower.cache.insert(key, &value, generation, now);
        Ok(value)
    }
}
