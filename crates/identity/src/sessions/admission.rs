//! Moving a session from stage to stage.

use std::slice;

use base::{
    Refusal, Result,
    ids::{SessionId, UserId},
    request::RequestInfo,
    secrets::Secret,
};
use rules::sign_in::Stage;
use store::{Actor, Tx, cascade, users::Account};

use crate::{
    Core,
    access::{CanAddCredential, Session},
};

/// A session that has begun or moved on, and that nothing carries yet.
///
/// A page turns it into a cookie, and the API into tokens.
#[non_exhaustive]
pub struct Admission {
    pub session_id: SessionId,
    pub account: Account,
    pub stage: Stage,
    /// Marks this device as trusted, once the sign-in is complete.
    pub device_token: Option<Secret>,
}

impl Admission {
    pub(crate) fn actor(&self) -> Actor {
        Actor::User { session_id: self.session_id.clone(), user_id: self.account.id.clone() }
    }
}

/// Completes the sign-in if it was waiting for the method that has just been added.
pub(crate) async fn finish_recovery(
    core: &Core,
    tx: &mut Tx,
    caller: &CanAddCredential<'_>,
) -> Result<Option<Admission>> {
    if caller.stage == Stage::Complete {
        return Ok(None);
    }
    // Whatever was lost may be in someone else's hands.
    cascade::revoke_other_sessions(tx, slice::from_ref(&caller.account.id), Some(&caller.id)).await?;
    advance(core, tx, caller, Stage::Complete).await.map(Some)
}

/// Moves a sign-in to its next stage.
pub(crate) async fn advance(core: &Core, tx: &mut Tx, session: &Session, to: Stage) -> Result<Admission> {
    let user_id = &session.account.id;
    if !store::sessions::advance(tx, &session.id, user_id, Some(session.stage), to).await? {
        return Err(Refusal::NoSignInPending.into());
    }
    admission_at(core, tx, &session.client, session.id.clone(), user_id, to).await
}

pub(crate) async fn admission_at(
    core: &Core,
    tx: &mut Tx,
    client: &RequestInfo,
    session_id: SessionId,
    user_id: &UserId,
    stage: Stage,
) -> Result<Admission> {
    let (account, mut device_token) = (store::users::lock(tx, user_id).await?, None);
    if stage == Stage::Complete {
        store::users::note_sign_in(tx, user_id, client.address).await?;
        super::trim_sessions(core, tx, user_id, &session_id).await?;
        device_token = Some(store::devices::trust(tx, client, user_id).await?);
    }
    Ok(Admission { session_id, account, stage, device_token })
}
