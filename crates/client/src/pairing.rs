//! Pairing: by a phrase that a person approves, or by one that they made beforehand.

use crate::key::Key;
use rules::wire::CodeExchange;
use std::time::Duration;

use reqwest::StatusCode;
use rules::wire::{AgentTokens, PairingOffer, PairingPoll, PairingRequest};
use serde::Serialize;
use tokio::time::Instant;

use crate::{
    Device, Error, ServerUrl, clock,
    http::{Api, printable},
    store::{AccessToken, Credential, Edit, Holder},
};

const POLL: &str = "/api/agent/auth/device-code/poll";

/// A pairing that is waiting for a person.
pub struct Pairing<'a> {
    device: &'a Device,
    api: Api,
    machine_id: String,
    offer: PairingOffer,
    expires_at: Instant,
}

/// What an install command carries.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Enrolment<'a> {
    /// A pre-authorised phrase.
    Phrase(&'a str),
    /// A registration code.
    Code(&'a str),
}

/// A finished pairing. Its credentials are in the store.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Paired {
    /// The site that the person chose.
    pub site_id: String,
}

/// While it lives, other processes that share the store wait in [`Device::pairing_turn`].
pub struct PairingTurn {
    _lock: std::fs::File,
}

impl Device {
    /// Take it before looking whether this machine is paired, so that of processes that start together only one pairs.
    pub async fn pairing_turn(&self) -> Result<PairingTurn, Error> {
        Ok(PairingTurn { _lock: self.store.pairing_lock().await? })
    }

    /// Asks for a phrase to show. `machine_id` is the name that people will see, usually the host name.
    pub async fn begin_pairing(&self, server: &ServerUrl, machine_id: &str) -> Result<Pairing<'_>, Error> {
        // Now, before anyone is asked to approve.
        self.store.edit().await?.reserve()?;
        let api = self.api(server)?;
        let request = PairingRequest { machine_id: machine_id.to_owned(), version: Some(self.version.clone()) };
        let offer: PairingOffer = api.call(api.post("/api/agent/auth/device-code", &request)).await?;
        let expires_at = Instant::now() + Duration::from_secs(offer.expires_in.min(86_400));
        Ok(Pairing { device: self, api, machine_id: request.machine_id, offer, expires_at })
    }

    /// Pairs with nobody at hand. If the error [is temporary](Error::is_temporary), it can be called again,
    /// even by another process, and spends no second use.
    ///
    /// Any pairing revokes the credentials that it replaces.
    pub async fn enrol(&self, server: &ServerUrl, machine_id: &str, enrolment: Enrolment<'_>) -> Result<Paired, Error> {
        let (api, name, version) = (self.api(server)?, machine_id.to_owned(), Some(self.version.clone()));
        let paired = match enrolment {
            Enrolment::Phrase(phrase) => {
                let poll = PairingPoll {
                    device_code: None,
                    pair_phrase: Some(phrase.to_owned()),
                    machine_id: Some(name),
                    version,
                };
                self.collect(&api, machine_id, POLL, &poll).await?
            }
            Enrolment::Code(code) => {
                let exchange = CodeExchange { registration_code: code.to_owned(), machine_id: name, version };
                self.collect(&api, machine_id, "/api/agent/auth/exchange", &exchange).await?
            }
        };
        paired.ok_or_else(|| api.unreachable("something other than Doorward answered"))
    }

    /// Asks for the tokens and keeps them. Gives `None` while nobody has decided.
    async fn collect(
        &self,
        api: &Api,
        machine_id: &str,
        path: &str,
        body: &impl Serialize,
    ) -> Result<Option<Paired>, Error> {
        let (server, mut file) = (&api.server, self.store.edit().await?);
        let key = pairing_key(&mut file, server)?;
        file.reserve()?;
        let response = api.post_proven(path, body, &key).await?;
        if response.status() == StatusCode::ACCEPTED {
            return Ok(None);
        }
        let AgentTokens { access_token, refresh_token, expires_in, site_id, instance_id } = api.read(response).await?;
        let (machine_id, site_id) = (machine_id.to_owned(), printable(&site_id));
        let credential = Credential {
            access: AccessToken::new(access_token, expires_in, clock::now()),
            holder: Holder::Machine { machine_id, site_id: site_id.clone(), refresh_token, key, instance_id },
        };
        let replaced = file.contents.credential(server).cloned();
        file.contents.pairing_keys.remove(server);
        file.contents.keep(server, credential);
        file.save()?;
        drop(file);
        if let Some(replaced) = replaced
            && let Err(error) = self.revoke(server, &replaced, true).await
        {
            tracing::warn!(%error, "the credentials that a pairing replaced were not revoked");
        }
        Ok(Some(Paired { site_id }))
    }
}

/// Saved before it is used, so that a try after a lost answer has the same one.
fn pairing_key(file: &mut Edit<'_>, server: &ServerUrl) -> Result<Key, Error> {
    if let Some(key) = file.contents.pairing_keys.get(server) {
        return Ok(key.clone());
    }
    let key = Key::generate()?;
    file.contents.pairing_keys.insert(server.clone(), key.clone());
    file.save().map(|()| key)
}

impl Pairing<'_> {
    /// The words to show, such as `maple-orbit-canyon`.
    pub fn phrase(&self) -> String {
        printable(&self.offer.pair_phrase)
    }

    /// The page on which a person enters the words.
    pub fn verification_uri(&self) -> String {
        printable(&self.offer.verification_uri)
    }

    /// That page, with the words filled in.
    pub fn pairing_url(&self) -> String {
        printable(&self.offer.pairing_url)
    }

    /// How much longer the phrase can be approved.
    pub fn time_left(&self) -> Duration {
        self.expires_at.saturating_duration_since(Instant::now())
    }

    /// Polls until the person decides or the phrase expires, through any outage in between.
    pub async fn wait(&self) -> Result<Paired, Error> {
        let poll = PairingPoll { device_code: Some(self.offer.device_code.clone()), ..PairingPoll::default() };
        loop {
            tokio::time::sleep(Duration::from_secs(self.offer.interval.clamp(1, 60))).await;
            match self.device.collect(&self.api, &self.machine_id, POLL, &poll).await {
                Ok(Some(paired)) => return Ok(paired),
                Ok(None) => {}
                Err(error) if error.is_temporary() && !self.time_left().is_zero() => {}
                Err(error) => return Err(error),
            }
        }
    }
}
