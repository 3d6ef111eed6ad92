//! Connections that wait on their client: idle, in a handshake, sending a request, or a socket yet to identify.
//!
//! Anyone can open these, so there is room for only so many. A newcomer takes the slot of the one that has waited
//! longest at the address that has the most, and a flood therefore pushes out only itself.

use std::{
    collections::HashMap,
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use base::quota::host_of;
use parking_lot::Mutex;
use tokio::{sync::Notify, time::Instant};

const MAX_WAITING: usize = 1024;
/// Or a fleet that reconnects at once would push itself out before anything of it had been read.
const MIN_STAY: Duration = Duration::from_millis(100);
const LOOK_AGAIN_AFTER: Duration = Duration::from_millis(1);

#[derive(Default)]
pub struct PendingConnections {
    waiting: Mutex<Waiting>,
    next_number: AtomicU64,
}

#[derive(Default)]
struct Waiting {
    by_host: HashMap<IpAddr, HashMap<u64, (Instant, Arc<Notify>)>>,
    count: usize,
}

impl Waiting {
    fn remove(&mut self, host: IpAddr, number: u64) -> Option<Arc<Notify>> {
        let slots = self.by_host.get_mut(&host)?;
        let (_, signal) = slots.remove(&number)?;
        if slots.is_empty() {
            self.by_host.remove(&host);
        }
        self.count -= 1;
        Some(signal)
    }

    /// Tells whether there is room for one more.
    fn make_room(&mut self) -> bool {
        while self.count >= MAX_WAITING {
            let oldest = |(host, slots): (&IpAddr, &HashMap<u64, (Instant, _)>)| {
                let (number, (since, _)) = slots.iter().min_by_key(|(_, (since, _))| *since)?;
                Some((slots.len(), since.elapsed(), *host, *number))
            };
            match self.by_host.iter().filter_map(oldest).max() {
                Some((_, stay, host, number)) if stay >= MIN_STAY => {
                    self.remove(host, number).inspect(|signal| signal.notify_one());
                }
                _ => return false,
            }
        }
        true
    }
}

impl PendingConnections {
    pub async fn acquire(self: &Arc<Self>, peer: IpAddr) -> Slot {
        while !self.waiting.lock().make_room() {
            tokio::time::sleep(LOOK_AGAIN_AFTER).await;
        }
        let number = self.next_number.fetch_add(1, Ordering::Relaxed);
        let entry = Entry { pending: Arc::clone(self), host: host_of(peer), number, signal: Arc::default() };
        entry.insert();
        Slot(Arc::new(entry))
    }
}

/// One connection's, for as long as a clone of it lives.
#[derive(Clone)]
pub struct Slot(Arc<Entry>);

struct Entry {
    pending: Arc<PendingConnections>,
    host: IpAddr,
    number: u64,
    signal: Arc<Notify>,
}

impl Entry {
    fn insert(&self) {
        let mut waiting = self.pending.waiting.lock();
        let slots = waiting.by_host.entry(self.host).or_default();
        if slots.insert(self.number, (Instant::now(), Arc::clone(&self.signal))).is_none() {
            waiting.count += 1;
        }
    }

    fn remove(&self) {
        self.pending.waiting.lock().remove(self.host, self.number);
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        self.remove();
    }
}

impl Slot {
    /// Runs `work`, unless a newcomer takes this slot first.
    pub async fn until_evicted(&self, work: impl Future<Output = ()>) {
        tokio::select! {
            biased;
            () = self.0.signal.notified() => tracing::debug!(address = %self.0.host, "a waiting connection made room"),
            () = work => {}
        }
    }

    /// Nobody can take the slot while it is the server's turn.
    pub fn mark_busy(&self) -> BusyGuard {
        self.0.remove();
        BusyGuard(self.clone())
    }
}

pub struct BusyGuard(Slot);

impl Drop for BusyGuard {
    fn drop(&mut self) {
        self.0.0.insert();
    }
}
