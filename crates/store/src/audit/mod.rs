//! The record of who did what, and of what was refused.

mod action;
mod forgetting;
mod queries;

use std::net::IpAddr;

use base::{Result, ids::UserId, request::RequestInfo};

use crate::Tx;
pub use action::{Action, actions};
pub(crate) use forgetting::forget_user;
pub(crate) use queries::insert;
pub use queries::{AuditEntry, AuditFilter, concerning, id_before, list};

/// What someone does or tries. It becomes an entry in the audit log, with its outcome.
#[derive(Clone)]
pub struct Event {
    pub action: Action,
    pub address: Option<IpAddr>,
    pub actor: Option<UserId>,
    target: Option<String>,
    pub org: Option<String>,
    pub(crate) detail: Option<String>,
    risk_score: Option<i64>,
}

impl Event {
    /// Something else that the same caller did.
    pub fn doing(self, action: Action) -> Self {
        Self { action, ..self }
    }

    pub fn actor(self, user_id: &UserId) -> Self {
        Self { actor: Some(user_id.to_owned()), ..self }
    }

    pub fn target(self, id: &str) -> Self {
        Self { target: Some(id.to_owned()), ..self }
    }

    pub fn org(self, slug: &str) -> Self {
        Self { org: Some(slug.to_owned()), ..self }
    }

    pub fn risk(self, score: i64) -> Self {
        Self { risk_score: Some(score), ..self }
    }

    pub fn detail(self, detail: impl Into<String>) -> Self {
        Self { detail: Some(detail.into()), ..self }
    }
}

impl Action {
    /// Done by someone who is not signed in, or by the operator's command.
    pub fn from(self, client: &RequestInfo) -> Event {
        Event {
            action: self,
            address: client.address,
            actor: None,
            target: None,
            org: None,
            detail: None,
            risk_score: None,
        }
    }
}

impl Tx {
    /// Records something that goes with the event that the transaction will commit with.
    pub async fn audit(&mut self, event: &Event) -> Result<()> {
        queries::insert(self, event, None).await
    }
}
