//! The person's side of a pairing.

use base::{InField, Refusal, Result, clock::Timestamp};
use identity::{Core, access::User, limits::Bucket, refusals, throttle};
use macros::use_case;
use rules::{phrases::Phrase, rate_limits::Limit};
use store::{
    Tx,
    audit::{Action, Event},
    pairings::{Pairing, State},
};

/// What a person sees before deciding.
#[derive(Debug, Clone)]
pub struct AskingMachine {
    pub pairing_id: String,
    pub machine_id: String,
    pub version: Option<String>,
    pub address: Option<String>,
    pub asked_at: Timestamp,
}

/// What became of a pairing that a person decided.
#[derive(Debug, Clone)]
pub struct Outcome {
    pub machine_id: String,
    pub site_name: Option<String>,
    pub progress: Progress,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Progress {
    AwaitingMachine,
    Connected,
    Denied,
    Expired,
}

impl From<Pairing> for AskingMachine {
    fn from(pairing: Pairing) -> Self {
        Self {
            pairing_id: pairing.id,
            machine_id: pairing.machine_id,
            version: pairing.version,
            address: pairing.address,
            asked_at: pairing.created_at,
        }
    }
}

#[use_case]
pub async fn find(core: &Core, user: &User, phrase: &str) -> Result<AskingMachine> {
    let (_, pairing) = undecided(core, user, phrase, &user.event(Action::FindPairing)).await?;
    Ok(pairing.into())
}

#[use_case]
pub async fn approve(core: &Core, user: &User, phrase: &str, site_id: &str) -> Result<AskingMachine> {
    let event = user.event(Action::ApprovePairing);
    let Some(site) = store::sites::one_of_user(core.read(), &user.account().id, site_id).await? else {
        return Err(refusals::refuse(core, &event, Refusal::NotTheirSite).await);
    };
    decide(core, user, phrase, Some(&site.id), event.org(&site.org)).await
}

#[use_case]
pub async fn deny(core: &Core, user: &User, phrase: &str) -> Result<AskingMachine> {
    decide(core, user, phrase, None, user.event(Action::DenyPairing)).await
}

/// Only whoever decided can follow a pairing.
#[use_case]
pub async fn outcome(core: &Core, user: &User, pairing_id: &str) -> Result<Outcome> {
    let pairing = store::pairings::by_id(core.read(), pairing_id).await?.ok_or(Refusal::UnknownPhrase)?;
    let has_expired = pairing.expires_at <= core.now();
    let (by, site_id, progress) = match pairing.state {
        State::Pending => return Err(Refusal::UnknownPhrase.into()),
        State::Denied { by } => (by, String::new(), Progress::Denied),
        State::Approved { site_id, by } if has_expired => (by, site_id, Progress::Expired),
        State::Approved { site_id, by } => (by, site_id, Progress::AwaitingMachine),
        State::Collected { site_id, by } => (by, site_id, Progress::Connected),
    };
    if by != user.account().id {
        return Err(Refusal::UnknownPhrase.into());
    }
    let site_name = store::sites::by_id(core.read(), &site_id).await?.map(|site| site.name);
    Ok(Outcome { machine_id: pairing.machine_id, site_name, progress })
}

async fn decide(core: &Core, user: &User, phrase: &str, site_id: Option<&str>, event: Event) -> Result<AskingMachine> {
    let (mut tx, pairing) = undecided(core, user, phrase, &event).await?;
    // The request may have waited for longer than its sender kept their session, or the site.
    store::sessions::check_live(&mut tx, user.id()).await?;
    if let Some(site_id) = site_id {
        store::sites::one_of_user(tx.read(), &user.account().id, site_id).await?.ok_or(Refusal::NotTheirSite)?;
    }
    if !store::pairings::decide(&mut tx, &pairing.id, &user.account().id, site_id).await? {
        return Err(Refusal::AlreadyDecided.into());
    }
    tx.commit(event.target(&pairing.id).detail(&pairing.machine_id)).await?;
    Ok(pairing.into())
}

/// Looks a phrase up under the limit on wrong ones.
async fn undecided(core: &Core, user: &User, phrase: &str, event: &Event) -> Result<(Tx, Pairing)> {
    let phrase = Phrase::parse(phrase).in_field("pairPhrase")?;
    let buckets = [
        Bucket::of_address(Limit::WrongPairingCodes, user.client().address),
        Bucket::new(Limit::WrongPairingCodes, &user.account().id),
    ];
    let mut tx = throttle::begin(core, &buckets, event).await?;
    let refusal = match store::pairings::by_phrase(tx.read(), &super::phrase_hash(core, &phrase)).await? {
        None => Refusal::UnknownPhrase,
        Some(pairing) if pairing.expires_at <= tx.now => Refusal::PhraseExpired,
        Some(pairing) if matches!(pairing.state, State::Pending) => return Ok((tx, pairing)),
        Some(_) => return Err(Refusal::AlreadyDecided.into()),
    };
    Err(throttle::count_and_refuse(core, tx, &buckets, event, refusal).await)
}
