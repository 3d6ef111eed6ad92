//! RS256 JWTs that name the session, grant, agent or client secret that they die with.

mod key_ring;
mod signing_key;

use std::time::Duration;

pub(crate) use key_ring::KeyRing;
use rules::roles::Role;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::{Engine, Refusal, Result, agents::Agent, clock::Timestamp, users::Account};

pub(crate) const AGENT_ROLE: &str = "agent";
/// Of machines', services' and ID tokens. A signing key stays published for at least this long after it is replaced.
pub(crate) const FIXED_LIFETIME: std::time::Duration = crate::clock::hours(1);

/// What a verified access token stands for. Whether that is still live is for the database to say.
pub(crate) enum Bearer {
    Session(String),
    Agent {
        id: String,
        is_bound: bool,
    },
    /// What a service got from a user's session.
    Grant {
        id: String,
        scope: String,
        bound_key: Option<String>,
    },
    /// A service, for itself.
    Client {
        client_id: String,
        secret_id: String,
        bound_key: Option<String>,
    },
}

/// A token that is about to be signed.
pub(crate) struct Draft<'a> {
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
    client_id: Option<String>,
    scope: Option<String>,
    cnf: Option<Binding>,
}

#[derive(Deserialize)]
struct Binding {
    jkt: String,
}

impl Engine {
    /// The body of `/.well-known/jwks.json`.
    pub fn jwks(&self) -> Value {
        json!({ "keys": self.key_ring.published(self.now()).iter().map(|key| key.jwk()).collect::<Vec<_>>() })
    }

    pub(crate) fn user_token(
        &self,
        account: &Account,
        session_id: &str,
        org: Option<&str>,
        issued_at: Timestamp,
    ) -> Result<String> {
        let is_owner = account.role == Role::Owner;
        let rest = json!({
            "email": account.email,
            "is_platform_owner": is_owner,
            "org": org.filter(|_| !is_owner),
            "service": null,
            "plan": null,
            "features": null,
        });
        let (aud, lifetime) = (self.settings.public_url.as_str(), self.settings.access_token_ttl);
        self.sign(Draft { kind: "JWT", aud, sub: &account.id, sid: session_id, issued_at, lifetime, rest })
    }

    pub(crate) fn agent_token(&self, agent: &Agent, issued_at: Timestamp, lifetime: Duration) -> Result<String> {
        let mut rest = json!({
            "role": AGENT_ROLE,
            "org": agent.org,
            "site_id": agent.site_id,
            "machine_id": agent.machine_id,
        });
        if agent.require_key_binding {
            rest["cnf"] = json!({ "jkt": agent.bound_key });
        }
        let aud = &format!("org:{}", agent.org);
        self.sign(Draft { kind: "JWT", aud, sub: &agent.id, sid: &agent.id, issued_at, lifetime, rest })
    }

    pub(crate) fn sign(&self, Draft { kind, aud, sub, sid, issued_at, lifetime, rest }: Draft<'_>) -> Result<String> {
        let (iss, jti) = (self.settings.public_url.as_str(), uuid::Uuid::new_v4().to_string());
        // One that is dated ahead, to pass a narrowing, lasts no longer for it.
        let now = self.now();
        let exp = (issued_at.min(now) + lifetime).seconds();
        let claims = Claims { iss, aud, sub, sid, iat: issued_at.seconds(), exp, jti, rest };
        self.key_ring.signer(now)?.sign(kind, &claims)
    }

    /// The claims of any token that a published key has signed. None of them is checked.
    pub(crate) fn signed_claims<T: DeserializeOwned>(&self, token: &str) -> Option<T> {
        let id = jsonwebtoken::decode_header(token).ok()?.kid?;
        self.key_ring.published(self.now()).iter().find(|key| key.id == id)?.verify(token)
    }

    /// Also gives the time at which it expires.
    pub(crate) fn verify_access_token(&self, token: &str) -> Result<(Bearer, Timestamp)> {
        let claims: CheckedClaims = self.signed_claims(token).ok_or(Refusal::BadToken)?;
        let (issuer, bound_key) = (self.settings.public_url.as_str(), claims.cnf.map(|binding| binding.jkt));
        let bearer = match (claims.role.as_deref(), claims.client_id) {
            _ if claims.iss != issuer => return Err(Refusal::BadToken.into()),
            (None, None) if claims.aud == issuer => Bearer::Session(claims.sid),
            (Some(AGENT_ROLE), None) if claims.aud.starts_with("org:") => {
                Bearer::Agent { id: claims.sid, is_bound: bound_key.is_some() }
            }
            (None, Some(client_id)) if client_id == claims.sub => {
                Bearer::Client { client_id, secret_id: claims.sid, bound_key }
            }
            (None, Some(_)) => Bearer::Grant { id: claims.sid, scope: claims.scope.unwrap_or_default(), bound_key },
            _ => return Err(Refusal::BadToken.into()),
        };
        if claims.exp <= self.now().seconds() {
            return Err(Refusal::TokenExpired.into());
        }
        Ok((bearer, Timestamp::from_millis(claims.exp.saturating_mul(1000))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Instance, PUBLIC_URL, refusal};

    /// What a token with these claims, beside those of a user's, is taken for.
    fn taken_for(engine: &Engine, changes: &Value) -> Result<&'static str> {
        let mut claims = json!({ "iss": PUBLIC_URL, "aud": PUBLIC_URL, "sub": "ana", "sid": "one", "exp": i32::MAX });
        claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        let token = engine.key_ring.signer(engine.now())?.sign("JWT", &claims)?;
        Ok(match engine.verify_access_token(&token)?.0 {
            Bearer::Session(_) => "session",
            Bearer::Agent { .. } => "agent",
            Bearer::Grant { .. } => "grant",
            Bearer::Client { .. } => "client",
        })
    }

    #[tokio::test]
    async fn no_kind_of_token_passes_for_another() {
        let instance = Instance::new().await;
        for (claims, kind) in [
            (json!({}), "session"),
            (json!({ "role": "agent", "aud": "org:acme" }), "agent"),
            (json!({ "client_id": "app" }), "grant"),
            (json!({ "client_id": "app", "sub": "app" }), "client"),
        ] {
            assert_eq!(taken_for(&instance.engine, &claims).unwrap(), kind);
        }
        for claims in [
            json!({ "iss": "https://other.example" }),
            json!({ "aud": "app" }),
            json!({ "role": "agent" }),
            json!({ "role": "owner", "aud": "org:acme" }),
            json!({ "role": "agent", "aud": "org:acme", "client_id": "app" }),
        ] {
            assert_eq!(refusal(taken_for(&instance.engine, &claims)), Some(Refusal::BadToken), "{claims}");
        }
    }

    #[tokio::test]
    async fn a_users_token_names_an_organization_unless_they_own_the_instance() {
        let instance = Instance::new().await;
        for (role, is_owner, org) in [(Role::Owner, true, None), (Role::Admin, false, Some("acme"))] {
            let (engine, account) = (&instance.engine, instance.sign_in(role).await.account);
            let token = engine.user_token(&account, "one", Some("acme"), engine.now()).unwrap();
            let claims: Value = engine.signed_claims(&token).unwrap();
            assert_eq!((&claims["is_platform_owner"], &claims["org"]), (&json!(is_owner), &json!(org)));
        }
    }

    #[tokio::test]
    async fn the_published_key_verifies_a_token() {
        let instance = Instance::new().await;
        let (engine, admission) = (&instance.engine, instance.sign_in(Role::Member).await);
        let token = engine.issue_tokens(&admission).await.unwrap().access_token;
        let jwk = serde_json::from_value(engine.jwks()["keys"][0].clone()).unwrap();
        let (signed, signature) = token.rsplit_once('.').unwrap();
        let key = jsonwebtoken::DecodingKey::from_jwk(&jwk).unwrap();
        assert!(
            jsonwebtoken::crypto::verify(signature, signed.as_bytes(), &key, jsonwebtoken::Algorithm::RS256).unwrap()
        );
    }
}
