//! Rate limits and locks, counted in the database.
//!
//! A guess is judged inside a transaction that holds its buckets. Parallel
//! guesses are therefore judged in turn, and those past the limit learn
//! nothing, while any number of right answers can be in flight at once.

use std::{net::IpAddr, time::Duration};

use base::{Refusal, Result, mail, quota::host_of};
use rules::rate_limits::Limit;
use store::{Lock, Tx};

use crate::Core;

/// The events of one subject under one limit.
#[derive(Clone)]
pub struct Bucket {
    pub limit: Limit,
    pub key: String,
}

impl Bucket {
    pub fn new(limit: Limit, subject: &str) -> Self {
        Self { limit, key: format!("{}/{subject}", limit.name()) }
    }

    pub async fn clear(&self, tx: &mut Tx) -> Result<()> {
        store::attempts::clear(tx, &self.key).await
    }

    pub fn lock(&self) -> Lock<'_> {
        match self.limit {
            Limit::SecondFactor | Limit::RecipientMails | Limit::Notices => Lock::AccountLimit(&self.key),
            _ => Lock::RequestLimit(&self.key),
        }
    }

    pub fn of_address(limit: Limit, address: Option<IpAddr>) -> Self {
        let subject = match address.map(host_of) {
            Some(IpAddr::V4(address)) => address.to_string(),
            Some(IpAddr::V6(address)) => format!("{:016x}", address.to_bits() >> 64),
            None => "local".to_owned(),
        };
        Self::new(limit, &subject)
    }
}

/// The refusal for the bucket that is full for longest, if any is.
pub async fn exceeded(core: &Core, mut tx: Option<&mut Tx>, buckets: &[Bucket]) -> Result<Option<Refusal>> {
    let mut longest: Option<(Duration, Limit)> = None;
    for bucket in buckets {
        let rules = core.settings.limits.rules(bucket.limit);
        let Some(max) = rules.iter().map(|rule| rule.count).max() else { continue };
        let db = tx.as_deref_mut().map_or_else(|| core.read(), Tx::read);
        let times = store::attempts::latest(db, &bucket.key, max).await?;
        let now = core.now();
        let ages: Vec<Duration> = times.into_iter().map(|at| now.since(at)).collect();
        let wait = rules.iter().filter_map(|rule| rule.wait(&ages)).max();
        longest = longest.max(wait.map(|wait| (wait, bucket.limit)));
    }
    Ok(longest.map(|(retry_after, limit)| Refusal::Limited { limit, retry_after }))
}

/// Adds one event to each bucket.
pub async fn count(core: &Core, tx: &mut Tx, buckets: &[Bucket]) -> Result<()> {
    for bucket in buckets {
        let rules = core.settings.limits.rules(bucket.limit);
        if let Some(memory) = rules.iter().map(|rule| rule.memory()).max() {
            store::attempts::insert(tx, &bucket.key, tx.now + memory).await?;
        }
    }
    Ok(())
}

/// Adds one event to a bucket if it has room, and tells whether it had.
pub(crate) async fn take_room(core: &Core, tx: &mut Tx, bucket: Bucket) -> Result<bool> {
    tx.lock(bucket.lock()).await?;
    let buckets = [bucket];
    let has_room = exceeded(core, Some(tx), &buckets).await?.is_none();
    if has_room {
        count(core, tx, &buckets).await?;
    }
    Ok(has_room)
}

/// Adds one event to a bucket, or refuses if it is full.
pub async fn charge(core: &Core, tx: &mut Tx, bucket: Bucket) -> Result<()> {
    let buckets = [bucket];
    match exceeded(core, Some(tx), &buckets).await? {
        Some(refusal) => Err(refusal.into()),
        None => count(core, tx, &buckets).await,
    }
}

/// The mails that have been asked for to one address. Hashed, since the address may be nobody's.
pub(crate) fn mails_to(core: &Core, address: &str) -> Bucket {
    Bucket::new(Limit::RecipientMails, &core.key.hash("recipient", mail::mailbox_of(address)).to_hex())
}

/// Whether the bucket's latest event has set off the longest lock that its limit has.
pub(crate) async fn is_locked_for_longest(core: &Core, tx: &mut Tx, bucket: &Bucket) -> Result<bool> {
    let rules = core.settings.limits.rules(bucket.limit);
    let Some(rule) = rules.iter().filter(|rule| rule.lock.is_some()).max_by_key(|rule| rule.lock) else {
        return Ok(false);
    };
    let times = store::attempts::latest(tx.read(), &bucket.key, rule.count).await?;
    Ok(rule.wait(&times.into_iter().map(|at| tx.now.since(at)).collect::<Vec<_>>()).is_some())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(address: &str) -> String {
        Bucket::of_address(Limit::AddressSignIns, address.parse().ok()).key
    }

    #[test]
    fn an_ipv6_network_is_one_address() {
        assert_eq!(key("2001:db8:0:1::1"), key("2001:db8:0:1:ffff::2"));
        assert_ne!(key("2001:db8:0:1::1"), key("2001:db8:0:2::1"));
    }

    #[test]
    fn ipv4_addresses_on_an_ipv6_socket_stay_apart() {
        assert_eq!(key("::ffff:192.0.2.1"), key("192.0.2.1"));
        assert_ne!(key("::ffff:192.0.2.1"), key("::ffff:192.0.2.2"));
    }
}
