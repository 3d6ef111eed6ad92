//! The machine's side of an unattended install.

use base::{InField, Refusal, Result, request::RequestInfo};
use identity::{Core, dpop, limits::Bucket, throttle};
use macros::use_case;
use rules::{
    names::{self, MachineId},
    phrases::Phrase,
    rate_limits::Limit,
    wire::{AgentTokens, CodeExchange, PairingPoll},
};
use store::{Lock, agents::NewAgent, audit::Action, enrolments::Kind};

use super::short_phrase_budget;
use crate::agents;

struct Redemption<'a> {
    kind: Kind,
    secret: &'a str,
    /// Three words, which only limits keep from being guessed.
    is_short: bool,
    machine_id: &'a str,
    version: Option<&'a str>,
}

pub(crate) async fn enrol_by_phrase(
    core: &Core,
    client: &RequestInfo,
    typed: &str,
    poll: &PairingPoll,
) -> Result<AgentTokens> {
    let phrase = Phrase::normalise(typed);
    let (machine_id, version) = (poll.machine_id.as_deref().unwrap_or_default(), poll.version.as_deref());
    redeem(
        core,
        client,
        Redemption { kind: Kind::Phrase, secret: phrase.as_str(), is_short: phrase.is_short(), machine_id, version },
    )
    .await
}

#[use_case]
pub async fn enrol_by_code(core: &Core, client: &RequestInfo, request: &CodeExchange) -> Result<AgentTokens> {
    let (secret, version) = (request.registration_code.trim(), request.version.as_deref());
    redeem(
        core,
        client,
        Redemption { kind: Kind::Code, secret, is_short: false, machine_id: &request.machine_id, version },
    )
    .await
}

async fn redeem(core: &Core, client: &RequestInfo, redemption: Redemption<'_>) -> Result<AgentTokens> {
    let Redemption { kind, secret, is_short, machine_id, version } = redemption;
    let (unknown, expired, used_up) = match kind {
        Kind::Phrase => (Refusal::PhraseCollectsNothing, Refusal::PairingExpired, Refusal::PhraseUsedUp),
        Kind::Code => {
            (Refusal::UnknownRegistrationCode, Refusal::RegistrationCodeExpired, Refusal::RegistrationCodeUsed)
        }
    };
    let event = Action::CollectAgentTokens.from(client);
    let mut buckets = vec![Bucket::of_address(Limit::WrongPairingCodes, client.address)];
    buckets.extend(is_short.then(short_phrase_budget));
    // Before the look-up, so that past the limit not even the time taken tells right from wrong.
    if is_short {
        throttle::check(core, &buckets, &event).await?;
    }
    let Some(enrolment) = store::enrolments::by_secret(core.read(), &super::enrolment_hash(core, kind, secret)).await?
    else {
        return Err(throttle::refuse_wrong_code(core, &buckets, &event, unknown).await);
    };

    // A long secret passes whatever its neighbours got wrong. A short one, past the limit, must look like a wrong one.
    let mut tx = throttle::begin(core, if is_short { &buckets } else { &[] }, &event).await?;
    let machine_id = MachineId::parse(machine_id).in_field("machineId")?;
    let version = names::optional_label(rules::messages::a_version(), version).in_field("version")?;
    let proof = dpop::read_proof(core, client, None)?;
    tx.lock(Lock::Site(&enrolment.site_id)).await?;
    let site = store::sites::by_id(tx.read(), &enrolment.site_id).await?.ok_or(unknown)?;
    let (created_by, source) = (&enrolment.created_by, &enrolment.id);
    let new = NewAgent { site: &site, machine_id, version, created_by, source, proof };
    if let Some(agent) = agents::earlier_agent(core, &mut tx, &new).await? {
        return agents::repeat_tokens(core, tx, new, agent).await;
    }
    if enrolment.expires_at <= tx.now {
        return Err(expired.into());
    }
    if !store::enrolments::spend(&mut tx, &enrolment.id).await? {
        return Err(used_up.into());
    }
    agents::commit_agent(core, tx, new, event).await
}
