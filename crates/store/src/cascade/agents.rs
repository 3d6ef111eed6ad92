//! Ending machines' access, and deleting their sites.

use base::{Refusal, Result, ids::AgentId};
use rules::names::MachineId;

use super::services;
use crate::{
    Tx,
    agents::{self, ACCESS_TOKEN_LIFETIME},
    audit::{Action, Event},
    revocations::Holder,
    sites::{self, Site},
};

/// Revokes every token of a locked site, and counts them. `event` is the change that they go with.
pub async fn revoke_all_agents(tx: &mut Tx, site_id: &str, event: &Event) -> Result<usize> {
    let why = match event.action {
        Action::DeleteSite => "as its site was deleted",
        Action::DeleteOrganization => "as its organization was deleted",
        _ => "with all of the site's",
    };
    revoke_agents(tx, site_id, None, event, why).await
}

pub async fn revoke_agent(tx: &mut Tx, id: &AgentId) -> Result<()> {
    let agent = agents::delete_one(tx, id).await?.ok_or(Refusal::AgentRevoked)?;
    log_revoked(tx, vec![agent]);
    Ok(())
}

pub async fn revoke_agents(
    tx: &mut Tx,
    site_id: &str,
    only: Option<&MachineId>,
    by: &Event,
    why: &str,
) -> Result<usize> {
    let key = only.map(MachineId::key);
    agents::audit_ends(tx, site_id, key.as_deref(), by, why).await?;
    let agents = agents::delete_many(tx, site_id, key.as_deref()).await?;
    Ok(log_revoked(tx, agents))
}

fn log_revoked(tx: &mut Tx, ended: Vec<Holder>) -> usize {
    let (count, now) = (ended.len(), tx.now);
    tx.revoke(ended.into_iter().map(|agent| agent.revoked(now, ACCESS_TOKEN_LIFETIME)));
    count
}

/// Deletes a site and takes it off its organization's services. Counts the tokens that this revokes.
pub async fn delete_site(tx: &mut Tx, site: &Site, event: Event) -> Result<(usize, Event)> {
    let count = delete_site_rows(tx, &site.id, &event).await?;
    services::forget_site(tx, site).await?;
    Ok((count, event.target(&site.id).org(&site.org).detail(format!("{} ({count} tokens)", site.name))))
}

/// Deletes a site, and counts the tokens that this revokes.
pub(super) async fn delete_site_rows(tx: &mut Tx, id: &str, event: &Event) -> Result<usize> {
    let count = revoke_all_agents(tx, id, event).await?;
    sites::delete(tx, id).await?;
    Ok(count)
}
