//! Beginning a change to a session's own account.

use base::{
    Refusal, Result,
    ids::{SessionId, UserId},
    request::RequestInfo,
};
use rules::{rate_limits::Limit, roles::Role};
use store::{Tx, users::Account};

use crate::{
    Core,
    access::{Session, User},
    limits::{self, Bucket},
};

/// Begins a transaction on the word of a session that approved something, and gives its user as that sees them.
pub async fn begin_as(core: &Core, client: &RequestInfo, session_id: &SessionId) -> Result<(Tx, User)> {
    let session = super::find(core, client, session_id).await?;
    let (tx, account) = change_account(core, &session).await?;
    account.check_active()?;
    Ok((tx, Session { account, ..session }.into_user()?))
}

/// Begins a change to the session's own account, and gives the account as it is now.
///
/// A request that was under way when its session ended changes nothing.
pub async fn change_account(core: &Core, session: &Session) -> Result<(Tx, Account)> {
    let mut tx = core.begin(&session.actor()).await?;
    let account = store::users::lock(&mut tx, &session.account.id).await?;
    Ok((tx, account))
}

/// Like `change_account`, within a member's limit. Never for what ends access, or a thief could block it.
pub async fn add_to_account(core: &Core, session: &Session) -> Result<(Tx, Account)> {
    let (mut tx, account) = change_account(core, session).await?;
    if account.role == Role::Member {
        limits::charge(core, &mut tx, Bucket::new(Limit::AccountActions, &account.id)).await?;
    }
    Ok((tx, account))
}

/// Refuses a change, made in `tx`, that has taken a user's last credential.
pub async fn check_credential_left(core: &Core, tx: &mut Tx, user_id: &UserId) -> Result<()> {
    let account = store::users::lock(tx, user_id).await?;
    let has_one = account.has_password()
        || account.guards.has_passkey
        || store::providers::linked_accounts(tx.read(), &core.key, &account).await?.iter().any(|link| link.can_sign_in);
    if has_one { Ok(()) } else { Err(Refusal::LastSignInMethod.into()) }
}
