//! Reading what a grant rests on inside the transaction that issues from it, which no change of policy runs beside.

use base::{
    Refusal, Result,
    ids::{ClientId, SessionId},
};
use store::{
    Tx,
    services::{Entitlements, Service},
    users::Account,
};

/// A user whom a service lets in, for as long as the transaction lasts.
pub(crate) struct Authorized {
    pub service: Service,
    pub account: Account,
    pub entitlements: Entitlements,
}

/// Call it with the session's user locked.
pub(crate) async fn authorize(tx: &mut Tx, session_id: &SessionId, client_id: &ClientId) -> Result<Authorized> {
    let now = tx.now;
    let session = store::sessions::live(tx.read(), session_id, now).await?.ok_or(Refusal::GrantEnded)?;
    let user_id = session.user_id.ok_or(Refusal::GrantEnded)?;
    let account = store::users::by_id(tx.read(), &user_id).await?.ok_or(Refusal::GrantEnded)?;
    account.check_active()?;
    if let Some(org) = &session.org {
        store::memberships::check_access(tx.read(), &account, org).await??;
    }
    if account.guards.must_enrol() {
        return Err(Refusal::SecondFactorMissing.into());
    }
    let service = store::services::by_client_id(tx.read(), client_id).await?.ok_or(Refusal::GrantEnded)?;
    let entitlements = service.authorize_user(tx.read(), &account).await?;
    Ok(Authorized { service, account, entitlements })
}
