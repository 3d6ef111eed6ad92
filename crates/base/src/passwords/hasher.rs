//! Argon2id on a fixed set of threads, behind a bounded queue.
//!
//! Memory for hashing is therefore bounded however many people sign in at
//! once, and the async threads stay free for other requests.

use std::{
    sync::atomic::{AtomicU64, Ordering},
    thread,
    time::Duration,
};

use argon2::Block;
use flume::{Receiver, Sender};
use tokio::sync::oneshot;

use super::schemes::{self, Verification};
use crate::{Error, Fault, Result, secrets::Secret};

const MAX_WORKERS: usize = 4;
const QUEUE_PER_WORKER: usize = 256;
const KEEP_MEMORY_FOR: Duration = Duration::from_secs(1);

type Job = Box<dyn FnOnce(&mut Memory) + Send>;

/// One worker's blocks, reused from hash to hash.
#[derive(Default)]
pub(super) struct Memory(Vec<Block>);

impl Memory {
    /// glibc returns an allocation to the system when it is freed only if it is over 32 MiB.
    /// The part that is never touched costs nothing.
    const MIN_CAPACITY: usize = 33 * 1024;

    pub fn blocks(&mut self, count: usize) -> &mut [Block] {
        if self.0.len() < count {
            self.0 = Vec::with_capacity(count.max(Self::MIN_CAPACITY));
            self.0.resize(count, Block::default());
        }
        &mut self.0[..count]
    }
}

pub struct Hasher {
    queue: Sender<Job>,
    jobs_done: AtomicU64,
}

impl Hasher {
    /// Starts the workers, which end when the hasher is dropped.
    pub fn start() -> Result<Self> {
        let workers = thread::available_parallelism().map_or(1, usize::from).min(MAX_WORKERS);
        let (queue, jobs) = flume::bounded(workers.max(2) * QUEUE_PER_WORKER);
        for _ in 0..workers {
            let jobs = jobs.clone();
            thread::Builder::new().name("hasher".to_owned()).spawn(move || work(&jobs)).map_err(Error::internal)?;
        }
        Ok(Self { queue, jobs_done: AtomicU64::new(0) })
    }

    pub async fn hash(&self, password: Secret) -> Result<String> {
        self.run(move |memory| schemes::hash(password.expose(), memory)).await?
    }

    pub async fn verify(&self, typed: Secret, stored: Option<String>) -> Result<Verification> {
        self.run(move |memory| schemes::check(typed.expose(), stored.as_deref(), memory)).await?
    }

    pub fn jobs_done(&self) -> u64 {
        self.jobs_done.load(Ordering::Relaxed)
    }

    async fn run<T: Send + 'static>(&self, job: impl FnOnce(&mut Memory) -> T + Send + 'static) -> Result<T> {
        let (reply, answer) = oneshot::channel();
        let job: Job = Box::new(move |memory| {
            // A client that has gone away gets no hash.
            if !reply.is_closed() {
                let _ = reply.send(job(memory));
            }
        });
        self.queue.try_send(job).map_err(|_| Fault::Overloaded("the password queue is full"))?;
        let outcome = answer.await.map_err(|_| Error::internal("a password worker stopped"))?;
        self.jobs_done.fetch_add(1, Ordering::Relaxed);
        Ok(outcome)
    }
}

fn work(jobs: &Receiver<Job>) {
    while let Ok(first) = jobs.recv() {
        let mut memory = Memory::default();
        first(&mut memory);
        while let Ok(job) = jobs.recv_timeout(KEEP_MEMORY_FOR) {
            job(&mut memory);
        }
    }
}
