//! A session carried by one opaque token, which is never refreshed.

use base::{
    Refusal, Result,
    clock::Timestamp,
    ids::SessionId,
    secrets::{Hash, Secret},
};
use macros::use_case;
use store::{Actor, Housekeeping, sessions::CONFIRMATION_LIFETIME};

use super::admission::Admission;
use crate::Core;

const CHARS: usize = 64;

pub struct BearerToken {
    pub token: Secret,
    pub expires_at: Timestamp,
}

pub fn is_bearer_token(token: &str) -> bool {
    token.len() == CHARS && token.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// For a user who must enrol a second factor, it lasts just long enough for that.
#[use_case]
pub async fn issue_bearer_token(core: &Core, admission: &Admission) -> Result<BearerToken> {
    let token = Secret::from(hex::encode(rand::random::<[u8; CHARS / 2]>()));
    let must_enrol = admission.account.guards.must_enrol();
    let mut tx = core.begin(&Actor::Anonymous).await?;
    let expires_at = tx.now + if must_enrol { CONFIRMATION_LIFETIME } else { core.settings.bearer_token_ttl };
    if !store::sessions::attach_bearer(&mut tx, &admission.session_id, &token.hash(), expires_at).await? {
        return Err(Refusal::SessionEnded.into());
    }
    tx.commit(Housekeeping::CarrySession).await?;
    Ok(BearerToken { token, expires_at })
}

pub async fn bearer_session_id(core: &Core, token: &str) -> Result<SessionId> {
    Ok(store::sessions::by_bearer(core.read(), &Hash::of(token)).await?.ok_or(Refusal::SessionEnded)?)
}
