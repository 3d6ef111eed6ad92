//! Beginning a transaction, which checks its actor again. A request can wait for longer than its sender keeps a role.

use std::sync::Arc;

use base::{
    Refusal, Result,
    clock::Timestamp,
    ids::{SessionId, UserId},
};

use crate::{Lock, Reader, Store, Tx, db::sql, sessions};

/// On whose word a transaction runs.
#[derive(Clone)]
pub enum Actor {
    /// Has shown no more than what the transaction itself spends or reads: a password, a code, a link or a token.
    Anonymous,
    /// This process's own work.
    Server,
    /// The command line.
    Operator,
    /// Someone who changes their own account, which the transaction then holds.
    User {
        session_id: SessionId,
        user_id: UserId,
    },
    Owner {
        session_id: SessionId,
    },
    /// Of this organization, or with `None`, of any.
    Admin {
        session_id: SessionId,
        org: Option<String>,
    },
}

/// Permission for what only the command line may do.
///
/// Handlers and pages cannot name this crate, so they cannot make one. Never re-export it, nor give it a trait such as
/// `Default`, by which inference would.
pub struct Operator;

impl Operator {
    pub fn actor(&self) -> Actor {
        Actor::Operator
    }
}

impl Actor {
    pub async fn check(&self, db: Reader<'_>, now: Timestamp) -> Result<()> {
        let (session_id, org) = match self {
            Self::Anonymous | Self::Server | Self::Operator => return Ok(()),
            Self::User { session_id, .. } => {
                return Ok(sessions::live(db, session_id, now).await?.map(drop).ok_or(Refusal::SessionEnded)?);
            }
            Self::Owner { session_id } => (session_id, None),
            Self::Admin { session_id, org } => (session_id, org.as_ref()),
        };
        // Disabling a user ends their sessions.
        let select = sql("SELECT u.is_owner, (SELECT COUNT(*) FROM live_memberships m
                WHERE m.user_id = u.id AND m.role = 'admin' AND m.org = COALESCE($3, m.org))
            FROM sessions s JOIN users u ON u.id = s.user_id WHERE s.id = $1 AND s.expires_at > $2");
        let found: Option<(i64, i64)> = select.bind(session_id).bind(now).bind(org).optional(db).await?;
        match (self, found.ok_or(Refusal::SessionEnded)?) {
            (_, (1, _)) | (Self::Admin { .. }, (_, 1..)) => Ok(()),
            (Self::Admin { .. }, _) => Err(Refusal::NotAnAdmin.into()),
            _ => Err(Refusal::NotAnOwner.into()),
        }
    }
}

impl Store {
    /// Begins a transaction that runs beside others. Taking a role away waits for it, so the role holds until it ends.
    pub async fn begin(self: &Arc<Self>, actor: &Actor) -> Result<Tx> {
        checked(self.write().await?, actor).await
    }

    /// Begins a change to who may do what. Every other write waits for it, so keep it short.
    pub async fn begin_policy_change(self: &Arc<Self>, actor: &Actor) -> Result<Tx> {
        // A narrowing reads them, to learn how late machines' tokens are dated.
        self.save_last_used().await?;
        checked(self.write_alone().await?, actor).await
    }
}

async fn checked(mut tx: Tx, actor: &Actor) -> Result<Tx> {
    if let Actor::User { user_id, .. } = actor {
        tx.lock(Lock::User(user_id)).await?;
    }
    let now = tx.now;
    actor.check(tx.read(), now).await?;
    Ok(tx)
}
