mod agent;
mod app;
mod authenticator;
mod database;
mod fleet;
mod machine;
mod mail;
mod page_form;
mod process;
mod proof_key;
mod proxy;
mod reply;
mod service;
mod streams;
mod upstream;
mod visitor;

pub use std::time::Duration;

pub use agent::Agent;
pub use app::{PASSWORD, PUBLIC_URL, TestApp};
pub use authenticator::Authenticator;
pub use base::clock::{days, hours, minutes};
pub use database::TestDatabase;
pub use fleet::{Fleet, Revocation};
pub use machine::Machine;
pub use mail::Mail;
pub use process::{Install, Running, Server};
pub use proof_key::ProofKey;
pub use proxy::{Fault, Proxy};
pub use reply::{Json, Reply, tally};
pub use rules::roles::Role;
pub use serde_json::{Value, json};
pub use service::{CALLBACK, Service, VERIFIER, query};
pub use streams::{Feed, Revocations, Socket};
pub use upstream::Upstream;
pub use visitor::Visitor;

/// The clock's smallest step, for testing both sides of an edge.
pub const INSTANT: Duration = Duration::from_millis(1);

pub const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// Only a test that is failing waits this long.
pub async fn soon<T>(what: &str, event: impl Future<Output = T>) -> T {
    tokio::time::timeout(seconds(90), event).await.unwrap_or_else(|_| panic!("waited in vain for {what}"))
}

/// Waits for something that another task or process is about to do.
pub async fn until(what: &str, mut has_happened: impl AsyncFnMut() -> bool) {
    soon(what, async {
        while !has_happened().await {
            tokio::time::sleep(INSTANT).await;
        }
    })
    .await;
}
