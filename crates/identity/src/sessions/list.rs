//! A user's sessions, and ending them from another.

use std::slice;

use base::{Refusal, Result, clock::Timestamp, ids::SessionId};
use macros::use_case;
use serde::Serialize;
use store::{audit::Action, cascade, sessions::SessionRow};

use super::changing;
use crate::{Core, access::User};

#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
pub struct ListedSession {
    pub id: String,
    /// As in "Firefox on Linux".
    pub device: String,
    pub ip: Option<String>,
    pub user_agent: Option<String>,
    pub created_at: Timestamp,
    /// To within a minute.
    pub last_used: Timestamp,
    pub current: bool,
}

/// However they are carried, most recently used first.
#[use_case]
pub async fn list(core: &Core, user: &User) -> Result<Vec<ListedSession>> {
    core.store.save_last_used().await?;
    let listed = |row: SessionRow| ListedSession {
        device: rules::devices::name_or_unknown(row.user_agent.as_deref()),
        current: row.id == user.id,
        id: row.id.into(),
        ip: row.address,
        user_agent: row.user_agent,
        created_at: row.created_at,
        last_used: row.last_used_at,
    };
    Ok(store::sessions::of_user(core.read(), &user.account.id, core.now()).await?.into_iter().map(listed).collect())
}

#[use_case]
pub async fn end(core: &Core, user: &User, id: &SessionId) -> Result<()> {
    let (mut tx, account) = changing::change_account(core, user).await?;
    if !cascade::end_session(&mut tx, &account.id, id).await? {
        return Err(Refusal::NoSuchSession.into());
    }
    tx.commit(user.event(Action::EndSessions).target(id)).await
}

#[use_case]
pub async fn end_others(core: &Core, user: &User) -> Result<()> {
    let (mut tx, account) = changing::change_account(core, user).await?;
    cascade::end_sessions_of(&mut tx, slice::from_ref(&account.id), Some(&user.id)).await?;
    // No limit applies here, so a call that changes nothing must write nothing.
    if !tx.has_revoked() {
        return Ok(());
    }
    tx.commit(user.event(Action::EndSessions).detail("all others")).await
}
