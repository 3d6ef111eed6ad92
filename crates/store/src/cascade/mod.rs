//! What follows when access is taken away.
//!
//! A row that grants access is deleted only from here, with its entry in the revocation log. A row that is changed
//! is recorded as a `Change`, which the commit hands to `run`.

mod agents;
mod grants;
mod jobs;
mod narrowing;
mod orgs;
mod providers;
mod services;
mod sessions;
mod users;

use base::{Result, ids::UserId};

use crate::{Tx, changes::Change, revocations};
pub use agents::{delete_site, revoke_agent, revoke_agents, revoke_all_agents};
pub use grants::end_grants;
pub(crate) use jobs::Job;
pub use orgs::delete_organization;
pub use providers::{delete_provider, end_other_sessions_by_provider};
pub use services::{delete_service, replace_secret};
pub use sessions::{end_session, end_sessions_of};
pub use users::{disable_users, end_membership, remove_credentials, revoke_other_sessions};

/// Ends or narrows the access that a transaction's changes take away.
pub(crate) async fn run(tx: &mut Tx) -> Result<()> {
    while !tx.changes.is_empty() {
        match tx.changes.remove(0) {
            Change::UserAccess(id) => narrowing::narrow_user(tx, &id).await?,
            Change::UserProfile(id) => revocations::forget(tx, &id),
            Change::ServiceSettings(id) => revocations::forget(tx, &id),
            Change::UserDeleted(id) => users::delete_user(tx, &id).await?,
            Change::OrganizationSuspended(org) => {
                Job::NarrowMembers { org: org.clone(), after: UserId::default() }.start(tx).await?;
                Job::NarrowAgents { org: org.clone(), site_id: None, after: String::new() }.start(tx).await?;
                Job::NarrowServices { org, after: String::new() }.start(tx).await?;
            }
            Change::OrganizationRequiresMfa(org) => {
                Job::NarrowMembers { org, after: UserId::default() }.start(tx).await?
            }
            Change::SiteKeyBinding { org, site_id } => {
                Job::NarrowAgents { org, site_id: Some(site_id), after: String::new() }.start(tx).await?;
            }
            Change::ServiceAccess(client_id) => narrowing::narrow_service(tx, &client_id).await?,
            Change::ProviderIssuer { provider_id, by_session } => {
                providers::end_provider_sessions(tx, &provider_id, Some(&by_session)).await?;
            }
        }
    }
    Ok(())
}
