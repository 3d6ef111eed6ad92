//! Reading the log: all of it for owners, an organization's for its admins, and their own for anyone.

mod export;

use base::{
    Result,
    clock::Timestamp,
    ids::UserId,
    paging::{ListQuery, Page},
};
use macros::use_case;
use serde::Serialize;
use store::audit::Action;
pub use store::audit::{AuditEntry, AuditFilter, actions};

use crate::{
    Core,
    access::{AdminScope, User},
};
pub use export::{AuditExport, export};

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
    pub fn of(entry: AuditEntry, user_id: &UserId) -> Self {
        Self {
            description: entry.action.parse().map_or("Something else", Action::description),
            refused: entry.cause.is_some(),
            address: entry.address.filter(|_| entry.actor_id.as_ref().is_none_or(|actor| actor == user_id.as_str())),
            id: entry.id,
            at: entry.at,
            action: entry.action,
        }
    }
}

/// Newest first.
#[use_case]
pub async fn list(
    core: &Core,
    admin: &AdminScope<'_>,
    filter: &AuditFilter,
    query: &ListQuery,
) -> Result<Page<AuditEntry>> {
    let filter = &within(admin, filter.clone());
    let rows = store::audit::list(core.store.read_slowly(&admin.account.id), &admin.account, filter, query, "").await?;
    Ok(query.page(rows, |entry| &entry.id))
}

/// The organization is the one that was checked, whichever the filter names.
fn within(admin: &AdminScope<'_>, filter: AuditFilter) -> AuditFilter {
    AuditFilter { org: admin.org().map(str::to_owned), ..filter }
}

/// What the user did, and what was done or tried on their account, newest first.
#[use_case]
pub async fn activity(core: &Core, user: &User, query: &ListQuery) -> Result<Page<Activity>> {
    let id = &user.account.id;
    let entries = store::audit::concerning(core.store.read_for(id, query), id, query).await?;
    let rows = entries.into_iter().map(|entry| Activity::of(entry, id)).collect();
    Ok(query.page(rows, |activity: &Activity| &activity.id))
}
