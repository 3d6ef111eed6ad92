//! One sign-in on one device. A cookie, a pair of tokens and an opaque token are three ways to carry the same row.

pub(crate) mod bearer;
mod cookie_store;
mod list;
pub(crate) mod queries;
mod tokens;

use crate::grants::{self, Which};
use std::time::Duration;

use rules::sign_in::Stage;

pub use bearer::BearerToken;
pub use cookie_store::{CookieStore, SESSION_ID_KEY};
pub use list::ListedSession;
pub(crate) use tokens::REUSE_GRACE;
pub use tokens::Tokens;

use crate::{
    Engine, Refusal, Result,
    access::{CONFIRMATION_LIFETIME, Client, Session},
    audit::Action,
    clock::{days, minutes},
    db::Writer,
    last_used::Table,
    orgs, users,
};

/// How long a cookie lasts, and a refresh token that is not used.
pub const LIFETIME: Duration = days(30);
const SECOND_FACTOR_LIFETIME: Duration = minutes(10);
/// A time of last use is no more exact than this, which spares most writes.
const LAST_USED_PRECISION: Duration = minutes(1);

/// How long a session may stay at a stage.
pub(crate) fn lifetime(stage: Stage) -> Duration {
    match stage {
        Stage::SecondFactor | Stage::SecondFactorThenNewMethod => SECOND_FACTOR_LIFETIME,
        Stage::NewMethod => CONFIRMATION_LIFETIME,
        Stage::Complete => LIFETIME,
    }
}

impl Engine {
    /// The live session that a cookie or a verified token names.
    pub async fn session(&self, client: &Client, id: &str) -> Result<Session> {
        let row = queries::live(self.read(), id, self.now()).await?.ok_or(Refusal::SessionEnded)?;
        self.session_of_row(client, row).await
    }

    async fn session_of_row(&self, client: &Client, row: queries::SessionRow) -> Result<Session> {
        let now = self.now();
        let (Some(user_id), Some(stage)) = (row.user_id, Stage::from_stored(&row.stage)) else {
            return Err(Refusal::NoCredential.into());
        };
        let account = users::queries::by_id(self.read(), &user_id).await?.ok_or(Refusal::SessionEnded)?;
        account.check_standing()?;
        if let Some(org) = &row.org {
            orgs::check_access(self.read(), &account, org).await??;
        }
        if now.since(row.last_used_at) >= LAST_USED_PRECISION {
            self.last_used.note(Table::Sessions, &row.id, now);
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
    pub(crate) async fn trim_sessions(&self, tx: &mut Writer, user_id: &str, new: &str) -> Result<()> {
        for id in queries::least_used(tx.read(), user_id, new, self.settings.caps.sessions - 1).await? {
            end(tx, user_id, &id).await?;
        }
        Ok(())
    }

    /// Ends a session that the same browser has signed in over, and hands its services on to the new one.
    pub async fn replace_session(&self, earlier_id: &str, by: &crate::sign_in::Admission) -> Result<()> {
        let mut tx = self.write().await?;
        tx.lock(&by.account.id).await?;
        check_live(&mut tx, &by.session_id).await?;
        grants::queries::hand_on(&mut tx, &by.account.id, earlier_id, &by.session_id).await?;
        end(&mut tx, &by.account.id, earlier_id).await?;
        tx.commit().await
    }

    /// Ends the session that a cookie or a verified token names, with all that carries it.
    ///
    /// It asks for no standing, or a session would outlive its sign-out during a suspension.
    pub async fn sign_out(&self, client: &Client, id: &str) -> Result<()> {
        let row = queries::live(self.read(), id, self.now()).await?;
        let user_id = row.and_then(|row| row.user_id).ok_or(Refusal::SessionEnded)?;
        let mut tx = self.write().await?;
        tx.lock(&user_id).await?;
        end(&mut tx, &user_id, id).await?;
        tx.commit_as(Action::SignOut.from(client).actor(&user_id).target(id)).await
    }
}

pub(crate) async fn check_live(tx: &mut Writer, id: &str) -> Result<()> {
    let now = tx.now;
    Ok(queries::live(tx.read(), id, now).await?.map(drop).ok_or(Refusal::SessionEnded)?)
}

/// Ends one of a user's sessions, and tells whether there was one.
pub(crate) async fn end(tx: &mut Writer, user_id: &str, id: &str) -> Result<bool> {
    grants::end(tx, Which::OfSession { user_id, session_id: id }).await?;
    let ended = queries::delete(tx, user_id, id).await?;
    let existed = ended.is_some();
    tx.revoke(ended);
    Ok(existed)
}

pub(crate) async fn end_all(tx: &mut Writer, user_id: &str, except: Option<&str>) -> Result<()> {
    grants::end(tx, Which::OfUser { user_id, except_session: except }).await?;
    let ended = queries::delete_all(tx, user_id, except).await?;
    tx.revoke(ended);
    Ok(())
}

pub(crate) async fn end_all_of(tx: &mut Writer, user_ids: &[String]) -> Result<()> {
    grants::end(tx, Which::OfUsers(user_ids)).await?;
    let ended = queries::delete_among(tx, "user_id", user_ids).await?;
    tx.revoke(ended);
    Ok(())
}

/// Call it in a change of policy, since it locks no user.
pub(crate) async fn end_among(tx: &mut Writer, ids: &[String]) -> Result<()> {
    grants::end(tx, Which::OfSessions(ids)).await?;
    let ended = queries::delete_among(tx, "id", ids).await?;
    tx.revoke(ended);
    Ok(())
}
