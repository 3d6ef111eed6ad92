//! Ending machines' access. Each end is in the audit log, under the machine's name and site.

use rules::{names::MachineId, wire::AgentRefresh};

use super::{ACCESS_TOKEN_LIFETIME, lock_site, queries};
use crate::{
    Engine, Refusal, Result,
    access::{Client, Owner},
    audit::{Action, Entry},
    db::Writer,
    enrolments::{self, OpenCommands},
    error::InField,
    revocations::Holder,
    sites,
};

/// Which of a site's tokens to revoke.
#[derive(Debug, Clone, Copy)]
pub enum Target<'a> {
    Token(&'a str),
    Machine(&'a str),
    All,
}

/// What revoking did, and what it left.
pub struct Revocation {
    pub tokens: usize,
    pub cancelled_commands: u64,
    /// With any of these, a revoked machine could pair again.
    pub open_commands: OpenCommands,
}

impl Engine {
    /// Ends the tokens' refresh and access alike. `cancels_commands` ends all of the site's install commands too.
    pub async fn revoke_agents(
        &self,
        owner: &Owner<'_>,
        site_id: &str,
        target: Target<'_>,
        cancels_commands: bool,
    ) -> Result<Revocation> {
        let mut tx = self.change_policy(&owner.authority()).await?;
        let site = sites::queries::by_id(tx.read(), site_id).await?.ok_or(Refusal::NoSuchSite)?;
        let (entry, place) = (Action::RevokeAgents.by(owner).org(&site.org), format!("{} ({site_id})", site.name));
        let summary =
            |what: &str, count| entry.clone().target(site_id).detail(format!("{what} ({count} tokens) on {place}"));
        let tokens = match target {
            Target::Token(id) => {
                let agent = queries::by_id(tx.read(), id).await?.filter(|agent| agent.site_id == site_id);
                let agent = agent.ok_or(Refusal::NoSuchAgentToken)?;
                end_one(&mut tx, id, entry.clone().target(id).detail(agent.description())).await?;
                1
            }
            Target::Machine(machine_id) => {
                let machine_id = MachineId::parse(machine_id).in_field("machineId")?;
                let count =
                    end_many(&mut tx, site_id, Some(&machine_id), &entry, "with every token of that name").await?;
                tx.audit(&summary(machine_id.as_str(), count)).await?;
                count
            }
            Target::All => {
                let count = revoke_all(&mut tx, site_id, &entry).await?;
                tx.audit(&summary("all", count)).await?;
                count
            }
        };
        let cancelled_commands = if cancels_commands { enrolments::cancel_open(&mut tx, site_id).await? } else { 0 };
        if cancelled_commands > 0 {
            let detail = format!("all ({cancelled_commands} open) on {place}");
            tx.audit(&entry.doing(Action::CancelEnrolment).target(site_id).detail(detail)).await?;
        }
        let now = tx.now;
        let open_commands = enrolments::open_on_site(tx.read(), site_id, now).await?;
        tx.commit().await.map(|()| Revocation { tokens, cancelled_commands, open_commands })
    }

    /// A machine gives up its own token, whatever its standing.
    pub async fn sign_out_agent(&self, client: &Client, request: &AgentRefresh) -> Result<()> {
        let (agent, entry) = self.holder_of_refresh_token(client, request, Action::SignOutAgent).await?;
        let why = if request.replaced { ", replaced by a new pairing" } else { "" };
        let mut tx = self.write().await?;
        lock_site(&mut tx, &agent.site_id).await?;
        end_one(&mut tx, &agent.id, entry.detail(agent.description() + why)).await?;
        tx.commit().await
    }
}

/// Revokes every token of a locked site, and counts them. `entry` is the change that they go with.
pub(crate) async fn revoke_all(tx: &mut Writer, site_id: &str, entry: &Entry) -> Result<usize> {
    let why = match entry.action {
        Action::DeleteSite => "as its site was deleted",
        Action::DeleteOrganization => "as its organization was deleted",
        _ => "with all of the site's",
    };
    end_many(tx, site_id, None, entry, why).await
}

async fn end_one(tx: &mut Writer, id: &str, entry: Entry) -> Result<()> {
    let agent = queries::delete_one(tx, id).await?.ok_or(Refusal::AgentRevoked)?;
    log_revoked(tx, vec![agent]);
    tx.audit(&entry).await
}

async fn end_many(tx: &mut Writer, site_id: &str, only: Option<&MachineId>, by: &Entry, why: &str) -> Result<usize> {
    let key = only.map(MachineId::key);
    queries::audit_ends(tx, site_id, key.as_deref(), by, why).await?;
    let agents = queries::delete_many(tx, site_id, key.as_deref()).await?;
    Ok(log_revoked(tx, agents))
}

fn log_revoked(tx: &mut Writer, ended: Vec<Holder>) -> usize {
    let (count, now) = (ended.len(), tx.now);
    tx.revoke(ended.into_iter().map(|agent| agent.revoked(now, ACCESS_TOKEN_LIFETIME)));
    count
}
