//! One sign-in on one device. A cookie, a pair of tokens and an opaque token are three ways to carry the same row.

mod admission;
mod bearer;
mod changing;
mod cookie_store;
mod list;
mod tokens;

use std::time::Duration;

use base::{
    Refusal, Result,
    clock::minutes,
    ids::{SessionId, UserId},
    request::RequestInfo,
};
use macros::use_case;
use rules::sign_in::Stage;
pub use store::sessions::LIFETIME;
use store::{Actor, Housekeeping, Lock, Table, Tx, audit::Action, cascade, sessions::SessionRow};

use crate::{Core, access::Session};
pub use admission::Admission;
pub(crate) use admission::{admission_at, advance, finish_recovery};
pub use bearer::{BearerToken, bearer_session_id, is_bearer_token, issue_bearer_token};
pub use changing::{add_to_account, begin_as, change_account, check_credential_left};
pub use cookie_store::{CookieStore, SESSION_ID_KEY, session_of_cookie};
pub use list::{ListedSession, end, end_others, list};
pub use tokens::{
    REUSE_GRACE, Tokens, commit_device_session, issue_tokens, pending_session, refresh, successor_of, user_token,
};

/// A time of last use is no more exact than this, which spares most writes.
const LAST_USED_PRECISION: Duration = minutes(1);

/// The live session that a cookie or a verified token names.
#[use_case]
pub async fn find(core: &Core, client: &RequestInfo, id: &SessionId) -> Result<Session> {
    let row = store::sessions::live(core.read(), id, core.now()).await?.ok_or(Refusal::SessionEnded)?;
    session_of_row(core, client, row).await
}

async fn session_of_row(core: &Core, client: &RequestInfo, row: SessionRow) -> Result<Session> {
    let now = core.now();
    let (Some(user_id), Some(stage)) = (row.user_id, Stage::from_stored(&row.stage)) else {
        return Err(Refusal::NoCredential.into());
    };
    let account = store::users::by_id(core.read(), &user_id).await?.ok_or(Refusal::SessionEnded)?;
    account.check_active()?;
    if let Some(org) = &row.org {
        store::memberships::check_access(core.read(), &account, org).await??;
    }
    if now.since(row.last_used_at) >= LAST_USED_PRECISION {
        core.store.note_use(Table::Sessions, &row.id, now);
    }
    Ok(Session {
        id: row.id,
        stage,
        first_proof: row.first_proof,
        account,
        client: client.clone(),
        signed_in_for: now.since(row.authenticated_at),
        authenticated_at: row.authenticated_at,
        expires_at: row.expires_at,
    })
}

/// Makes room for the session `new`. Unfinished sign-ins do not count, so a password alone ends none.
async fn trim_sessions(core: &Core, tx: &mut Tx, user_id: &UserId, new: &SessionId) -> Result<()> {
    for id in store::sessions::least_used(tx.read(), user_id, new, core.settings.caps.sessions - 1).await? {
        cascade::end_session(tx, user_id, &id).await?;
    }
    Ok(())
}

/// Ends a session that the same browser has signed in over, and hands its services on to the new one.
#[use_case]
pub async fn replace(core: &Core, earlier_id: &SessionId, by: &Admission) -> Result<()> {
    let mut tx = core.begin(&by.actor()).await?;
    store::grants::hand_on(&mut tx, &by.account.id, earlier_id, &by.session_id).await?;
    cascade::end_session(&mut tx, &by.account.id, earlier_id).await?;
    tx.commit(Housekeeping::CarrySession).await
}

/// Ends the session that a cookie or a verified token names, with all that carries it.
///
/// It asks for no standing, or a session would outlive its sign-out during a suspension.
#[use_case]
pub async fn sign_out(core: &Core, client: &RequestInfo, id: &SessionId) -> Result<()> {
    let row = store::sessions::live(core.read(), id, core.now()).await?;
    let user_id = row.and_then(|row| row.user_id).ok_or(Refusal::SessionEnded)?;
    let mut tx = core.begin(&Actor::Anonymous).await?;
    tx.lock(Lock::User(&user_id)).await?;
    cascade::end_session(&mut tx, &user_id, id).await?;
    tx.commit(Action::SignOut.from(client).actor(&user_id).target(id)).await
}
