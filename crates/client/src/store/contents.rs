//! What the file holds once it is opened. Fields are only ever added, each with a default.

use crate::key::Key;
use std::collections::BTreeMap;

use rules::wire::AgentRefresh;
use serde::{Deserialize, Serialize};

use crate::ServerUrl;

const REFRESH_EARLY_BY: u64 = 5 * 60;

/// How a server ended a credential.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Ending {
    /// Someone revoked it.
    Revoked,
    /// Its lifetime was over.
    Expired,
    /// The server did not say which, as for a person's sign-in.
    #[serde(other)]
    Unknown,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Contents {
    /// The server that commands mean when they name none.
    pub home: Option<ServerUrl>,
    /// A server stays listed, as `None`, once its credential is erased.
    pub servers: BTreeMap<ServerUrl, Option<Credential>>,
    /// By the id of a user of the home server. It outlasts their sign-out, or their other accounts would be lost.
    pub provisions: BTreeMap<String, Provision>,
    /// Why a server's credential was erased, if that was on the server's word.
    pub endings: BTreeMap<ServerUrl, Ending>,
    /// The key of a pairing whose tokens have not arrived. Asked with the same key, a server gives the same pairing.
    pub pairing_keys: BTreeMap<ServerUrl, Key>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Provision {
    pub secret: String,
    /// The username of the account that it has made on each server.
    pub accounts: BTreeMap<ServerUrl, String>,
}

impl Contents {
    pub fn credential(&self, server: &ServerUrl) -> Option<&Credential> {
        self.servers.get(server)?.as_ref()
    }

    pub fn keep(&mut self, server: &ServerUrl, credential: Credential) {
        self.home.get_or_insert_with(|| server.clone());
        self.servers.insert(server.clone(), Some(credential));
        self.endings.remove(server);
    }

    /// The servers whose credentials go when this one's do: itself, and for the home server, those provisioned from it.
    pub fn going_with(&self, server: &ServerUrl) -> Vec<ServerUrl> {
        let is_home = self.home.as_ref() == Some(server);
        let goes = |url: &&ServerUrl| {
            *url == server || (is_home && self.credential(url).is_some_and(Credential::is_provisioned))
        };
        self.servers.keys().filter(goes).cloned().collect()
    }

    pub fn erase(&mut self, server: &ServerUrl) {
        self.servers.extend(self.going_with(server).into_iter().map(|url| (url, None)));
    }

    /// Erases on the user's own word.
    pub fn leave(&mut self, server: &ServerUrl) {
        self.erase(server);
        self.home.take_if(|home| home == server);
        self.endings.remove(server);
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Credential {
    pub access: AccessToken,
    pub holder: Holder,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum Holder {
    Machine {
        machine_id: String,
        site_id: String,
        refresh_token: String,
        key: Key,
        /// Only this instance can say that the credential is revoked. A file without it learns it at a refresh.
        instance_id: Option<String>,
    },
    Person {
        id: String,
        username: String,
        is_provisioned: bool,
        /// After the device flow. A password gives an opaque token, which is never refreshed.
        rotating: Option<Rotating>,
    },
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Rotating {
    pub refresh_token: String,
    /// The first one, which tells this sign-in from a later one.
    pub first: String,
}

impl Credential {
    pub fn can_refresh(&self) -> bool {
        !matches!(self.holder, Holder::Person { rotating: None, .. })
    }

    pub fn is_provisioned(&self) -> bool {
        matches!(self.holder, Holder::Person { is_provisioned: true, .. })
    }

    /// The body of a machine's refresh or sign-out, and the key that has to prove it.
    pub fn machine_request(&self) -> Option<(AgentRefresh, &Key)> {
        let Holder::Machine { machine_id, refresh_token, key, instance_id, .. } = &self.holder else { return None };
        let request = AgentRefresh {
            refresh_token: refresh_token.clone(),
            machine_id: machine_id.clone(),
            instance_id: instance_id.clone(),
            access_token: instance_id.is_none().then(|| self.access.token.clone()),
            replaced: false,
        };
        Some((request, key))
    }

    /// What stays the same through refreshes, and differs after pairing or signing in again.
    pub fn lasting_secret(&self) -> &str {
        match &self.holder {
            Holder::Machine { refresh_token, .. } => refresh_token,
            Holder::Person { rotating: Some(rotating), .. } => &rotating.first,
            Holder::Person { .. } => &self.access.token,
        }
    }

    /// A proof for one request, if the access token is bound to a key.
    pub fn proof(&self, method: &str, url: &str, now: u64) -> Result<Option<String>, crate::Error> {
        let AccessToken { token, received_at, lifetime } = &self.access;
        let claims: serde_json::Value = jsonwebtoken::dangerous::insecure_decode_claims(token).unwrap_or_default();
        match (&self.holder, claims["exp"].as_u64().map(|end| end.saturating_sub(*lifetime))) {
            // That is what the server's clock read when this one read `received_at`. `iat` can be later.
            (Holder::Machine { key, .. }, Some(issued_at)) if claims["cnf"].is_object() => key
                .prove(method, url, Some(token), issued_at.saturating_add(now.saturating_sub(*received_at)))
                .map(Some),
            _ => Ok(None),
        }
    }
}

/// Its times are by this machine's clock, so a clock that is wrong but steady does no harm.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct AccessToken {
    pub token: String,
    received_at: u64,
    lifetime: u64,
}

impl AccessToken {
    pub fn new(token: String, lifetime: u64, now: u64) -> Self {
        Self { token, received_at: now, lifetime }
    }

    /// Seconds until it should be replaced. Zero too if the clock has been set back since.
    pub fn fresh_for(&self, now: u64) -> u64 {
        let usable = self.lifetime - REFRESH_EARLY_BY.min(self.lifetime / 2);
        now.checked_sub(self.received_at).map_or(0, |age| usable.saturating_sub(age))
    }

    /// Give or take the second that the answer was under way.
    pub fn has_expired(&self, now: u64) -> bool {
        now.saturating_add(1) >= self.received_at.saturating_add(self.lifetime)
    }

    pub fn is_unexpired(&self, now: u64) -> bool {
        now.checked_sub(self.received_at).is_some_and(|age| age < self.lifetime)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_is_replaced_five_minutes_early_or_when_the_clock_goes_back() {
        let token = AccessToken::new(String::new(), 3600, 1000);
        assert_eq!([1000, 4299, 4300, 999].map(|now| token.fresh_for(now)), [3300, 1, 0, 0]);
        assert_eq!([4599, 4600, 999].map(|now| token.is_unexpired(now)), [true, false, false]);
        assert_eq!(AccessToken::new(String::new(), 60, 0).fresh_for(0), 30);
    }
}
