//! How many of something this process holds at once, in all and for any one holder.

use std::{collections::HashMap, hash::Hash, net::IpAddr, sync::Arc};

use parking_lot::Mutex;

#[derive(Clone)]
pub struct Quota<K> {
    max: usize,
    max_each: usize,
    counts: Arc<Mutex<Counts<K>>>,
}

impl<K: Eq + Hash + Clone> Quota<K> {
    pub fn new(max: usize, max_each: usize) -> Self {
        Self { max, max_each, counts: Arc::new(Mutex::new(Counts { total: 0, by_holder: HashMap::new() })) }
    }

    pub fn take(&self, holder: K) -> Result<Share<K>, Full> {
        let mut counts = self.counts.lock();
        if counts.by_holder.get(&holder).is_some_and(|held| *held >= self.max_each) {
            return Err(Full::ForHolder);
        }
        if counts.total >= self.max {
            return Err(Full::ForAll);
        }
        counts.total += 1;
        *counts.by_holder.entry(holder.clone()).or_default() += 1;
        Ok(Share { holder, counts: Arc::clone(&self.counts) })
    }
}

struct Counts<K> {
    total: usize,
    by_holder: HashMap<K, usize>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Full {
    ForHolder,
    ForAll,
}

/// Dropping it makes room.
pub struct Share<K: Eq + Hash> {
    holder: K,
    counts: Arc<Mutex<Counts<K>>>,
}

impl<K: Eq + Hash> Drop for Share<K> {
    fn drop(&mut self) {
        let mut counts = self.counts.lock();
        counts.total -= 1;
        match counts.by_holder.get_mut(&self.holder) {
            Some(held @ 2..) => *held -= 1,
            _ => drop(counts.by_holder.remove(&self.holder)),
        }
    }
}

/// An IPv6 /64 is one address: a single host is free to use all of it.
pub fn host_of(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => IpAddr::V6((address.to_bits() >> 64 << 64).into()),
        address => address,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_holder_fills_only_its_own_part_and_leaves_nothing_behind() {
        let quota = Quota::new(3, 2);
        let mut shares = vec![quota.take("a").unwrap(), quota.take("a").unwrap()];
        assert_eq!(quota.take("a").err(), Some(Full::ForHolder));
        shares.push(quota.take("b").unwrap());
        assert_eq!(quota.take("c").err(), Some(Full::ForAll));
        shares.remove(0);
        shares.push(quota.take("a").unwrap());
        assert_eq!(quota.take("a").err(), Some(Full::ForHolder));
        drop(shares);
        let counts = quota.counts.lock();
        assert_eq!((counts.total, counts.by_holder.len()), (0, 0));
    }
}
