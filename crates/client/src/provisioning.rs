//! An account on a foreign server, made silently for whoever is signed in at home.

use aws_lc_rs::hmac;
use rules::wire::{BearerRegistration, BearerSession};

use crate::{
    Device, Error, ErrorCode, ServerUrl,
    http::Api,
    sign_in::{credential_of, log_in},
    store::{Contents, Credential, Holder, Provision},
};

const ID_CHARS_IN_A_NAME: usize = 8;

/// What it takes to get into one foreign server.
struct Plan {
    home_id: String,
    /// The name that has worked before.
    known_name: Option<String>,
    /// In the order in which to try them.
    names: [String; 3],
    password: String,
}

impl Plan {
    fn new(contents: &Contents, server: &ServerUrl) -> Option<Self> {
        let Holder::Person { id, username, .. } = &contents.credential(contents.home.as_ref()?)?.holder else {
            return None;
        };
        let provision = contents.provisions.get(id)?;
        let known_name = provision.accounts.get(server).cloned();
        // A server that was paired with or signed in to by hand is never joined under another identity.
        let was_provisioned = contents.provisions.values().any(|provision| provision.accounts.contains_key(server));
        if !was_provisioned && contents.servers.contains_key(server) {
            return None;
        }
        let name = username.split('@').next().unwrap_or(username);
        let with_id = format!("{name}-{}", id.chars().take(ID_CHARS_IN_A_NAME).collect::<String>());
        // The same person's other devices have secrets of their own, and may have taken both.
        let with_device = format!("{with_id}-{}", &provision.derive("name", server)[..6]);
        let names = [name.to_owned(), with_id, with_device];
        Some(Self { home_id: id.clone(), known_name, names, password: provision.derive("password", server) })
    }

    async fn carry_out(&self, api: &Api) -> Result<BearerSession, Error> {
        if let Some(name) = &self.known_name {
            return match log_in(api, name, &self.password, None).await {
                // The account may have been deleted. If it is there and refuses, no other is made in its place.
                Err(refusal) if refusal.is(ErrorCode::Unauthorized) => {
                    self.register(api, name).await.map_err(|_| refusal)
                }
                outcome => outcome,
            };
        }
        let [first, second, last] = &self.names;
        for name in [first, second] {
            match self.register_or_sign_in(api, name).await {
                // Someone else's, or locked by their failures.
                Err(error) if error.is(ErrorCode::Unauthorized) || error.is(ErrorCode::RateLimitExceeded) => {}
                outcome => return outcome,
            }
        }
        self.register_or_sign_in(api, last).await
    }

    /// The name may be taken by an earlier try whose answer was lost.
    async fn register_or_sign_in(&self, api: &Api, name: &str) -> Result<BearerSession, Error> {
        match self.register(api, name).await {
            Err(error) if error.is(ErrorCode::Conflict) => log_in(api, name, &self.password, None).await,
            outcome => outcome,
        }
    }

    async fn register(&self, api: &Api, name: &str) -> Result<BearerSession, Error> {
        let registration =
            BearerRegistration { username: name.to_owned(), password: self.password.clone(), display_name: None };
        api.call(api.post("/api/users/register", &registration)).await
    }
}

impl Provision {
    /// What one server learns is of no use at another.
    fn derive(&self, purpose: &str, server: &ServerUrl) -> String {
        let key = hmac::Key::new(hmac::HMAC_SHA256, self.secret.as_bytes());
        hex::encode(hmac::sign(&key, format!("{purpose} {server}").as_bytes()))
    }
}

impl Device {
    /// For a server that there are no credentials for.
    pub(crate) async fn provision(&self, server: &ServerUrl) -> Result<Credential, Error> {
        let mut file = self.store.edit().await?;
        if let Some(by_another_process) = file.contents.credential(server) {
            return Ok(by_another_process.clone());
        }
        let plan = Plan::new(&file.contents, server).ok_or_else(|| Error::NeedsSignIn(server.clone()))?;
        file.reserve()?;
        let session = plan.carry_out(&self.api(server)?).await?;
        if let Some(provision) = file.contents.provisions.get_mut(&plan.home_id) {
            provision.accounts.insert(server.clone(), session.username.clone());
        }
        let credential = credential_of(session, true)?;
        file.contents.keep(server, credential.clone());
        file.save()?;
        Ok(credential)
    }
}
