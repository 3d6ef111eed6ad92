//! The append-only log of access that has ended: writing it, following it, and serving it.

mod feed;
mod follower;
mod holds;
mod narrowing;
mod queries;

pub use feed::{Feed, FeedEvent};
pub(crate) use follower::Follower;
pub use holds::Ending;
pub(crate) use holds::{Hold, Lifeline};
pub(crate) use narrowing::*;
pub(crate) use queries::append;

use crate::clock::Timestamp;

/// How long after its entries are dated a commit may take.
pub(crate) const TIME_TO_COMMIT: std::time::Duration = std::time::Duration::from_millis(500);
/// The `sid` of an entry that empties the caches.
const EVERYTHING: &str = "*";

/// A session, a grant, an agent, an API key or a client secret whose tokens no longer count.
#[derive(Clone, sqlx::FromRow)]
pub(crate) struct Revoked {
    pub sid: String,
    /// When its last JWT expires by itself, and the entry stops mattering.
    pub tokens_expire_at: Timestamp,
    /// Set if it lives on with less access, and only the tokens issued before this time are dead.
    /// Give the date of its latest token. The commit moves it on to a whole second after that, and after itself.
    #[sqlx(default)]
    pub not_before: Option<Timestamp>,
}

#[derive(sqlx::FromRow)]
pub(crate) struct LogEntry {
    seq: i64,
    #[sqlx(flatten)]
    revoked: Revoked,
}
