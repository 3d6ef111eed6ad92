//! Paired machines and their tokens.

mod ending;
mod origin;
mod panel;
mod queries;

use std::time::Duration;

pub(crate) use ending::revoke_all;
pub use ending::{Revocation, Target};
pub use panel::{AgentToken, SiteMachines, TokenList};
pub(crate) use queries::count_machines;
use rules::{
    dpop::Proof,
    names::MachineId,
    wire::{AgentAccess, AgentRefresh, AgentTokens, Identity},
};

use crate::{
    Engine, Refusal, Result,
    access::Client,
    audit::{Action, Entry},
    checks::Checked,
    clock::Timestamp,
    db::Writer,
    error::InField,
    last_used::Table,
    proofs,
    secrets::{Hash, Secret},
    sites::Site,
};

pub(crate) const ACCESS_TOKEN_LIFETIME: Duration = crate::tokens::FIXED_LIFETIME;

/// A paired machine, with what its site and its organization ask of it.
#[derive(sqlx::FromRow)]
pub(crate) struct Agent {
    pub id: String,
    pub org: String,
    pub site_id: String,
    pub machine_id: String,
    pub bound_key: Option<String>,
    #[sqlx(try_from = "i64")]
    pub require_key_binding: bool,
    machine_key: String,
    site_name: String,
    refresh_hash: String,
    org_status: String,
    expires_at: Option<Timestamp>,
    /// A token with an earlier `iat` would be born dead.
    not_before: Option<Timestamp>,
}

impl Agent {
    /// How the audit log names it.
    fn description(&self) -> String {
        format!("{} on {} ({})", self.machine_id, self.site_name, self.site_id)
    }

    fn check_standing(&self, now: Timestamp) -> Result<(), Refusal> {
        match () {
            () if self.expires_at.is_some_and(|at| at <= now) => Err(Refusal::AgentExpired),
            () if self.org_status != "active" => Err(Refusal::OrganizationSuspended),
            () if self.require_key_binding && self.bound_key.is_none() => Err(Refusal::MachineNotBound),
            () => Ok(()),
        }
    }
}

pub(crate) struct NewAgent<'a> {
    pub site: &'a Site,
    pub machine_id: MachineId,
    pub version: Option<&'a str>,
    pub created_by: &'a str,
    /// The id of the pairing or the install command that lets it in.
    pub source: &'a str,
    /// Binds the refresh token to its key.
    pub proof: Option<Proof>,
}

impl Engine {
    /// Stores a machine, commits, and mints its first tokens. Call it with the site locked.
    pub(crate) async fn commit_agent(&self, mut tx: Writer, new: NewAgent<'_>, entry: Entry) -> Result<AgentTokens> {
        match &new.proof {
            Some(proof) => proofs::spend(&mut tx, proof).await?,
            None if new.site.require_key_binding => return Err(Refusal::SiteNeedsProof.into()),
            None => {}
        }
        if queries::count_of_member(tx.read(), &new).await? >= self.settings.caps.members_machines {
            return Err(Refusal::TooManyMachines.into());
        }
        let (id, now) = (crate::new_id(), tx.now);
        let refresh_token = if new.proof.is_some() { self.repeatable_token(new.source, &id) } else { Secret::random() };
        queries::insert(&mut tx, &id, &new, &refresh_token.hash()).await?;
        let agent = queries::by_id(tx.read(), &id).await?.ok_or(Refusal::AgentRevoked)?;
        agent.check_standing(now)?;
        let instance_id = self.origin(tx.read()).await?.id;
        tx.commit_as(entry.actor(new.created_by).target(&id).org(&agent.org).detail(agent.description())).await?;
        Ok(first_tokens(self.agent_access(&agent, now, instance_id)?, &refresh_token, agent))
    }

    /// Derived, so that a machine whose answer was lost can be given the same one on any replica.
    fn repeatable_token(&self, source: &str, agent_id: &str) -> Secret {
        self.key.derive("machine's refresh token", &format!("{source} {agent_id}"))
    }

    /// The machine that has already collected this very pairing, with the same key. Call it with the site locked.
    pub(crate) async fn earlier_agent(&self, tx: &mut Writer, new: &NewAgent<'_>) -> Result<Option<Agent>> {
        let Some(proof) = &new.proof else { return Ok(None) };
        let twins = queries::with_key(tx.read(), &new.site.id, &new.machine_id, &proof.thumbprint).await?;
        Ok(twins
            .into_iter()
            .find(|twin| twin.refresh_hash == self.repeatable_token(new.source, &twin.id).hash().to_hex()))
    }

    /// Gives a machine its tokens once more, and spends nothing but its proof.
    pub(crate) async fn repeat_tokens(&self, mut tx: Writer, new: NewAgent<'_>, agent: Agent) -> Result<AgentTokens> {
        self.spend_proof(&mut tx, &agent.id, new.proof.as_ref().ok_or(Refusal::ProofMissing)?).await?;
        tx.commit().await?;
        let access = self.fresh_access(&agent.id).await?;
        Ok(first_tokens(access, &self.repeatable_token(new.source, &agent.id), agent))
    }

    pub async fn refresh_agent(&self, client: &Client, request: &AgentRefresh) -> Result<AgentAccess> {
        let (agent, entry) = self.holder_of_refresh_token(client, request, Action::RefreshAgent).await?;
        self.auditing(&entry, self.fresh_access(&agent.id).await).await
    }

    /// It takes no transaction, so that machines keep working while writes wait.
    async fn fresh_access(&self, id: &str) -> Result<AgentAccess> {
        // The time is from before the read, so that a change in between outlasts this token.
        let (mut issued_at, mut agent) = (self.now(), self.agent(id).await?);
        if let Some(not_before) = agent.not_before.filter(|at| *at > issued_at) {
            self.outlast(Some(not_before)).await;
            (issued_at, agent) = (self.now().max(not_before), self.agent(id).await?);
        }
        agent.check_standing(self.now())?;
        self.last_used.note(Table::Agents, id, issued_at);
        self.agent_access(&agent, issued_at, self.origin(self.read()).await?.id)
    }

    async fn agent(&self, id: &str) -> Result<Agent> {
        Ok(queries::by_id(self.read(), id).await?.ok_or(Refusal::AgentRevoked)?)
    }

    async fn holder_of_refresh_token(
        &self,
        client: &Client,
        request: &AgentRefresh,
        action: Action,
    ) -> Result<(Agent, Entry)> {
        let machine_id = MachineId::parse(&request.machine_id).in_field("machineId")?;
        let entry = action.from(client).detail(machine_id.as_str());
        let Some(agent) = queries::by_refresh_token(self.read(), &Hash::of(&request.refresh_token)).await? else {
            let refusal =
                if self.paired_elsewhere(request).await? { Refusal::AnotherInstance } else { Refusal::AgentRevoked };
            return Err(self.refuse(&entry, refusal).await);
        };
        let entry = entry.target(&agent.id).org(&agent.org);
        let is_its_own = match &agent.bound_key {
            _ if agent.machine_key != machine_id.key() => Err(Refusal::AnotherMachine.into()),
            Some(key) => self.demand_proof(client, &agent.id, key, None).await,
            None => Ok(()),
        };
        self.auditing(&entry, is_its_own).await?;
        Ok((agent, entry))
    }

    /// It ends no later than the refresh token, since a service that verifies offline would not know.
    fn agent_access(&self, agent: &Agent, issued_at: Timestamp, instance_id: String) -> Result<AgentAccess> {
        let now = issued_at.min(self.now());
        let lifetime = agent.expires_at.map_or(ACCESS_TOKEN_LIFETIME, |at| at.since(now).min(ACCESS_TOKEN_LIFETIME));
        let access_token = self.agent_token(agent, issued_at, lifetime)?;
        Ok(AgentAccess { access_token, expires_in: lifetime.as_secs(), instance_id: Some(instance_id) })
    }

    /// The live agent that a verified token names. `is_bound` if that token itself names a key.
    pub(crate) async fn look_up_agent(&self, id: &str, is_bound: bool, expires_at: Timestamp) -> Result<Checked> {
        let agent = self.agent(id).await?;
        agent.check_standing(self.now())?;
        let Agent { id, org, site_id, machine_id, bound_key, require_key_binding, .. } = agent;
        let identity = Identity::Agent { id: id.clone(), org, site_id, machine_id };
        Ok(Checked {
            bound_key: bound_key.filter(|_| is_bound || require_key_binding),
            ..Checked::new(identity, id, Some(expires_at))
        })
    }
}

/// Makes changes to a site's machines take turns. Two that overlap could take their rows in different orders.
pub(crate) async fn lock_site(tx: &mut Writer, site_id: &str) -> Result<()> {
    tx.lock(&format!("agents/{site_id}")).await
}

fn first_tokens(access: AgentAccess, refresh_token: &Secret, agent: Agent) -> AgentTokens {
    let AgentAccess { access_token, expires_in, instance_id } = access;
    let refresh_token = refresh_token.expose().to_owned();
    AgentTokens { access_token, refresh_token, expires_in, site_id: agent.site_id, instance_id }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::{clock::hours, testing::Instance};

    #[tokio::test]
    async fn a_token_names_the_machines_key_only_where_that_is_required() {
        let engine = &Instance::new().await.engine;
        for (require_key_binding, binding) in [(true, json!({ "jkt": "key" })), (false, Value::Null)] {
            let agent = Agent {
                id: "one".into(),
                org: "acme".into(),
                site_id: "lab".into(),
                machine_id: "kiosk".into(),
                bound_key: Some("key".into()),
                require_key_binding,
                machine_key: "kiosk".into(),
                site_name: "Lab".into(),
                refresh_hash: String::new(),
                org_status: "active".into(),
                expires_at: None,
                not_before: None,
            };
            let token = engine.agent_token(&agent, engine.now(), hours(1)).unwrap();
            assert_eq!(engine.signed_claims::<Value>(&token).unwrap()["cnf"], binding);
        }
    }
}
