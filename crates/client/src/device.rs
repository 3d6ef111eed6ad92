//! A machine's credentials, and keeping them fresh.

use std::sync::Arc;

use http::{HeaderMap, HeaderValue, header};
use rules::wire::{AgentAccess, EXPIRED_HEADER};
use serde::Serialize;

use crate::{
    Ending, Error, ErrorCode, ServerUrl, Store, clock,
    http::Api,
    store::{AccessToken, Credential, Holder},
};

/// This machine, as its servers know it.
#[derive(Clone)]
pub struct Device {
    pub(crate) store: Store,
    pub(crate) version: String,
    is_allowed: Arc<dyn Fn(&ServerUrl) -> bool + Send + Sync>,
}

/// How this machine stands with one server.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct ServerStatus {
    /// The server.
    pub url: ServerUrl,
    /// Whether it is the home server.
    pub home: bool,
    /// Whether there are credentials for it.
    pub authorized: bool,
    /// The name under which this machine is paired.
    pub machine_id: Option<String>,
    /// The site on which it is paired.
    pub site_id: Option<String>,
    /// The person who is signed in.
    pub username: Option<String>,
    /// Why there are no credentials, if the server ended them.
    pub ended: Option<Ending>,
}

impl Device {
    /// A device that keeps its credentials in `store`.
    pub fn new(store: Store) -> Self {
        Self { store, version: env!("CARGO_PKG_VERSION").to_owned(), is_allowed: Arc::new(|_| true) }
    }

    /// Sets the version that the token panel shows for this machine.
    pub fn with_version(self, version: impl Into<String>) -> Self {
        Self { version: version.into(), ..self }
    }

    /// Limits the servers that are called, or whose credentials are given out. Others get [`Error::NotAllowed`].
    pub fn allowing(self, is_allowed: impl Fn(&ServerUrl) -> bool + Send + Sync + 'static) -> Self {
        Self { is_allowed: Arc::new(is_allowed), ..self }
    }

    /// The first server that this machine paired with or signed in to, until it signs out of that.
    pub fn home(&self) -> Result<Option<ServerUrl>, Error> {
        Ok(self.store.read()?.home)
    }

    /// Each server that this machine knows, from the file alone.
    pub fn servers(&self) -> Result<Vec<ServerStatus>, Error> {
        let contents = self.store.read()?;
        let status = |(url, credential): (&ServerUrl, &Option<Credential>)| {
            let (machine_id, site_id, username) = match credential.clone().map(|credential| credential.holder) {
                Some(Holder::Machine { machine_id, site_id, .. }) => (Some(machine_id), Some(site_id), None),
                Some(Holder::Person { username, .. }) => (None, None, Some(username)),
                None => (None, None, None),
            };
            let home = contents.home.as_ref() == Some(url);
            let (authorized, ended) = (credential.is_some(), contents.endings.get(url).copied());
            let ended = ended.filter(|_| !authorized);
            ServerStatus { url: url.clone(), home, authorized, machine_id, site_id, username, ended }
        };
        Ok(contents.servers.iter().map(status).collect())
    }

    /// An unexpired access token, refreshed from five minutes before its end. Until then, it makes no call.
    ///
    /// While a person is signed in at home, a server that is new gets an account of its own: see [`Self::sign_in`].
    pub async fn access_token(&self, server: &ServerUrl) -> Result<String, Error> {
        Ok(self.credential(server).await?.access.token)
    }

    /// Like [`Self::access_token`], but asks the server whether it still accepts the token.
    /// While the server cannot answer, an unexpired token is given as it is.
    pub async fn checked_access_token(&self, server: &ServerUrl) -> Result<String, Error> {
        let credential = self.credential(server).await?;
        match self.ask_about(server, &credential).await {
            Err(Error::Refused { code, .. }) if code.status() == 401 => {
                Ok(self.renew(server, &credential).await?.access.token)
            }
            Err(error) if !error.is_temporary() => Err(error),
            _ => Ok(credential.access.token),
        }
    }

    /// Succeeds only if the server says, just now, that it accepts this machine's credentials.
    pub async fn confirm(&self, server: &ServerUrl) -> Result<(), Error> {
        let credential = self.credential(server).await?;
        match self.ask_about(server, &credential).await {
            Err(Error::Refused { code, .. }) if code.status() == 401 => {
                self.ask_about(server, &self.renew(server, &credential).await?).await
            }
            outcome => outcome,
        }
    }

    pub(crate) fn api(&self, server: &ServerUrl) -> Result<Api, Error> {
        self.check_allowed(server)?;
        Api::new(server)
    }

    fn check_allowed(&self, server: &ServerUrl) -> Result<(), Error> {
        if (self.is_allowed)(server) { Ok(()) } else { Err(Error::NotAllowed(server.clone())) }
    }

    pub(crate) async fn credential(&self, server: &ServerUrl) -> Result<Credential, Error> {
        self.check_allowed(server)?;
        let Some(credential) = self.store.read()?.credential(server).cloned() else {
            return self.provision(server).await;
        };
        if !credential.can_refresh() || credential.access.fresh_for(clock::now()) > 0 {
            return Ok(credential);
        }
        match self.renew(server, &credential).await {
            Err(error)
                if (error.is_temporary() || matches!(error, Error::Storage { .. }))
                    && credential.access.is_unexpired(clock::now()) =>
            {
                Ok(credential)
            }
            outcome => outcome,
        }
    }

    async fn ask_about(&self, server: &ServerUrl, credential: &Credential) -> Result<(), Error> {
        let (api, path) = (self.api(server)?, "/api/v1/me");
        let headers = headers(credential, "GET", &server.join(path))?;
        api.call::<serde::de::IgnoredAny>(api.get(path).headers(headers)).await.map(drop)
    }

    /// For a credential that is old or has been refused.
    pub(crate) async fn renew(&self, server: &ServerUrl, stale: &Credential) -> Result<Credential, Error> {
        let mut ending = Ending::Unknown;
        let outcome = match stale.can_refresh() {
            true => self.refresh(server, stale, &mut ending).await,
            false => {
                ending = if stale.access.has_expired(clock::now()) { Ending::Expired } else { Ending::Revoked };
                self.ask_about(server, stale).await.map(|()| stale.clone())
            }
        };
        match outcome {
            // The one answer that erases. A fault, a proxy, a suspension or another instance must not unpair a fleet.
            Err(error) if error.is(ErrorCode::TokenRevoked) => self.after_ending(server, stale, ending).await,
            other => other,
        }
    }

    /// Refreshes, unless another process has already replaced `stale`. `ending` is set to what a refusal would mean.
    async fn refresh(&self, server: &ServerUrl, stale: &Credential, ending: &mut Ending) -> Result<Credential, Error> {
        let mut file = self.store.edit().await?;
        let stored = file.contents.credential(server).cloned().ok_or_else(|| Error::NeedsSignIn(server.clone()))?;
        if stored.access.token != stale.access.token {
            return Ok(stored);
        }
        file.reserve()?;
        let (api, mut fresh) = (self.api(server)?, stored.clone());
        let (token, lifetime) = match (&mut fresh.holder, stored.machine_request()) {
            (Holder::Machine { instance_id, .. }, Some((request, key))) => {
                let response = api.exchange_proven("/api/agent/auth/refresh", &request, key).await?;
                *ending =
                    if response.headers().contains_key(EXPIRED_HEADER) { Ending::Expired } else { Ending::Revoked };
                let new: AgentAccess = api.read(api.successful(response).await?).await?;
                *instance_id = new.instance_id;
                (new.access_token, new.expires_in)
            }
            (Holder::Person { rotating: Some(rotating), .. }, _) => {
                let new = crate::refresh::refresh(&api, &rotating.refresh_token).await?;
                rotating.refresh_token = new.refresh_token;
                (new.access_token, new.expires_in)
            }
            _ => return Ok(stored),
        };
        fresh.access = AccessToken::new(token, lifetime, clock::now());
        file.contents.servers.insert(server.clone(), Some(fresh.clone()));
        file.save()?;
        Ok(fresh)
    }

    /// Erases a dead credential. Gives the one that another process has put in its place, or that can be provisioned.
    pub(crate) async fn after_ending(
        &self,
        server: &ServerUrl,
        dead: &Credential,
        ending: Ending,
    ) -> Result<Credential, Error> {
        let mut file = self.store.edit().await?;
        match file.contents.credential(server) {
            Some(stored) if stored.lasting_secret() != dead.lasting_secret() => return Ok(stored.clone()),
            Some(_) => {
                file.contents.erase(server);
                file.contents.endings.insert(server.clone(), ending);
                file.save()?;
            }
            None => {}
        }
        drop(file);
        if dead.is_provisioned() { self.provision(server).await } else { Err(Error::Revoked(server.clone())) }
    }
}

pub(crate) fn headers(credential: &Credential, method: &str, url: &str) -> Result<HeaderMap, Error> {
    let value = |text: String| {
        let mut value =
            HeaderValue::try_from(text).map_err(|_| Error::Platform("The stored token is not text.".to_owned()))?;
        value.set_sensitive(true);
        Ok::<_, Error>(value)
    };
    let (mut headers, mut scheme) = (HeaderMap::new(), "Bearer");
    if let Some(proof) = credential.proof(method, url, clock::now())? {
        headers.insert("dpop", value(proof)?);
        scheme = "DPoP";
    }
    headers.insert(header::AUTHORIZATION, value(format!("{scheme} {}", credential.access.token))?);
    Ok(headers)
}
