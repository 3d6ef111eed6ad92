//! Ending machines' access. Each end is in the audit log, under the machine's name and site.

use base::{InField, Refusal, Result, ids::AgentId, request::RequestInfo};
use identity::{Core, access::Owner};
use macros::use_case;
use rules::{names::MachineId, wire::AgentRefresh};
use store::{Actor, Lock, audit::Action, cascade, enrolments::OpenCommands};

/// Which of a site's tokens to revoke.
#[derive(Debug, Clone)]
pub enum Target<'a> {
    Token(AgentId),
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

/// Ends the tokens' refresh and access alike. `cancels_commands` ends all of the site's install commands too.
#[use_case]
pub async fn revoke(
    core: &Core,
    owner: &Owner<'_>,
    site_id: &str,
    target: Target<'_>,
    cancels_commands: bool,
) -> Result<Revocation> {
    let mut tx = core.begin_policy_change(&owner.actor()).await?;
    let site = store::sites::by_id(tx.read(), site_id).await?.ok_or(Refusal::NoSuchSite)?;
    let (event, place) = (owner.event(Action::RevokeAgents).org(&site.org), format!("{} ({site_id})", site.name));
    let summary =
        |what: &str, count| event.clone().target(site_id).detail(format!("{what} ({count} tokens) on {place}"));
    let (tokens, revocation) = match target {
        Target::Token(ref id) => {
            let agent = store::agents::by_id(tx.read(), id).await?.filter(|agent| agent.site_id == site_id);
            let agent = agent.ok_or(Refusal::NoSuchAgentToken)?;
            cascade::revoke_agent(&mut tx, id).await?;
            (1, event.clone().target(id).detail(agent.description()))
        }
        Target::Machine(machine_id) => {
            let machine_id = MachineId::parse(machine_id).in_field("machineId")?;
            let count =
                cascade::revoke_agents(&mut tx, site_id, Some(&machine_id), &event, "with every token of that name")
                    .await?;
            (count, summary(machine_id.as_str(), count))
        }
        Target::All => {
            let count = cascade::revoke_all_agents(&mut tx, site_id, &event).await?;
            (count, summary("all", count))
        }
    };
    let cancelled_commands = if cancels_commands { store::enrolments::cancel_open(&mut tx, site_id).await? } else { 0 };
    let cancellation = (cancelled_commands > 0).then(|| {
        event
            .doing(Action::CancelEnrolment)
            .target(site_id)
            .detail(format!("all ({cancelled_commands} open) on {place}"))
    });
    let now = tx.now;
    let open_commands = store::enrolments::open_on_site(tx.read(), site_id, now).await?;
    tx.commit_if_any([revocation].into_iter().chain(cancellation)).await.map(|()| Revocation {
        tokens,
        cancelled_commands,
        open_commands,
    })
}

/// A machine gives up its own token, whatever its standing.
#[use_case]
pub async fn sign_out(core: &Core, client: &RequestInfo, request: &AgentRefresh) -> Result<()> {
    let (agent, event) = super::holder_of_refresh_token(core, client, request, Action::SignOutAgent).await?;
    let why = if request.replaced { ", replaced by a new pairing" } else { "" };
    let mut tx = core.begin(&Actor::Anonymous).await?;
    tx.lock(Lock::Site(&agent.site_id)).await?;
    cascade::revoke_agent(&mut tx, &agent.id).await?;
    tx.commit(event.detail(agent.description() + why)).await
}
