//! Rate limits and locks, counted in the database.
//!
//! A guess is judged inside a transaction that holds its buckets. Parallel
//! guesses are therefore judged in turn, and those past the limit learn
//! nothing, while any number of right answers can be in flight at once.

mod caps;
mod queries;
mod quota;
mod rates;
mod table;

use std::{net::IpAddr, time::Duration};

pub use caps::Caps;
pub use quota::{Full, Quota, Share};
pub(crate) use rates::Rates;
pub use table::{Limit, Limits};

use crate::{Engine, Refusal, Result, audit::Entry, db::Writer};

/// An IPv6 /64 is one address: a single host is free to use all of it.
pub fn host_of(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => IpAddr::V6((address.to_bits() >> 64 << 64).into()),
        address => address,
    }
}

/// The events of one subject under one limit.
#[derive(Clone)]
pub(crate) struct Bucket {
    limit: Limit,
    key: String,
}

impl Bucket {
    pub fn new(limit: Limit, subject: &str) -> Self {
        Self { limit, key: format!("{}/{subject}", limit.name()) }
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

impl Engine {
    /// The refusal for the bucket that is full for longest, if any is.
    pub(crate) async fn exceeded(&self, mut tx: Option<&mut Writer>, buckets: &[Bucket]) -> Result<Option<Refusal>> {
        let mut longest: Option<(Duration, Limit)> = None;
        for bucket in buckets {
            let rules = self.settings.limits.rules(bucket.limit);
            let Some(most) = rules.iter().map(|rule| rule.count).max() else { continue };
            let db = tx.as_deref_mut().map_or_else(|| self.read(), Writer::read);
            let times = queries::latest(db, &bucket.key, most).await?;
            let now = self.now();
            let ages: Vec<Duration> = times.into_iter().map(|at| now.since(at)).collect();
            let wait = rules.iter().filter_map(|rule| rule.wait(&ages)).max();
            longest = longest.max(wait.map(|wait| (wait, bucket.limit)));
        }
        Ok(longest.map(|(retry_after, limit)| Refusal::Limited { limit, retry_after }))
    }

    /// Refuses before costly work if a bucket is already full. It does not replace [`Self::write_within`].
    pub(crate) async fn check_limits(&self, buckets: &[Bucket], entry: &Entry) -> Result<()> {
        match self.exceeded(None, buckets).await? {
            Some(refusal) => Err(self.refuse(entry, refusal).await),
            None => Ok(()),
        }
    }

    /// Begins a transaction that holds the buckets, unless one is full.
    pub(crate) async fn write_within(&self, buckets: &[Bucket], entry: &Entry) -> Result<Writer> {
        self.hold(self.write().await?, buckets, entry).await
    }

    /// Makes `tx` hold the buckets. If one is full, rolls it back and refuses.
    pub(crate) async fn hold(&self, mut tx: Writer, buckets: &[Bucket], entry: &Entry) -> Result<Writer> {
        for bucket in buckets {
            if !self.settings.limits.rules(bucket.limit).is_empty() {
                tx.lock(&bucket.key).await?;
            }
        }
        match self.exceeded(Some(&mut tx), buckets).await? {
            None => Ok(tx),
            Some(refusal) => {
                drop(tx);
                Err(self.refuse(entry, refusal).await)
            }
        }
    }

    /// Adds one event to each bucket.
    pub(crate) async fn count(&self, tx: &mut Writer, buckets: &[Bucket]) -> Result<()> {
        for bucket in buckets {
            let rules = self.settings.limits.rules(bucket.limit);
            if let Some(memory) = rules.iter().map(|rule| rule.memory()).max() {
                queries::insert(tx, &bucket.key, tx.now + memory).await?;
            }
        }
        Ok(())
    }

    /// Adds one event to a bucket if it has room, and tells whether it had.
    pub(crate) async fn take_room(&self, tx: &mut Writer, bucket: Bucket) -> Result<bool> {
        tx.lock(&bucket.key).await?;
        let buckets = [bucket];
        let has_room = self.exceeded(Some(tx), &buckets).await?.is_none();
        if has_room {
            self.count(tx, &buckets).await?;
        }
        Ok(has_room)
    }

    /// Adds one event to a bucket, or refuses if it is full.
    pub(crate) async fn charge(&self, tx: &mut Writer, bucket: Bucket) -> Result<()> {
        let buckets = [bucket];
        match self.exceeded(Some(tx), &buckets).await? {
            Some(refusal) => Err(refusal.into()),
            None => self.count(tx, &buckets).await,
        }
    }

    /// The mails that have been asked for to one address. Hashed, since the address may be nobody's.
    pub(crate) fn mails_to(&self, address: &str) -> Bucket {
        Bucket::new(Limit::RecipientMails, &self.key.hash("recipient", crate::mail::mailbox_of(address)).to_hex())
    }

    /// Counts a request for a mail, or commits what `tx` has counted and refuses. Call it before changing anything.
    ///
    /// It must be called whether or not the address has an account, so that the refusal tells nothing of that.
    pub(crate) async fn count_mail_to(&self, mut tx: Writer, address: &str, entry: &Entry) -> Result<Writer> {
        let buckets = [self.mails_to(address)];
        tx.lock(&buckets[0].key).await?;
        if let Some(refusal) = self.exceeded(Some(&mut tx), &buckets).await? {
            return Err(tx.refuse(entry, refusal).await);
        }
        self.count(&mut tx, &buckets).await?;
        Ok(tx)
    }

    /// Whether the bucket's latest event has set off the longest lock that its limit has.
    pub(crate) async fn is_locked_for_longest(&self, tx: &mut Writer, bucket: &Bucket) -> Result<bool> {
        let rules = self.settings.limits.rules(bucket.limit);
        let Some(rule) = rules.iter().filter(|rule| rule.lock.is_some()).max_by_key(|rule| rule.lock) else {
            return Ok(false);
        };
        let times = queries::latest(tx.read(), &bucket.key, rule.count).await?;
        Ok(rule.wait(&times.into_iter().map(|at| tx.now.since(at)).collect::<Vec<_>>()).is_some())
    }

    /// Counts a wrong guess, records it and commits, then gives the error to return.
    pub(crate) async fn count_and_refuse(
        &self,
        mut tx: Writer,
        buckets: &[Bucket],
        entry: &Entry,
        refusal: Refusal,
    ) -> crate::Error {
        match self.count(&mut tx, buckets).await {
            Ok(()) => tx.refuse(entry, refusal).await,
            Err(fault) => fault,
        }
    }
}

pub(crate) async fn clear(tx: &mut Writer, bucket: &Bucket) -> Result<()> {
    queries::clear(tx, &bucket.key).await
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
