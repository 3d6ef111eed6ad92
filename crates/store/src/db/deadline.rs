//! Giving up on a PostgreSQL that has stopped answering. Its own timeouts need it to be running and in reach.

use std::{io, time::Duration};

/// The longest wait for one answer.
#[derive(Clone, Copy)]
pub struct Deadline(Option<Duration>);

impl Deadline {
    /// For SQLite, which is in this process, and for migrations and backups.
    pub const NONE: Self = Self(None);
    /// A little over `statement_timeout`, whose error says more.
    pub(super) const POSTGRES: Self = Self(Some(Duration::from_secs(6)));

    pub(super) async fn wait_for<T>(self, answer: impl Future<Output = sqlx::Result<T>>) -> sqlx::Result<T> {
        let Some(time) = self.0 else { return answer.await };
        let answer = tokio::time::timeout(time, answer).await;
        answer.unwrap_or_else(|_| Err(io::Error::new(io::ErrorKind::TimedOut, "it did not answer in time").into()))
    }
}
