//! Challenges that carry their own state, sealed.
//!
//! Every visit to the sign-in page asks for one, so making one writes nothing.
//! A row appears only when a challenge is answered, to keep that to once.

use base::{Refusal, Result, clock::Timestamp};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use store::Tx;

use crate::{Core, relying_party::CHALLENGE_LIFETIME};

/// What a browser needs to prompt for a passkey.
#[derive(Clone, Serialize, utoipa::ToSchema)]
pub struct Challenge {
    pub challenge_id: String,
    /// What goes under `publicKey`.
    #[schema(value_type = Object)]
    pub options: serde_json::Value,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Opened<T> {
    pub state: T,
    ticket: Ticket,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Ticket {
    nonce: String,
    expires_at: i64,
}

impl<T> Opened<T> {
    pub fn into_ticket(self) -> Ticket {
        self.ticket
    }
}

/// `ceremony` says what the challenge is for and whose it is. It opens for nothing else.
pub(super) fn seal_challenge<T: Serialize>(
    core: &Core,
    ceremony: &str,
    state: T,
    options: serde_json::Value,
) -> Result<Challenge> {
    let ticket = Ticket {
        nonce: hex::encode(rand::random::<[u8; 16]>()),
        expires_at: (core.now() + CHALLENGE_LIFETIME).millis(),
    };
    let challenge_id = core.key.seal(&format!("challenges/{ceremony}"), &Opened { state, ticket })?;
    Ok(Challenge { challenge_id, options })
}

pub(super) async fn open_challenge<T: DeserializeOwned>(core: &Core, ceremony: &str, id: &str) -> Result<Opened<T>> {
    let opened: Opened<T> =
        core.key.unseal(&format!("challenges/{ceremony}"), id).map_err(|_| Refusal::UnknownChallenge)?;
    if opened.ticket.expires_at <= core.now().millis() {
        return Err(Refusal::ChallengeExpired.into());
    }
    if store::one_time::is_spent(core.read(), &opened.ticket.nonce).await? {
        return Err(Refusal::ChallengeSpent.into());
    }
    Ok(opened)
}

impl Ticket {
    /// Of two racing requests, one succeeds.
    pub async fn spend(&self, tx: &mut Tx) -> Result<()> {
        let is_first = store::one_time::spend(tx, &self.nonce, Timestamp::from_millis(self.expires_at)).await?;
        if is_first { Ok(()) } else { Err(Refusal::ChallengeSpent.into()) }
    }
}
