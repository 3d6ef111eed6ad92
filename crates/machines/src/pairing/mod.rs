//! Pairing by phrase: a machine asks, a person decides, the machine collects.

mod decision;

use base::{
    Error, InField, Refusal, Result,
    request::RequestInfo,
    secrets::{Hash, Secret},
};
use identity::{
    Core, dpop,
    limits::{self, Bucket},
    throttle,
};
use macros::use_case;
use rand::Rng;
use rules::{
    names::{self, MachineId},
    phrases::Phrase,
    rate_limits::Limit,
    wire::{AgentTokens, PairingOffer, PairingPoll, PairingRequest},
};
use store::{
    Actor, Housekeeping, Lock,
    agents::NewAgent,
    audit::Action,
    pairings::{LIFETIME, POLL_INTERVAL, State},
};

use crate::{agents, enrolments};
pub use decision::{AskingMachine, Outcome, Progress, approve, deny, find, outcome};

/// Of 2^33 phrases, a few are in use at any time.
const TRIES_FOR_A_FREE_PHRASE: usize = 5;

#[use_case]
pub async fn begin(core: &Core, client: &RequestInfo, request: &PairingRequest) -> Result<PairingOffer> {
    let machine_id = MachineId::parse(&request.machine_id).in_field("machineId")?;
    let version =
        names::optional_label(rules::messages::a_version(), request.version.as_deref()).in_field("version")?;

    let buckets = [Bucket::of_address(Limit::NewPairings, client.address)];
    let event = Action::BeginPairing.from(client);
    throttle::check(core, &buckets, &event).await?;
    let mut tx = throttle::begin(core, &buckets, &event).await?;
    limits::count(core, &mut tx, &buckets).await?;

    let device_code = Secret::random();
    for _ in 0..TRIES_FOR_A_FREE_PHRASE {
        let phrase = Phrase::generate(rules::phrases::WORD_COUNT, |below| rand::rng().random_range(..below));
        let hashes = (phrase_hash(core, &phrase), device_code.hash());
        if store::pairings::insert(&mut tx, hashes, &machine_id, version, client).await? {
            tx.commit(Housekeeping::AwaitApproval).await?;
            let verification_uri = core.settings.public_url.join("/add");
            return Ok(PairingOffer {
                pair_phrase: phrase.as_str().to_owned(),
                device_code: device_code.expose().to_owned(),
                pairing_url: format!("{verification_uri}?code={}", phrase.as_str()),
                verification_uri,
                expires_in: LIFETIME.as_secs(),
                interval: POLL_INTERVAL.as_secs(),
            });
        }
    }
    Err(Error::internal("no free pairing phrase was found"))
}

/// Gives the tokens of an approved pairing, or `None` while nobody has decided.
/// Only the key that collected them can have them again.
#[use_case]
pub async fn poll(core: &Core, client: &RequestInfo, poll: &PairingPoll) -> Result<Option<AgentTokens>> {
    let code = match (&poll.device_code, &poll.pair_phrase) {
        (Some(code), _) => code,
        // Only a pre-authorised one: anyone can read an interactive phrase off the machine's screen.
        (None, Some(phrase)) => return enrolments::enrol_by_phrase(core, client, phrase, poll).await.map(Some),
        (None, None) => {
            return Err(rules::Invalid::Missing(rules::messages::named("deviceCode"))).in_field("deviceCode");
        }
    };
    let event = Action::CollectAgentTokens.from(client);
    let Some(pairing) = store::pairings::by_device_code(core.read(), &Hash::of(code)).await? else {
        let buckets = [Bucket::of_address(Limit::WrongPairingCodes, client.address)];
        return Err(throttle::refuse_wrong_code(core, &buckets, &event, Refusal::UnknownDeviceCode).await);
    };

    let (site_id, approver) = match &pairing.state {
        State::Collected { site_id, by } if client.proof.is_some() => (site_id, by),
        State::Collected { .. } => return Err(Refusal::AlreadyCollected.into()),
        _ if pairing.expires_at <= core.now() => return Err(Refusal::PairingExpired.into()),
        State::Denied { .. } => return Err(Refusal::PairingDenied.into()),
        State::Pending => return Ok(None),
        State::Approved { site_id, by } => (site_id, by),
    };
    let proof = dpop::read_proof(core, client, None)?;
    let mut tx = core.begin(&Actor::Anonymous).await?;
    tx.lock(Lock::Site(site_id)).await?;
    let site = store::sites::one_of_user(tx.read(), approver, site_id).await?.ok_or(Refusal::ApproverLostAccess)?;
    let new = NewAgent {
        site: &site,
        machine_id: MachineId::parse(&pairing.machine_id).in_field("machineId")?,
        version: pairing.version.as_deref(),
        created_by: approver,
        source: &pairing.id,
        proof,
    };
    if let Some(agent) = agents::earlier_agent(core, &mut tx, &new).await? {
        return agents::repeat_tokens(core, tx, new, agent).await.map(Some);
    }
    if !store::pairings::collect(&mut tx, &pairing.id).await? {
        return Err(Refusal::AlreadyCollected.into());
    }
    agents::commit_agent(core, tx, new, event).await.map(Some)
}

fn phrase_hash(core: &Core, phrase: &Phrase) -> Hash {
    core.key.hash("pairing phrase", phrase.as_str())
}
