//! Reading the log: all of it for owners, an organization's for its admins, and their own for anyone.

use serde::{Deserialize, Serialize};

use super::{Action, queries};
use crate::{
    Engine, Result,
    access::{Admin, User},
    clock::Timestamp,
    paging::{ListQuery, Page},
};

#[derive(Debug, Clone, Serialize, sqlx::FromRow, utoipa::ToSchema)]
pub struct AuditEntry {
    pub id: String,
    pub at: Timestamp,
    pub action: String,
    /// Why it was refused. Null if it was not.
    pub cause: Option<String>,
    /// Null for someone who was not signed in, and for the operator's commands.
    pub actor_id: Option<String>,
    /// A deleted user's stays only on what they did to others.
    pub actor_name: Option<String>,
    /// Whether the actor's account has been deleted since.
    #[sqlx(try_from = "i64")]
    pub actor_deleted: bool,
    pub target: Option<String>,
    /// If the target is a user.
    pub target_name: Option<String>,
    pub org: Option<String>,
    pub address: Option<String>,
    pub detail: Option<String>,
    pub risk_score: Option<i64>,
}

#[derive(Debug, Default, Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct AuditFilter {
    pub action: Option<String>,
    /// A user's id.
    pub actor: Option<String>,
    pub target: Option<String>,
    pub org: Option<String>,
    /// Only refusals, or only what went through.
    pub refused: Option<bool>,
    /// From this time, in RFC 3339.
    pub since: Option<Timestamp>,
    /// Before this time, in RFC 3339.
    pub until: Option<Timestamp>,
}

/// An entry as the user whom it concerns sees it.
#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
pub struct Activity {
    pub id: String,
    pub at: Timestamp,
    pub action: String,
    /// The action, in words.
    pub description: &'static str,
    pub refused: bool,
    /// Null for what another user did.
    pub address: Option<String>,
}

impl Activity {
    pub(super) fn of(entry: AuditEntry, user_id: &str) -> Self {
        Self {
            description: entry.action.parse().map_or("Something else", Action::description),
            refused: entry.cause.is_some(),
            address: entry.address.filter(|_| entry.actor_id.as_ref().is_none_or(|actor| actor == user_id)),
            id: entry.id,
            at: entry.at,
            action: entry.action,
        }
    }
}

impl Engine {
    /// Newest first.
    pub async fn audit_log(
        &self,
        admin: &Admin<'_>,
        filter: &AuditFilter,
        query: &ListQuery,
    ) -> Result<Page<AuditEntry>> {
        if let Some(org) = &filter.org {
            self.check_admin_of(admin, org, &Action::UseAdminArea.by(admin)).await?;
        }
        let rows = queries::list(self.read_slowly(&admin.account.id), &admin.account, filter, query, "").await?;
        Ok(query.page(rows, |entry| &entry.id))
    }

    /// What the user did, and what was done or tried on their account, newest first.
    pub async fn activity(&self, user: &User, query: &ListQuery) -> Result<Page<Activity>> {
        let id = &user.account.id;
        let entries = queries::concerning(self.read_for(id, query), id, query).await?;
        let rows = entries.into_iter().map(|entry| Activity::of(entry, id)).collect();
        Ok(query.page(rows, |activity: &Activity| &activity.id))
    }
}
