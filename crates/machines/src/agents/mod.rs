//! Paired machines and their tokens.

mod origin;
mod revoking;

use std::time::Duration;

use base::{
    InField, Refusal, Result,
    clock::Timestamp,
    ids::AgentId,
    request::RequestInfo,
    secrets::{Hash, Secret},
};
use identity::{
    Core,
    cache::Principal,
    dpop, refusals,
    tokens::{self, AGENT_ROLE, Draft},
};
use macros::use_case;
use rules::{
    names::MachineId,
    wire::{AgentAccess, AgentRefresh, AgentTokens, Identity},
};
use serde_json::json;
use store::{
    Housekeeping, Table, Tx,
    agents::{ACCESS_TOKEN_LIFETIME, Agent, NewAgent},
    audit::{Action, Event},
};

pub use revoking::{Revocation, Target, revoke, sign_out};

/// Stores a machine, commits, and mints its first tokens. Call it with the site locked.
pub(crate) async fn commit_agent(core: &Core, mut tx: Tx, new: NewAgent<'_>, event: Event) -> Result<AgentTokens> {
    match &new.proof {
        Some(proof) => dpop::spend(&mut tx, proof).await?,
        None if new.site.require_key_binding => return Err(Refusal::SiteNeedsProof.into()),
        None => {}
    }
    if store::agents::count_of_member(tx.read(), &new).await? >= core.settings.caps.members_machines {
        return Err(Refusal::TooManyMachines.into());
    }
    let (id, now) = (AgentId::generate(), tx.now);
    let refresh_token = if new.proof.is_some() { repeatable_token(core, new.source, &id) } else { Secret::random() };
    store::agents::insert(&mut tx, &id, &new, &refresh_token.hash()).await?;
    let agent = store::agents::by_id(tx.read(), &id).await?.ok_or(Refusal::AgentRevoked)?;
    agent.check_active(now)?;
    let instance_id = origin::origin(core, tx.read()).await?.id;
    tx.commit(event.actor(new.created_by).target(&id).org(&agent.org).detail(agent.description())).await?;
    Ok(first_tokens(agent_access(core, &agent, now, instance_id)?, &refresh_token, agent))
}

/// Derived, so that a machine whose answer was lost can be given the same one on any replica.
fn repeatable_token(core: &Core, source: &str, agent_id: &AgentId) -> Secret {
    core.key.derive("machine's refresh token", &format!("{source} {agent_id}"))
}

/// The machine that has already collected this very pairing, with the same key. Call it with the site locked.
pub(crate) async fn earlier_agent(core: &Core, tx: &mut Tx, new: &NewAgent<'_>) -> Result<Option<Agent>> {
    let Some(proof) = &new.proof else { return Ok(None) };
    let twins = store::agents::with_key(tx.read(), &new.site.id, &new.machine_id, &proof.thumbprint).await?;
    Ok(twins.into_iter().find(|twin| twin.refresh_hash == repeatable_token(core, new.source, &twin.id).hash().to_hex()))
}

/// Gives a machine its tokens once more, and spends nothing but its proof.
pub(crate) async fn repeat_tokens(core: &Core, mut tx: Tx, new: NewAgent<'_>, agent: Agent) -> Result<AgentTokens> {
    dpop::spend_proof(core, &mut tx, &agent.id, new.proof.as_ref().ok_or(Refusal::ProofMissing)?).await?;
    tx.commit(Housekeeping::SpendOnce).await?;
    let access = fresh_access(core, &agent.id).await?;
    Ok(first_tokens(access, &repeatable_token(core, new.source, &agent.id), agent))
}

#[use_case]
pub async fn refresh(core: &Core, client: &RequestInfo, request: &AgentRefresh) -> Result<AgentAccess> {
    let (agent, event) = holder_of_refresh_token(core, client, request, Action::RefreshAgent).await?;
    refusals::auditing(core, &event, fresh_access(core, &agent.id).await).await
}

/// It takes no transaction, so that machines keep working while writes wait.
async fn fresh_access(core: &Core, id: &AgentId) -> Result<AgentAccess> {
    // The time is from before the read, so that a change in between outlasts this token.
    let (mut issued_at, mut agent) = (core.now(), find(core, id).await?);
    if let Some(not_before) = agent.not_before.filter(|at| *at > issued_at) {
        tokens::wait_until_not_before(core, Some(not_before)).await;
        (issued_at, agent) = (core.now().max(not_before), find(core, id).await?);
    }
    agent.check_active(core.now())?;
    core.store.note_use(Table::Agents, id, issued_at);
    agent_access(core, &agent, issued_at, origin::origin(core, core.read()).await?.id)
}

async fn find(core: &Core, id: &AgentId) -> Result<Agent> {
    Ok(store::agents::by_id(core.read(), id).await?.ok_or(Refusal::AgentRevoked)?)
}

async fn holder_of_refresh_token(
    core: &Core,
    client: &RequestInfo,
    request: &AgentRefresh,
    action: Action,
) -> Result<(Agent, Event)> {
    let machine_id = MachineId::parse(&request.machine_id).in_field("machineId")?;
    let event = action.from(client).detail(machine_id.as_str());
    let Some(agent) = store::agents::by_refresh_token(core.read(), &Hash::of(&request.refresh_token)).await? else {
        let refusal = if origin::paired_elsewhere(core, request).await? {
            Refusal::AnotherInstance
        } else {
            Refusal::AgentRevoked
        };
        return Err(refusals::refuse(core, &event, refusal).await);
    };
    let event = event.target(&agent.id).org(&agent.org);
    let is_its_own = match &agent.bound_key {
        _ if agent.machine_key != machine_id.key() => Err(Refusal::AnotherMachine.into()),
        Some(key) => dpop::demand_proof(core, client, &agent.id, key, None).await,
        None => Ok(()),
    };
    refusals::auditing(core, &event, is_its_own).await?;
    Ok((agent, event))
}

/// It ends no later than the refresh token, since a service that verifies offline would not know.
fn agent_access(core: &Core, agent: &Agent, issued_at: Timestamp, instance_id: String) -> Result<AgentAccess> {
    let now = issued_at.min(core.now());
    let lifetime = agent.expires_at.map_or(ACCESS_TOKEN_LIFETIME, |at| at.since(now).min(ACCESS_TOKEN_LIFETIME));
    let access_token = agent_token(core, agent, issued_at, lifetime)?;
    Ok(AgentAccess { access_token, expires_in: lifetime.as_secs(), instance_id: Some(instance_id) })
}

/// The live agent that a verified token names. `is_bound` if that token itself names a key.
pub async fn look_up(core: &Core, id: &AgentId, is_bound: bool, expires_at: Timestamp) -> Result<Principal> {
    let agent = find(core, id).await?;
    agent.check_active(core.now())?;
    let Agent { id, org, site_id, machine_id, bound_key, require_key_binding, .. } = agent;
    let identity = Identity::Agent { id: id.to_string(), org, site_id, machine_id };
    Ok(Principal {
        bound_key: bound_key.filter(|_| is_bound || require_key_binding),
        ..Principal::new(identity, id.into(), Some(expires_at))
    })
}

fn first_tokens(access: AgentAccess, refresh_token: &Secret, agent: Agent) -> AgentTokens {
    let AgentAccess { access_token, expires_in, instance_id } = access;
    let refresh_token = refresh_token.expose().to_owned();
    AgentTokens { access_token, refresh_token, expires_in, site_id: agent.site_id, instance_id }
}

pub fn agent_token(core: &Core, agent: &Agent, issued_at: Timestamp, lifetime: Duration) -> Result<String> {
    let mut rest = json!({
        "role": AGENT_ROLE,
        "org": agent.org,
        "site_id": agent.site_id,
        "machine_id": agent.machine_id,
    });
    if agent.require_key_binding {
        rest["cnf"] = json!({ "jkt": agent.bound_key });
    }
    let aud = &format!("org:{}", agent.org);
    tokens::sign(core, Draft { kind: "JWT", aud, sub: &agent.id, sid: &agent.id, issued_at, lifetime, rest })
}
