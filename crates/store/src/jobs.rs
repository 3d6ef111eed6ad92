//! The queue of work that is done after its commit, by whichever process leases it.

use std::{sync::Arc, time::Duration};

use base::{
    Result,
    clock::{Timestamp, minutes},
    ids::{ClientId, GrantId, UserId},
};
use sqlx::AssertSqlSafe;

use crate::{Row, Store, Tx, db::sql};

#[derive(macros::FromRow)]
pub struct QueuedLogout {
    pub grant_id: GrantId,
    pub client_id: ClientId,
    pub user_id: UserId,
    pub uri: String,
    pub may_be_private: bool,
    /// This one included.
    pub attempts: i64,
}

#[derive(macros::FromRow)]
pub struct QueuedMail {
    pub id: String,
    pub sealed_mail: String,
    pub mailed_by: Option<String>,
    /// This one included.
    pub attempts: i64,
}

/// Each has a table of its own, so that its rows have their own columns and constraints.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Queue {
    Mail,
    /// Apart from the instance's mail, which an organization's slow server must not hold up.
    OrganizationsMail,
    Logouts,
    /// What a change of policy has left. A batch runs alone in one transaction, which is its lease.
    Cascades,
}

impl Queue {
    /// Its table, that table's key, and which of its rows can be done at the time `$1`.
    fn rows(self) -> (&'static str, &'static str, &'static str) {
        match self {
            Self::Mail => ("mail_queue", "id", "due_at <= $1 AND expires_at > $1 AND mailed_by IS NULL"),
            Self::OrganizationsMail => {
                ("mail_queue", "id", "due_at <= $1 AND expires_at > $1 AND mailed_by IS NOT NULL")
            }
            Self::Logouts => ("logout_queue", "grant_id", "due_at <= $1 AND expires_at > $1"),
            Self::Cascades => ("jobs", "id", "due_at <= $1"),
        }
    }

    fn schedule(self) -> Schedule {
        let seconds = Duration::from_secs;
        match self {
            Self::Mail | Self::OrganizationsMail => {
                Schedule { at_once: 1, lease: minutes(2), pauses: (seconds(2), minutes(1)) }
            }
            Self::Logouts => Schedule { at_once: 16, lease: seconds(30), pauses: (seconds(2), minutes(10)) },
            Self::Cascades => Schedule { at_once: 1, lease: Duration::ZERO, pauses: (seconds(15), seconds(15)) },
        }
    }

    /// A job that is due, and of the cascades, the oldest. It costs no write.
    pub(crate) async fn next_due(self, store: &Store) -> Result<Option<String>> {
        let (table, key, is_due) = self.rows();
        let order = if self == Self::Cascades { "ORDER BY id" } else { "" };
        let select = format!("SELECT {key} FROM {table} WHERE {is_due} {order} LIMIT 1");
        sql(AssertSqlSafe(select)).bind(store.now()).value(store.read()).await
    }

    /// Takes some jobs that are due. Replicas can do so at once: each job is taken by one.
    ///
    /// The least tried go first, so that none waits behind one that keeps failing.
    pub async fn lease<J: Row>(self, store: &Arc<Store>) -> Result<Vec<J>> {
        if self.next_due(store).await?.is_none() {
            return Ok(Vec::new());
        }
        let ((table, key, is_due), Schedule { at_once, lease, .. }) = (self.rows(), self.schedule());
        let mut tx = store.write().await?;
        // Materialized, since PostgreSQL may run a plain subquery again, and so pass its limit.
        let take = format!(
            "WITH due AS MATERIALIZED
             (SELECT {key} FROM {table} WHERE {is_due} ORDER BY attempts, due_at, {key} LIMIT {at_once} {})
             UPDATE {table} SET due_at = $2, attempts = attempts + 1 WHERE {key} IN (SELECT {key} FROM due) RETURNING *",
            tx.skip_locked()
        );
        let taken = sql(AssertSqlSafe(take)).bind(tx.now).bind(tx.now + lease).all(tx.read()).await?;
        tx.commit_rows().await.map(|()| taken)
    }

    /// For a job that is done, or given up.
    pub async fn complete(self, tx: &mut Tx, id: &str) -> Result<()> {
        let (table, key, _) = self.rows();
        sql(AssertSqlSafe(format!("DELETE FROM {table} WHERE {key} = $1"))).bind(id).execute(tx).await.map(drop)
    }

    /// Gives the time of the next try.
    pub async fn retry(self, tx: &mut Tx, id: &str, attempts: i64) -> Result<Timestamp> {
        let ((table, key, _), (first, longest)) = (self.rows(), self.schedule().pauses);
        let due_at = tx.now + (first * (1 << (attempts.clamp(1, 16) - 1))).min(longest);
        let update = sql(AssertSqlSafe(format!("UPDATE {table} SET due_at = $2 WHERE {key} = $1")));
        update.bind(id).bind(due_at).execute(tx).await.map(|_| due_at)
    }
}

struct Schedule {
    at_once: usize,
    /// A job that a process took and did not settle is anyone's again after this.
    lease: Duration,
    /// Between two tries. It doubles from the first to the second.
    pauses: (Duration, Duration),
}
