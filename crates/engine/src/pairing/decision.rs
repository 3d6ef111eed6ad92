//! The person's side of a pairing.

use rules::phrases::Phrase;

use super::{Pairing, State, queries};
use crate::{
    Engine, Refusal, Result,
    access::User,
    audit::{Action, Entry},
    clock::Timestamp,
    db::Writer,
    error::InField,
    limits::{Bucket, Limit},
    sessions, sites,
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

impl Engine {
    pub async fn find_pairing(&self, user: &User, phrase: &str) -> Result<AskingMachine> {
        let (_, pairing) = self.undecided(user, phrase, &Action::FindPairing.by(user)).await?;
        Ok(pairing.into())
    }

    pub async fn approve_pairing(&self, user: &User, phrase: &str, site_id: &str) -> Result<AskingMachine> {
        let entry = Action::ApprovePairing.by(user);
        let Some(site) = sites::queries::one_of_user(self.read(), &user.account.id, site_id).await? else {
            return Err(self.refuse(&entry, Refusal::NotTheirSite).await);
        };
        self.decide(user, phrase, Some(&site.id), entry.org(&site.org)).await
    }

    pub async fn deny_pairing(&self, user: &User, phrase: &str) -> Result<AskingMachine> {
        self.decide(user, phrase, None, Action::DenyPairing.by(user)).await
    }

    /// Only whoever decided can follow a pairing.
    pub async fn pairing_outcome(&self, user: &User, pairing_id: &str) -> Result<Outcome> {
        let pairing = queries::by_id(self.read(), pairing_id).await?.ok_or(Refusal::UnknownPhrase)?;
        let has_expired = pairing.expires_at <= self.now();
        let (by, site_id, progress) = match pairing.state {
            State::Pending => return Err(Refusal::UnknownPhrase.into()),
            State::Denied { by } => (by, String::new(), Progress::Denied),
            State::Approved { site_id, by } if has_expired => (by, site_id, Progress::Expired),
            State::Approved { site_id, by } => (by, site_id, Progress::AwaitingMachine),
            State::Collected { site_id, by } => (by, site_id, Progress::Connected),
        };
        if by != user.account.id {
            return Err(Refusal::UnknownPhrase.into());
        }
        let site_name = sites::queries::by_id(self.read(), &site_id).await?.map(|site| site.name);
        Ok(Outcome { machine_id: pairing.machine_id, site_name, progress })
    }

    async fn decide(&self, user: &User, phrase: &str, site_id: Option<&str>, entry: Entry) -> Result<AskingMachine> {
        let (mut tx, pairing) = self.undecided(user, phrase, &entry).await?;
        // The request may have waited for longer than its sender kept their session, or the site.
        sessions::check_live(&mut tx, &user.id).await?;
        if let Some(site_id) = site_id {
            sites::queries::one_of_user(tx.read(), &user.account.id, site_id).await?.ok_or(Refusal::NotTheirSite)?;
        }
        if !queries::decide(&mut tx, &pairing.id, &user.account.id, site_id).await? {
            return Err(Refusal::AlreadyDecided.into());
        }
        tx.commit_as(entry.target(&pairing.id).detail(&pairing.machine_id)).await?;
        Ok(pairing.into())
    }

    /// Looks a phrase up under the limit on wrong ones.
    async fn undecided(&self, user: &User, phrase: &str, entry: &Entry) -> Result<(Writer, Pairing)> {
        let phrase = Phrase::parse(phrase).in_field("pairPhrase")?;
        let buckets = [
            Bucket::of_address(Limit::WrongPairingCodes, user.client.address),
            Bucket::new(Limit::WrongPairingCodes, &user.account.id),
        ];
        let mut tx = self.write_within(&buckets, entry).await?;
        let refusal = match queries::by_phrase(tx.read(), &self.phrase_hash(&phrase)).await? {
            None => Refusal::UnknownPhrase,
            Some(pairing) if pairing.expires_at <= tx.now => Refusal::PhraseExpired,
            Some(pairing) if matches!(pairing.state, State::Pending) => return Ok((tx, pairing)),
            Some(_) => return Err(Refusal::AlreadyDecided.into()),
        };
        Err(self.count_and_refuse(tx, &buckets, entry, refusal).await)
    }
}
