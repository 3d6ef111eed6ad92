//! Signing a person in, and signing anyone out.

use rules::wire::{AgentRefresh, BearerLogin, BearerSession};

use crate::{
    Device, Error, ErrorCode, ServerUrl, clock,
    http::{Api, printable},
    store::{AccessToken, Credential, Holder, Provision},
};

impl Device {
    /// Signs a person in by password, and gives their username. Other servers' credentials are left alone.
    ///
    /// If a second factor is due, it fails with [`ErrorCode::MfaRequired`]. Call it again with the `code`.
    ///
    /// At the home server, it also makes a provision secret. With that, a call for a server that is new
    /// registers or signs in there silently, by a password that is derived for that server alone.
    pub async fn sign_in(
        &self,
        server: &ServerUrl,
        name: &str,
        password: &str,
        code: Option<&str>,
    ) -> Result<String, Error> {
        let api = self.api(server)?;
        self.check_unpaired(server).await?;
        self.keep_person(server, credential_of(log_in(&api, name, password, code).await?, false)?).await
    }

    /// Also that there is room to save a sign-in.
    pub(crate) async fn check_unpaired(&self, server: &ServerUrl) -> Result<(), Error> {
        let mut file = self.store.edit().await?;
        match file.contents.credential(server) {
            Some(Credential { holder: Holder::Machine { .. }, .. }) => Err(Error::AlreadyPaired(server.clone())),
            _ => file.reserve(),
        }
    }

    /// Gives their username.
    pub(crate) async fn keep_person(&self, server: &ServerUrl, credential: Credential) -> Result<String, Error> {
        let Holder::Person { id, username, .. } = credential.holder.clone() else {
            return Err(Error::AlreadyPaired(server.clone()));
        };
        let mut file = self.store.edit().await?;
        let is_another_person =
            |stored: &Credential| !matches!(&stored.holder, Holder::Person { id: stored, .. } if *stored == id);
        if file.contents.credential(server).is_some_and(is_another_person) {
            file.contents.erase(server);
        }
        file.contents.keep(server, credential);
        if file.contents.home.as_ref() == Some(server) {
            let new = || Provision { secret: hex::encode(rand::random::<[u8; 32]>()), accounts: Default::default() };
            file.contents.provisions.entry(id).or_insert_with(new);
        }
        file.save()?;
        Ok(username)
    }

    /// Revokes the credentials at the server, and then erases them. If it cannot be reached, they are kept.
    ///
    /// Signing out of the home server also signs out of those that were provisioned from it.
    pub async fn sign_out(&self, server: &ServerUrl) -> Result<(), Error> {
        let mut file = self.store.edit().await?;
        if let Some(credential) = file.contents.credential(server) {
            self.revoke(server, credential, false).await?;
        }
        for other in file.contents.going_with(server).iter().filter(|other| *other != server) {
            // A foreign server that is down must not keep someone from signing out at home.
            if let Some(credential) = file.contents.credential(other)
                && let Err(error) = self.revoke(other, credential, false).await
            {
                tracing::warn!(%error, "a provisioned session was erased without being revoked");
            }
        }
        file.contents.leave(server);
        file.save()
    }

    /// Erases the credentials and tells no server, for one that is gone for good. They stay good until they are revoked.
    pub async fn forget(&self, server: &ServerUrl) -> Result<(), Error> {
        let mut file = self.store.edit().await?;
        file.contents.leave(server);
        file.save()
    }

    pub(crate) async fn revoke(
        &self,
        server: &ServerUrl,
        credential: &Credential,
        replaced: bool,
    ) -> Result<(), Error> {
        let api = self.api(server)?;
        let outcome = match (credential.machine_request(), &credential.holder) {
            (Some((request, key)), _) => {
                api.post_proven("/api/agent/auth/logout", &AgentRefresh { replaced, ..request }, key).await
            }
            // The access token may have expired.
            (_, Holder::Person { rotating: Some(rotating), .. }) => {
                let body =
                    serde_json::json!({ "client_id": rules::wire::CLI_CLIENT_ID, "token": rotating.refresh_token });
                api.send(api.post("/oauth/revoke", &body)).await
            }
            _ => api.send(api.post("/api/users/logout", &()).bearer_auth(&credential.access.token)).await,
        };
        match outcome {
            Err(error) if !error.is(ErrorCode::TokenRevoked) => Err(error),
            _ => Ok(()),
        }
    }
}

pub(crate) async fn log_in(api: &Api, name: &str, password: &str, code: Option<&str>) -> Result<BearerSession, Error> {
    let login = BearerLogin { username: name.to_owned(), password: password.to_owned(), totp: code.map(str::to_owned) };
    api.call(api.post("/api/users/login", &login)).await
}

pub(crate) fn credential_of(session: BearerSession, is_provisioned: bool) -> Result<Credential, Error> {
    if session.mfa_setup_required {
        let message = "This account needs a second factor. Sign in with a browser to add one.".to_owned();
        return Err(Error::Refused { code: ErrorCode::Forbidden, sentence: message });
    }
    let lifetime = (session.expires_at.unsigned_abs() / 1000).saturating_sub(clock::now());
    Ok(Credential {
        access: AccessToken::new(session.token, lifetime, clock::now()),
        holder: Holder::Person {
            id: session.id,
            username: printable(&session.username),
            is_provisioned,
            rotating: None,
        },
    })
}
