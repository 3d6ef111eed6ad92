//! Connections that wait on their client: idle, in a handshake, sending a request, or a socket yet to identify.
//!
//! Anyone can open these, so there is room for only so many. A newcomer takes the place of the one that has waited
//! longest at the address that has the most, and a flood therefore pushes out only itself.

use std::{
    collections::HashMap,
    net::IpAddr,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use engine::{limits::host_of, locks::lock};
use tokio::{sync::Notify, time::Instant};

const MOST_WAITING: usize = 1024;
/// Or a fleet that reconnects at once would push itself out before anything of it had been read.
const LEAST_STAY: Duration = Duration::from_millis(100);
const LOOK_AGAIN_AFTER: Duration = Duration::from_millis(1);

#[derive(Default)]
pub struct Lobby {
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
        let places = self.by_host.get_mut(&host)?;
        let (_, signal) = places.remove(&number)?;
        if places.is_empty() {
            self.by_host.remove(&host);
        }
        self.count -= 1;
        Some(signal)
    }

    /// Tells whether there is room for one more.
    fn make_room(&mut self) -> bool {
        while self.count >= MOST_WAITING {
            let ripe = |(host, places): (&IpAddr, &HashMap<u64, (Instant, _)>)| {
                let (number, (since, _)) = places.iter().min_by_key(|(_, (since, _))| *since)?;
                Some((places.len(), since.elapsed(), *host, *number))
            };
            match self.by_host.iter().filter_map(ripe).max() {
                Some((_, stay, host, number)) if stay >= LEAST_STAY => {
                    self.remove(host, number).inspect(|signal| signal.notify_one());
                }
                _ => return false,
            }
        }
        true
    }
}

impl Lobby {
    pub async fn enter(self: &Arc<Self>, peer: IpAddr) -> Place {
        while !lock(&self.waiting).make_room() {
            tokio::time::sleep(LOOK_AGAIN_AFTER).await;
        }
        let number = self.next_number.fetch_add(1, Ordering::Relaxed);
        let seat = Seat { lobby: Arc::clone(self), host: host_of(peer), number, signal: Arc::default() };
        seat.sit();
        Place(Arc::new(seat))
    }
}

/// One connection's, for as long as a clone of it lives.
#[derive(Clone)]
pub struct Place(Arc<Seat>);

struct Seat {
    lobby: Arc<Lobby>,
    host: IpAddr,
    number: u64,
    signal: Arc<Notify>,
}

impl Seat {
    fn sit(&self) {
        let mut waiting = lock(&self.lobby.waiting);
        let places = waiting.by_host.entry(self.host).or_default();
        if places.insert(self.number, (Instant::now(), Arc::clone(&self.signal))).is_none() {
            waiting.count += 1;
        }
    }

    fn rise(&self) {
        lock(&self.lobby.waiting).remove(self.host, self.number);
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.rise();
    }
}

impl Place {
    /// Runs `work`, unless a newcomer takes this place first.
    pub async fn while_kept(&self, work: impl Future<Output = ()>) {
        tokio::select! {
            biased;
            () = self.0.signal.notified() => tracing::debug!(address = %self.0.host, "a waiting connection made room"),
            () = work => {}
        }
    }

    /// Nobody can take the place while it is the server's turn.
    pub fn leave(&self) -> Away {
        self.0.rise();
        Away(self.clone())
    }
}

pub struct Away(Place);

impl Drop for Away {
    fn drop(&mut self) {
        self.0.0.sit();
    }
}
