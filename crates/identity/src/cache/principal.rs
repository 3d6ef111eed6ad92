//! What the cache holds.

use base::{clock::Timestamp, ids::ClientId};
use rules::{limits::Rule, wire::Identity};
use store::services::Service;

use super::Cacheable;

/// A live credential.
pub struct Principal {
    pub identity: Identity,
    /// What it dies with.
    pub sid: String,
    pub expires_at: Option<Timestamp>,
    /// The thumbprint of the key that each use must prove.
    pub bound_key: Option<String>,
    /// An API key's own limit.
    pub rate: Option<Rule>,
    /// The service that it is for, whose changes also take it out of the cache.
    pub client_id: Option<ClientId>,
    /// What a proxied application is told.
    pub remote: Option<Remote>,
}

impl Principal {
    pub fn new(identity: Identity, sid: String, expires_at: Option<Timestamp>) -> Self {
        Self { identity, sid, expires_at, bound_key: None, rate: None, client_id: None, remote: None }
    }
}

impl Cacheable for Principal {
    fn sids(&self) -> impl Iterator<Item = &str> {
        // A proxied application is told more about a user than their tokens say.
        let user_id = match &self.identity {
            Identity::ServiceUser { id, .. } | Identity::ApiKey { user_id: id, .. } => {
                self.remote.as_ref().and(Some(id.as_str()))
            }
            _ => None,
        };
        self.client_id.as_deref().into_iter().chain(user_id).chain([self.sid.as_str()])
    }

    fn expires_at(&self) -> Option<Timestamp> {
        self.expires_at
    }
}

/// What the application is told. Each may be empty.
#[derive(Clone, Default)]
pub struct Remote {
    pub id: String,
    pub user: String,
    pub email: String,
    pub name: String,
    pub groups: String,
    /// How many more groups there are than fit.
    pub groups_omitted: usize,
    pub org: String,
}

impl Cacheable for Service {
    fn sids(&self) -> impl Iterator<Item = &str> {
        self.secret_id.as_deref().into_iter().chain([self.client_id.as_str()])
    }

    /// Lifting a suspension revokes nothing, so a suspended one is not kept.
    fn expires_at(&self) -> Option<Timestamp> {
        (!self.is_org_active).then_some(self.created_at)
    }
}
