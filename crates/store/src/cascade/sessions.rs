//! Ending sessions, with their grants.

use base::Result;

use super::grants;
use crate::{Tx, grants::Which, sessions};

/// Ends one of a user's sessions, and tells whether there was one.
pub async fn end_session(tx: &mut Tx, user_id: &str, id: &str) -> Result<bool> {
    grants::end_grants(tx, Which::OfSession { user_id, session_id: id }).await?;
    let ended = sessions::delete(tx, user_id, id).await?;
    let existed = ended.is_some();
    tx.revoke(ended);
    Ok(existed)
}

pub async fn end_sessions_of(tx: &mut Tx, user_ids: &[String], except: Option<&str>) -> Result<()> {
    let except_session = except.unwrap_or_default();
    grants::end_grants(tx, Which::OfUsersExcept { user_ids, except_session }).await?;
    let ended = sessions::delete_among(tx, "user_id", user_ids, except_session).await?;
    tx.revoke(ended);
    Ok(())
}

/// Call it in a change of policy, since it locks no user.
pub(super) async fn end_sessions(tx: &mut Tx, ids: &[String]) -> Result<()> {
    grants::end_grants(tx, Which::OfSessions(ids)).await?;
    let ended = sessions::delete_among(tx, "id", ids, "").await?;
    tx.revoke(ended);
    Ok(())
}
