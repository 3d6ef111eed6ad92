//! Ending sessions, with their grants.

use base::{
    Result,
    ids::{SessionId, UserId},
};

use super::grants;
use crate::{Tx, grants::Which, sessions};

/// Ends one of a user's sessions, and tells whether there was one.
pub async fn end_session(tx: &mut Tx, user_id: &UserId, id: &SessionId) -> Result<bool> {
    grants::end_grants(tx, Which::OfSession { user_id, session_id: id }).await?;
    let ended = sessions::delete(tx, user_id, id).await?;
    let existed = ended.is_some();
    tx.revoke(ended);
    Ok(existed)
}

pub async fn end_sessions_of(tx: &mut Tx, user_ids: &[UserId], except: Option<&SessionId>) -> Result<()> {
    let except_session = &except.cloned().unwrap_or_default();
    grants::end_grants(tx, Which::OfUsersExcept { user_ids, except_session }).await?;
    let ended = sessions::delete_among(tx, "user_id", user_ids, except_session).await?;
    tx.revoke(ended);
    Ok(())
}

/// Call it in a change of policy, since it locks no user.
pub(super) async fn end_sessions(tx: &mut Tx, ids: &[SessionId]) -> Result<()> {
    grants::end_grants(tx, Which::OfSessions(ids)).await?;
    let ended = sessions::delete_among(tx, "id", ids, &SessionId::default()).await?;
    tx.revoke(ended);
    Ok(())
}
