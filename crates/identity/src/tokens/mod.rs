//! RS256 JWTs that name the session, grant, agent or client secret that they die with.

mod signing_keys;

use std::time::Duration;

use base::{
    Refusal, Result,
    clock::{Timestamp, minutes},
    ids::{AgentId, ClientId, GrantId, SessionId},
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::Core;
pub use signing_keys::{ensure_signing_key, follow_signing_keys, learn_key_of, rotate_signing_key};

const MAX_WAIT: Duration = Duration::from_secs(2);
pub const AGENT_ROLE: &str = "agent";

/// What a verified access token stands for. Whether that is still live is for the database to say.
pub enum Bearer {
    Session(SessionId),
    Agent {
        id: AgentId,
        is_bound: bool,
    },
    /// What a service got from a user's session.
    Grant {
        id: GrantId,
        scope: String,
        bound_key: Option<String>,
    },
    /// A service, for itself.
    Client {
        client_id: ClientId,
        secret_id: String,
        bound_key: Option<String>,
    },
}

/// A token that is about to be signed.
pub struct Draft<'a> {
    /// The `typ` of its header.
    pub kind: &'a str,
    pub aud: &'a str,
    pub sub: &'a str,
    pub sid: &'a str,
    pub issued_at: Timestamp,
    pub lifetime: Duration,
    pub rest: Value,
}

#[derive(Serialize)]
struct Claims<'a> {
    iss: &'a str,
    aud: &'a str,
    sub: &'a str,
    sid: &'a str,
    iat: i64,
    exp: i64,
    jti: String,
    #[serde(flatten)]
    rest: Value,
}

#[derive(Deserialize)]
struct CheckedClaims {
    iss: String,
    aud: String,
    sub: String,
    sid: String,
    exp: i64,
    role: Option<String>,
    /// Only access tokens have it: ID tokens and logout tokens do not.
    client_id: Option<ClientId>,
    scope: Option<String>,
    cnf: Option<Binding>,
}

#[derive(Deserialize)]
struct Binding {
    jkt: String,
}

/// Waits until a narrowing's time has come.
///
/// One that a fast clock has put far ahead cannot be waited for. So date the new token no earlier than it.
pub async fn wait_until_not_before(core: &Core, not_before: Option<Timestamp>) {
    let wait = not_before.map(|at| at.since(core.now())).unwrap_or_default();
    if !wait.is_zero() && wait < minutes(1) {
        tokio::time::sleep(wait.min(MAX_WAIT)).await;
    }
}

/// The body of `/.well-known/jwks.json`.
pub fn jwks(core: &Core) -> Value {
    json!({ "keys": core.key_ring.published(core.now()).iter().map(|key| key.jwk()).collect::<Vec<_>>() })
}

pub fn sign(core: &Core, Draft { kind, aud, sub, sid, issued_at, lifetime, rest }: Draft<'_>) -> Result<String> {
    let (iss, jti) = (core.settings.public_url.as_str(), uuid::Uuid::new_v4().to_string());
    // One that is dated ahead, to pass a narrowing, lasts no longer for it.
    let now = core.now();
    let exp = (issued_at.min(now) + lifetime).seconds();
    let claims = Claims { iss, aud, sub, sid, iat: issued_at.seconds(), exp, jti, rest };
    core.key_ring.signer(now)?.sign(kind, &claims)
}

/// The claims of any token that a published key has signed. None of them is checked.
pub fn signed_claims<T: DeserializeOwned>(core: &Core, token: &str) -> Option<T> {
    let id = jsonwebtoken::decode_header(token).ok()?.kid?;
    core.key_ring.published(core.now()).iter().find(|key| key.id == id)?.verify(token)
}

/// Also gives the time at which it expires.
pub fn verify_access_token(core: &Core, token: &str) -> Result<(Bearer, Timestamp)> {
    let claims: CheckedClaims = signed_claims(core, token).ok_or(Refusal::BadToken)?;
    let (issuer, bound_key) = (core.settings.public_url.as_str(), claims.cnf.map(|binding| binding.jkt));
    let bearer = match (claims.role.as_deref(), claims.client_id) {
        _ if claims.iss != issuer => return Err(Refusal::BadToken.into()),
        (None, None) if claims.aud == issuer => Bearer::Session(claims.sid.into()),
        (Some(AGENT_ROLE), None) if claims.aud.starts_with("org:") => {
            Bearer::Agent { id: claims.sid.into(), is_bound: bound_key.is_some() }
        }
        (None, Some(client_id)) if client_id.as_str() == claims.sub => {
            Bearer::Client { client_id, secret_id: claims.sid, bound_key }
        }
        (None, Some(_)) => Bearer::Grant { id: claims.sid.into(), scope: claims.scope.unwrap_or_default(), bound_key },
        _ => return Err(Refusal::BadToken.into()),
    };
    if claims.exp <= core.now().seconds() {
        return Err(Refusal::TokenExpired.into());
    }
    Ok((bearer, Timestamp::from_millis(claims.exp.saturating_mul(1000))))
}
