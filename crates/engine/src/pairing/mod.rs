//! Pairing by phrase: a machine asks, a person decides, the machine collects.

mod decision;
mod queries;

use std::time::Duration;

use rand::Rng;
use rules::{
    names::{self, MachineId},
    phrases::Phrase,
    wire::{AgentTokens, PairingOffer, PairingPoll, PairingRequest},
};

pub use decision::{AskingMachine, Outcome, Progress};

use crate::{
    Engine, Error, Refusal, Result,
    access::Client,
    agents::NewAgent,
    audit::Action,
    clock::{Timestamp, minutes},
    error::InField,
    limits::{Bucket, Limit},
    secrets::{Hash, Secret},
    sites,
};

const LIFETIME: Duration = minutes(10);
const POLL_INTERVAL: Duration = Duration::from_secs(5);
/// Of 2^33 phrases, a few are in use at any time.
const TRIES_FOR_A_FREE_PHRASE: usize = 5;

struct Pairing {
    id: String,
    machine_id: String,
    version: Option<String>,
    address: Option<String>,
    state: State,
    created_at: Timestamp,
    expires_at: Timestamp,
}

enum State {
    Pending,
    Approved { site_id: String, by: String },
    Denied { by: String },
    Collected { site_id: String, by: String },
}

impl Engine {
    pub async fn begin_pairing(&self, client: &Client, request: &PairingRequest) -> Result<PairingOffer> {
        let machine_id = MachineId::parse(&request.machine_id).in_field("machineId")?;
        let version = names::optional_label("A version", request.version.as_deref()).in_field("version")?;

        let buckets = [Bucket::of_address(Limit::NewPairings, client.address)];
        let entry = Action::BeginPairing.from(client);
        self.check_limits(&buckets, &entry).await?;
        let mut tx = self.write_within(&buckets, &entry).await?;
        self.count(&mut tx, &buckets).await?;

        let device_code = Secret::random();
        for _ in 0..TRIES_FOR_A_FREE_PHRASE {
            let phrase = Phrase::generate(rules::phrases::WORD_COUNT, |below| rand::rng().random_range(..below));
            let hashes = (self.phrase_hash(&phrase), device_code.hash());
            if queries::insert(&mut tx, hashes, &machine_id, version, client).await? {
                tx.commit().await?;
                let verification_uri = self.settings.public_url.join("/add");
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
    pub async fn poll_pairing(&self, client: &Client, poll: &PairingPoll) -> Result<Option<AgentTokens>> {
        let code = match (&poll.device_code, &poll.pair_phrase) {
            (Some(code), _) => code,
            // Only a pre-authorised one: anyone can read an interactive phrase off the machine's screen.
            (None, Some(phrase)) => return self.enrol_by_phrase(client, phrase, poll).await.map(Some),
            (None, None) => return Err(rules::Invalid::Missing("`deviceCode`")).in_field("deviceCode"),
        };
        let entry = Action::CollectAgentTokens.from(client);
        let Some(pairing) = queries::by_device_code(self.read(), &Hash::of(code)).await? else {
            let buckets = [Bucket::of_address(Limit::WrongPairingCodes, client.address)];
            return Err(self.refuse_wrong_code(&buckets, &entry, Refusal::UnknownDeviceCode).await);
        };

        let (site_id, approver) = match &pairing.state {
            State::Collected { site_id, by } if client.proof.is_some() => (site_id, by),
            State::Collected { .. } => return Err(Refusal::AlreadyCollected.into()),
            _ if pairing.expires_at <= self.now() => return Err(Refusal::PairingExpired.into()),
            State::Denied { .. } => return Err(Refusal::PairingDenied.into()),
            State::Pending => return Ok(None),
            State::Approved { site_id, by } => (site_id, by),
        };
        let proof = self.read_proof(client, None)?;
        let mut tx = self.write().await?;
        crate::agents::lock_site(&mut tx, site_id).await?;
        let site =
            sites::queries::one_of_user(tx.read(), approver, site_id).await?.ok_or(Refusal::ApproverLostAccess)?;
        let new = NewAgent {
            site: &site,
            machine_id: MachineId::parse(&pairing.machine_id).in_field("machineId")?,
            version: pairing.version.as_deref(),
            created_by: approver,
            source: &pairing.id,
            proof,
        };
        if let Some(agent) = self.earlier_agent(&mut tx, &new).await? {
            return self.repeat_tokens(tx, new, agent).await.map(Some);
        }
        if !queries::collect(&mut tx, &pairing.id).await? {
            return Err(Refusal::AlreadyCollected.into());
        }
        self.commit_agent(tx, new, entry).await.map(Some)
    }

    /// Counts and records a code that matches nothing, then gives the error to return.
    pub(crate) async fn refuse_wrong_code(
        &self,
        buckets: &[Bucket],
        entry: &crate::audit::Entry,
        refusal: Refusal,
    ) -> Error {
        let held = async {
            self.check_limits(buckets, entry).await?;
            self.write_within(buckets, entry).await
        };
        match held.await {
            Ok(tx) => self.count_and_refuse(tx, buckets, entry, refusal).await,
            Err(error) => error,
        }
    }

    fn phrase_hash(&self, phrase: &Phrase) -> Hash {
        self.key.hash("pairing phrase", phrase.as_str())
    }
}
