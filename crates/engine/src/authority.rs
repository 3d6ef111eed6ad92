//! Checking a permission again where it is used. A request can wait, or run, for longer than its sender keeps it.

use rules::roles::Role;

use crate::{
    Engine, Refusal, Result,
    access::{Admin, Owner, User},
    clock::Timestamp,
    db::{Reader, Writer, sql},
};

/// On whose word an administrative change is made.
#[derive(Clone)]
pub(crate) enum Authority {
    /// The command line.
    Operator,
    Owner {
        session_id: String,
    },
    /// Of this organization, or with `None`, of any.
    Admin {
        session_id: String,
        org: Option<String>,
    },
}

impl Owner<'_> {
    pub(crate) fn authority(&self) -> Authority {
        Authority::of(self, None)
    }
}

impl Admin<'_> {
    pub(crate) fn authority_over(&self, org: &str) -> Authority {
        Authority::of(self, Some(org))
    }

    /// For work whose queries narrow it to the admin's organizations.
    pub(crate) fn authority(&self) -> Authority {
        Authority::of(self, None)
    }
}

impl Authority {
    /// An owner has to stay one, since the use case may have allowed them more than an admin.
    fn of(user: &User, org: Option<&str>) -> Self {
        let session_id = user.id.clone();
        match user.account.role {
            Role::Owner => Self::Owner { session_id },
            _ => Self::Admin { session_id, org: org.map(str::to_owned) },
        }
    }

    pub async fn check(&self, db: Reader<'_>, now: Timestamp) -> Result<()> {
        let (session_id, org) = match self {
            Self::Operator => return Ok(()),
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

impl Engine {
    /// Begins an administrative change. Taking authority away is a change of policy, so it holds until the commit.
    pub(crate) async fn write_as(&self, authority: &Authority) -> Result<Writer> {
        checked(self.write().await?, authority).await
    }

    /// Begins a change to who may do what. Every other write waits for it, so keep it short.
    pub(crate) async fn change_policy(&self, authority: &Authority) -> Result<Writer> {
        // A narrowing reads them, to learn how late machines' tokens are dated.
        self.save_last_used().await?;
        let mut tx = self.db.write_alone(self.now()).await?;
        // Tokens were still issued while it waited for its turn.
        tx.now = self.now();
        checked(tx, authority).await
    }
}

async fn checked(mut tx: Writer, authority: &Authority) -> Result<Writer> {
    let now = tx.now;
    authority.check(tx.read(), now).await?;
    Ok(tx)
}
