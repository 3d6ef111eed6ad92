//! The record of who did what, and of what was refused.

mod action;
mod downloading;
mod exporting;
mod forgetting;
mod queries;
mod reading;

use std::net::IpAddr;

pub(crate) use action::Action;
pub use action::actions;
pub use downloading::AccountDownload;
pub use exporting::AuditExport;
pub(crate) use forgetting::forget_user;
pub use reading::{Activity, AuditEntry, AuditFilter};

use crate::{
    Engine, Error, Refusal, Result,
    access::{Client, Session},
    db::Writer,
    limits::{Bucket, Limit},
};

/// One line of the audit log, before its outcome is known.
#[derive(Clone)]
pub(crate) struct Entry {
    pub action: Action,
    pub address: Option<IpAddr>,
    pub actor: Option<String>,
    target: Option<String>,
    org: Option<String>,
    detail: Option<String>,
    risk_score: Option<i64>,
}

impl Action {
    /// Done by someone who is not signed in, or by the operator's command.
    pub fn from(self, client: &Client) -> Entry {
        Entry {
            action: self,
            address: client.address,
            actor: None,
            target: None,
            org: None,
            detail: None,
            risk_score: None,
        }
    }

    pub fn by(self, session: &Session) -> Entry {
        self.from(&session.client).actor(&session.account.id)
    }
}

impl Entry {
    /// Something else that the same caller did.
    pub fn doing(self, action: Action) -> Self {
        Self { action, ..self }
    }

    pub fn actor(self, user_id: &str) -> Self {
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

impl Writer {
    /// Records the action and commits it.
    pub async fn commit_as(mut self, entry: Entry) -> Result<()> {
        self.audit(&entry).await?;
        self.commit().await
    }

    pub async fn audit(&mut self, entry: &Entry) -> Result<()> {
        queries::insert(self, entry, None).await
    }

    /// Records a refusal and commits what has been counted, then gives the error to return.
    pub async fn refuse(mut self, entry: &Entry, refusal: Refusal) -> Error {
        let recorded = async {
            queries::insert(&mut self, entry, Some(&refusal)).await?;
            self.commit().await
        };
        recorded.await.err().unwrap_or(refusal.into())
    }
}

impl Engine {
    /// Records a refusal that no other limit bounds, then gives the error to return.
    ///
    /// Each address has a budget of these entries, so that a flood cannot fill the disk.
    /// Call it outside any transaction.
    pub(crate) async fn refuse(&self, entry: &Entry, refusal: Refusal) -> Error {
        let budget = [Bucket::of_address(Limit::AuditedRefusals, entry.address)];
        let recorded = async {
            if self.exceeded(None, &budget).await?.is_some() {
                return Ok(());
            }
            let mut tx = self.write().await?;
            let [budget] = budget;
            if !self.take_room(&mut tx, budget).await? {
                return Ok(());
            }
            queries::insert(&mut tx, entry, Some(&refusal)).await?;
            tx.commit().await
        };
        recorded.await.err().unwrap_or(refusal.into())
    }

    /// Passes `outcome` on, after recording it if it is a refusal.
    pub(crate) async fn auditing<T>(&self, entry: &Entry, outcome: Result<T>) -> Result<T> {
        match outcome {
            Err(Error::Refused(refusal)) => Err(self.refuse(entry, refusal).await),
            other => other,
        }
    }
}
