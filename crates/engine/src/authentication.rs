//! "Whose credential is this?", which every request of every protected application asks.
//!
//! The answer is cached. Routes that show or change an account never use it: they read the database.

use std::sync::Arc;

use base::{Refusal, Result, clock::Timestamp, ids::SessionId, request::RequestInfo, secrets::Hash};
use identity::{
    access::Session,
    cache::{Key, Principal},
    dpop, sessions,
    tokens::{self, Bearer},
};
use machines::{agents, api_keys};
use macros::use_case;
use rules::wire::{API_KEY_PREFIX, Identity};
use sso::{grants, oauth};
use store::sessions::MAX_UNUSED;

use crate::Engine;

/// The session that a bearer token carries, whatever its standing.
#[use_case]
pub async fn session_id_of(engine: &Engine, client: &RequestInfo, token: &str) -> Result<SessionId> {
    if sessions::is_bearer_token(token) {
        sessions::bearer_session_id(engine, token).await
    } else {
        session_id_of_jwt(engine, client, token).await
    }
}

/// A machine's token or an API key gets 401 if it is dead, and 403 if it is not.
#[use_case]
pub async fn session_id_of_jwt(engine: &Engine, client: &RequestInfo, token: &str) -> Result<SessionId> {
    tokens::learn_key_of(engine, token).await?;
    if !token.starts_with(rules::wire::API_KEY_PREFIX)
        && let (Bearer::Session(id), _) = tokens::verify_access_token(engine, token)?
    {
        return Ok(id);
    }
    look_up_token(engine, client, token).await?;
    Err(Refusal::NotAUser.into())
}

fn of_session(session: Session, carrier_expires_at: Timestamp) -> Result<Principal> {
    let user = session.into_user()?;
    let account = user.account().clone();
    let identity =
        Identity::User { id: account.id.into(), email: account.email, username: account.username, role: account.role };
    Ok(Principal::new(identity, user.id().to_string(), Some(carrier_expires_at.min(user.expires_at()))))
}

/// Checks the token of an `Authorization` header, with its proof and its rate limit if it has them.
#[use_case]
pub async fn check_token(engine: &Engine, client: &RequestInfo, token: &str) -> Result<Arc<Principal>> {
    let principal = live_token(engine, client, token).await?;
    check_use(engine, client, token, &principal).await?;
    Ok(principal)
}

/// Says only that it is live, and not that its sender may use it.
pub(crate) async fn live_token(engine: &Engine, client: &RequestInfo, token: &str) -> Result<Arc<Principal>> {
    engine.cached(Key::Token(Hash::of(token)), || look_up_token(engine, client, token)).await
}

pub async fn check_use(engine: &Engine, client: &RequestInfo, token: &str, principal: &Principal) -> Result<()> {
    if let Some(key) = &principal.bound_key {
        dpop::demand_proof(engine, client, principal.identity.id(), key, Some(token)).await?;
    }
    if matches!(principal.identity, Identity::ApiKey { .. }) {
        api_keys::count_use(engine, principal)?;
    }
    Ok(())
}

/// Checks the value of a session cookie.
#[use_case]
pub async fn check_cookie(engine: &Engine, client: &RequestInfo, cookie: &str) -> Result<Arc<Principal>> {
    let look_up = || async {
        let (session, expires_at) = sessions::session_of_cookie(engine, client, cookie).await?;
        of_session(session, expires_at)
    };
    engine.cached(Key::Cookie(Hash::of(cookie)), look_up).await
}

/// Asks the database.
pub(crate) async fn look_up_token(engine: &Engine, client: &RequestInfo, token: &str) -> Result<Principal> {
    if token.starts_with(API_KEY_PREFIX) {
        return api_keys::look_up(engine, token).await;
    }
    if sessions::is_bearer_token(token) {
        let session = sessions::find(engine, client, &sessions::bearer_session_id(engine, token).await?).await?;
        return of_session(session, engine.now() + MAX_UNUSED);
    }
    tokens::learn_key_of(engine, token).await?;
    match tokens::verify_access_token(engine, token)? {
        (Bearer::Session(id), expires_at) => of_session(sessions::find(engine, client, &id).await?, expires_at),
        (Bearer::Agent { id, is_bound }, expires_at) => agents::look_up(engine, &id, is_bound, expires_at).await,
        (Bearer::Grant { id, bound_key, .. }, expires_at) => {
            Ok(Principal { bound_key, ..grants::live_grant(engine, client, &id).await?.principal(expires_at) })
        }
        (Bearer::Client { client_id, secret_id, bound_key }, expires_at) => {
            Ok(Principal { bound_key, ..oauth::look_up_client(engine, &client_id, &secret_id, expires_at).await? })
        }
    }
}
