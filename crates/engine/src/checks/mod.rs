//! "Whose credential is this?", which every request of every protected application asks.
//!
//! The answer is cached. Routes that show or change an account never use it: they read the database.

mod cache;

use std::sync::Arc;

pub(crate) use cache::{Cache, Cacheable, Key};
use rules::{
    limits::Rule,
    wire::{API_KEY_PREFIX, Identity},
};

use crate::{
    Engine, Result,
    access::{Client, Session},
    clock::Timestamp,
    secrets::Hash,
    sessions::bearer,
    tokens::Bearer,
};

/// A live credential.
pub struct Checked {
    pub identity: Identity,
    /// What it dies with.
    pub(crate) sid: String,
    pub(crate) expires_at: Option<Timestamp>,
    /// The thumbprint of the key that each use must prove.
    pub(crate) bound_key: Option<String>,
    /// An API key's own limit.
    pub(crate) rate: Option<Rule>,
    /// The service that it is for, whose changes also take it out of the cache.
    pub(crate) client_id: Option<String>,
    /// What a proxied application is told.
    pub(crate) remote: Option<crate::forward_auth::Remote>,
}

impl Checked {
    pub(crate) fn new(identity: Identity, sid: String, expires_at: Option<Timestamp>) -> Self {
        Self { identity, sid, expires_at, bound_key: None, rate: None, client_id: None, remote: None }
    }

    fn of_session(session: Session, carrier_expires_at: Timestamp) -> Result<Self> {
        let user = session.into_user()?;
        let account = user.account.clone();
        let identity =
            Identity::User { id: account.id, email: account.email, username: account.username, role: account.role };
        Ok(Self::new(identity, user.id.clone(), Some(carrier_expires_at.min(user.expires_at))))
    }
}

impl Cacheable for Checked {
    fn sids(&self) -> impl Iterator<Item = &String> {
        // A proxied application is told more about a user than their tokens say.
        let user_id = match &self.identity {
            Identity::ServiceUser { id, .. } | Identity::ApiKey { user_id: id, .. } => {
                self.remote.as_ref().and(Some(id))
            }
            _ => None,
        };
        self.client_id.iter().chain(user_id).chain([&self.sid])
    }

    fn expires_at(&self) -> Option<Timestamp> {
        self.expires_at
    }
}

impl Engine {
    /// Checks the token of an `Authorization` header, with its proof and its rate limit if it has them.
    pub async fn check_token(&self, client: &Client, token: &str) -> Result<Arc<Checked>> {
        let checked = self.live_token(client, token).await?;
        self.check_use(client, token, &checked).await?;
        Ok(checked)
    }

    /// Says only that it is live, and not that its sender may use it.
    pub(crate) async fn live_token(&self, client: &Client, token: &str) -> Result<Arc<Checked>> {
        self.cached(Key::Token(Hash::of(token)), || self.look_up_token(client, token)).await
    }

    pub(crate) async fn check_use(&self, client: &Client, token: &str, checked: &Checked) -> Result<()> {
        if let Some(key) = &checked.bound_key {
            self.demand_proof(client, checked.identity.id(), key, Some(token)).await?;
        }
        if matches!(checked.identity, Identity::ApiKey { .. }) {
            self.count_key_use(checked)?;
        }
        Ok(())
    }

    /// Checks the value of a session cookie.
    pub async fn check_cookie(&self, client: &Client, cookie: &str) -> Result<Arc<Checked>> {
        let look_up = || async {
            let (session, expires_at) = self.session_of_cookie(client, cookie).await?;
            Checked::of_session(session, expires_at)
        };
        self.cached(Key::Cookie(Hash::of(cookie)), look_up).await
    }

    pub(crate) async fn cached<T: Cacheable, F: Future<Output = Result<T>>>(
        &self,
        key: Key,
        look_up: impl FnOnce() -> F,
    ) -> Result<Arc<T>> {
        let (follower, now) = (self.follower(), self.now());
        if follower.is_current(now)
            && let Some(value) = follower.cache.get(&key, now)
        {
            return Ok(value);
        }
        let generation = follower.cache.generation();
        // Boxed, so that an answer from the cache, and each socket, does not carry its size.
        let value = Arc::new(Box::pin(look_up()).await?);
        follower.cache.insert(key, &value, generation, now);
        Ok(value)
    }

    /// Asks the database.
    pub(crate) async fn look_up_token(&self, client: &Client, token: &str) -> Result<Checked> {
        if token.starts_with(API_KEY_PREFIX) {
            return self.look_up_key(token).await;
        }
        if bearer::has_the_form(token) {
            let session = self.session(client, &self.bearer_session_id(token).await?).await?;
            return Checked::of_session(session, self.now() + bearer::LONGEST_UNUSED);
        }
        self.learn_key_of(token).await?;
        match self.verify_access_token(token)? {
            (Bearer::Session(id), expires_at) => Checked::of_session(self.session(client, &id).await?, expires_at),
            (Bearer::Agent { id, is_bound }, expires_at) => self.look_up_agent(&id, is_bound, expires_at).await,
            (Bearer::Grant { id, bound_key, .. }, expires_at) => {
                Ok(Checked { bound_key, ..self.live_grant(client, &id).await?.checked(expires_at) })
            }
            (Bearer::Client { client_id, secret_id, bound_key }, expires_at) => {
                Ok(Checked { bound_key, ..self.look_up_client(&client_id, &secret_id, expires_at).await? })
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use rules::roles::Role;
    use serde_json::json;

    use super::*;
    use crate::{
        Refusal,
        grants::NewGrant,
        services::{GrantType, ServiceSettings},
        sites::DEFAULT_ORG,
        testing::{Instance, refusal},
        tokens::{Draft, FIXED_LIFETIME},
    };

    #[tokio::test]
    async fn a_cached_answer_ends_with_its_session() {
        let (instance, client) = (Instance::new().await, Client::default());
        let (engine, admission) = (&instance.engine, instance.sign_in(Role::Member).await);
        let jwt = engine.issue_tokens(&admission).await.unwrap().access_token;
        let first = engine.check_token(&client, &jwt).await.unwrap();
        assert_eq!(first.identity.id(), admission.account.id);
        assert!(Arc::ptr_eq(&first, &engine.check_token(&client, &jwt).await.unwrap()));

        engine.sign_out(&client, &admission.session_id).await.unwrap();
        assert_eq!(refusal(engine.check_token(&client, &jwt).await), Some(Refusal::SessionEnded));
    }

    #[tokio::test]
    async fn a_cached_answer_ends_with_its_token() {
        let (instance, client) = (Instance::new().await, Client::default());
        let (engine, admission) = (&instance.engine, instance.sign_in(Role::Member).await);
        let jwt = engine.issue_tokens(&admission).await.unwrap().access_token;
        let second = Duration::from_secs(1);
        for (later, expected) in
            [(engine.settings.access_token_ttl - second, None), (second, Some(Refusal::TokenExpired))]
        {
            instance.clock.advance(later);
            engine.follow_revocations().await.unwrap();
            assert_eq!(refusal(engine.check_token(&client, &jwt).await), expected);
        }
    }

    #[tokio::test]
    async fn a_services_bound_tokens_are_refused_without_a_proof() {
        let instance = Instance::new().await;
        let engine = &instance.engine;
        let user = instance.session(&instance.sign_in(Role::Owner).await).await.into_user().unwrap();
        let grant_types = vec![GrantType::ClientCredentials];
        let settings = ServiceSettings { name: "App".into(), grant_types, ..ServiceSettings::default() };
        let admin = engine.as_admin(&user).await.unwrap();
        let service = &engine.add_service(&admin, DEFAULT_ORG, "app", settings).await.unwrap().service;
        let grant = NewGrant { service, scope: "", host: None, terms: "{}".into() };
        let (grant_id, _) = engine.commit_grant(&user, grant).await.unwrap();

        let aud = &service.client_id;
        for (sub, sid) in [(&user.account.id, &grant_id), (aud, service.secret_id.as_ref().unwrap())] {
            for (cnf, expected) in [(json!(null), None), (json!({ "jkt": "key" }), Some(Refusal::ProofMissing))] {
                let (issued_at, rest) = (engine.now(), json!({ "client_id": aud, "cnf": cnf }));
                let draft = Draft { kind: "at+jwt", aud, sub, sid, issued_at, lifetime: FIXED_LIFETIME, rest };
                let token = engine.sign(draft).unwrap();
                assert_eq!(refusal(engine.check_token(&Client::default(), &token).await), expected);
            }
        }
    }

    #[tokio::test]
    async fn an_opaque_token_is_good_for_as_long_as_it_may_go_unused() {
        let instance = Instance::new().await;
        let (engine, admission) = (&instance.engine, instance.sign_in(Role::Member).await);
        let token = engine.issue_bearer_token(&admission).await.unwrap().token;
        let checked = engine.check_token(&Client::default(), token.expose()).await.unwrap();
        assert_eq!(checked.expires_at, Some(engine.now() + bearer::LONGEST_UNUSED));
    }
}
