//! Checks Doorward's tokens in a service, without a call for each, and refuses them once they are revoked.
//!
//! ```no_run
//! use axum::{Extension, Json, Router, routing::get};
//! use doorward_client::verifier::{Caller, Verifier};
//!
//! # async fn run(api_key: String) -> Result<(), doorward_client::Error> {
//! let verifier = Verifier::builder("https://id.example.com".parse()?, api_key).machines_of("default").start().await?;
//! let app: Router = Router::new()
//!     .route("/", get(async |Extension(caller): Extension<Caller>| Json(caller)))
//!     .layer(verifier);
//! # Ok(())
//! # }
//! ```

mod caller;
mod feed;
mod keys;
mod layer;
mod proofs;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use caller::Claims;
pub use caller::{Caller, Rejection};
use http::{header, request::Parts};
pub use layer::Verified;
use rules::{
    roles::Role,
    wire::{API_KEY_PREFIX, Identity},
};
use tokio::task::JoinHandle;

use crate::{Error, ErrorCode, ServerUrl, clock, http::Api};

/// What a [`Verifier`] accepts. Until it is told, that is nothing.
pub struct Builder {
    server: ServerUrl,
    feed_key: feed::FeedKey,
    issuer: ServerUrl,
    orgs: Vec<String>,
    accepts_users: bool,
    accepts_api_keys: bool,
    origin: Option<ServerUrl>,
}

impl Builder {
    /// Accepts the machines of an organization. An instance's first is `default`.
    pub fn machines_of(mut self, org: impl Into<String>) -> Self {
        self.orgs.push(org.into());
        self
    }

    /// Accepts every user's JWT for Doorward itself. Those also open their accounts, so the service must deserve them.
    pub fn users(self) -> Self {
        Self { accepts_users: true, ..self }
    }

    /// Accepts every user's API keys. They cannot be checked offline, so each use is a call to the server.
    pub fn api_keys(self) -> Self {
        Self { accepts_api_keys: true, ..self }
    }

    /// Where callers reach this service, which their proofs must name. Without it, key-bound tokens are refused.
    pub fn served_at(self, origin: ServerUrl) -> Self {
        Self { origin: Some(origin), ..self }
    }

    /// The server's public URL, if this service reaches it by another.
    pub fn issuer(self, issuer: ServerUrl) -> Self {
        Self { issuer, ..self }
    }

    /// Fetches the keys and the revocations so far, and follows both from then on, in a Tokio task.
    pub async fn start(self) -> Result<Verifier, Error> {
        let api = Api::new(&self.server)?;
        let keys = keys::Keys::fetch(&api).await?;
        let revocations = Arc::new(feed::Revocations::default());
        let task = feed::follow(api.clone(), self.feed_key.clone(), Arc::clone(&revocations)).await?;
        Ok(Verifier(Arc::new(Shared { settings: self, api, keys, revocations, proofs: Default::default(), task })))
    }
}

/// A tower layer that puts a [`Caller`] among each request's extensions, or answers with a [`Rejection`].
///
/// While the revocation feed has been silent for 3 seconds, it asks the server about each token.
/// It cannot do that for one that is bound to a key, and answers 503 then, as it does without the server.
#[derive(Clone)]
pub struct Verifier(Arc<Shared>);

struct Shared {
    settings: Builder,
    api: Api,
    keys: keys::Keys,
    revocations: Arc<feed::Revocations>,
    proofs: proofs::Proofs,
    task: JoinHandle<()>,
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Verifier {
    /// `api_key` opens the revocation feed.
    pub fn builder(server: ServerUrl, api_key: impl Into<String>) -> Builder {
        Self::following_with(server, feed::FeedKey::ApiKey(api_key.into()))
    }

    /// Accepts the access tokens that were issued for this service. It opens the feed by the
    /// client-credentials grant, which must be among the service's `grant_types`.
    pub fn for_service(server: ServerUrl, client_id: impl Into<String>, client_secret: impl Into<String>) -> Builder {
        Self::following_with(server, feed::FeedKey::Client { id: client_id.into(), secret: client_secret.into() })
    }

    fn following_with(server: ServerUrl, feed_key: feed::FeedKey) -> Builder {
        let issuer = server.clone();
        Builder {
            server,
            feed_key,
            issuer,
            orgs: Vec::new(),
            accepts_users: false,
            accepts_api_keys: false,
            origin: None,
        }
    }

    /// Checks one request, for a service that does not use tower. Its URI must have the whole path.
    pub async fn verify(&self, request: &Parts) -> Result<Caller, Rejection> {
        let Shared { settings, api, keys, revocations, proofs, .. } = &*self.0;
        let token = token_of(request)
            .ok_or(Rejection::new(ErrorCode::Unauthorized, "Send a token in the Authorization header."))?;
        if settings.accepts_api_keys && token.starts_with(API_KEY_PREFIX) {
            return match self.ask_about(token).await? {
                Identity::ApiKey { id, name, user_id, .. } => Ok(Caller::ApiKey { id, name, user_id }),
                _ => Err(Rejection::not_for_us()),
            };
        }

        let claims: Claims = keys.verify(api, token).await?;
        let mut caller = claims.caller(settings).ok_or_else(Rejection::not_for_us)?;
        let now = clock::now().cast_signed();
        if claims.exp <= now {
            return Err(Rejection::new(ErrorCode::TokenExpired, "The access token has expired. Refresh it."));
        }
        let is_current = revocations.check(&claims)?;
        match &claims.cnf {
            Some(_) if !is_current => return Err(Rejection::unavailable()),
            Some(binding) => proofs.demand(request, settings.origin.as_ref(), token, &binding.jkt, now)?,
            None if !is_current => {
                let identity = self.ask_about(token).await?;
                // The server answers for the user as they are now, and the token says what they were.
                if let Caller::User { is_owner, .. } = &mut caller {
                    *is_owner &= matches!(identity, Identity::User { role: Role::Owner, .. });
                }
            }
            None => {}
        }
        Ok(caller)
    }

    async fn ask_about(&self, token: &str) -> Result<Identity, Rejection> {
        let api = &self.0.api;
        api.call(api.get("/api/v1/me").timeout(feed::MAX_SILENCE).bearer_auth(token)).await.map_err(|error| match error
        {
            Error::Refused { code, sentence } if code.status() < 500 => Rejection::new(code, sentence),
            _ => Rejection::unavailable(),
        })
    }
}

fn token_of(request: &Parts) -> Option<&str> {
    let (scheme, token) = request.headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    ["Bearer", "DPoP"].iter().any(|known| scheme.eq_ignore_ascii_case(known)).then(|| token.trim())
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
