//! What a service got from a session. A grant has its own `sid`, can be ended alone, and dies with its session.

mod admission;
mod consent;
mod logouts;
pub(crate) mod queries;

use std::time::Duration;

pub(crate) use admission::{Admitted, admit};
pub use consent::{Asking, Connected};
pub(crate) use queries::{Grant, Which, end};
use rules::wire::Identity;

use crate::{
    Engine, Error, Refusal, Result,
    access::{Client, User},
    audit::Action,
    checks::Checked,
    clock::{Timestamp, minutes},
    db::Writer,
    secrets::{Hash, Secret},
    services::{self, Service, Standing},
};

const CODE_LIFETIME: Duration = minutes(1);
const MOST_TERMS_BYTES: usize = 16 * 1024;

/// A grant whose session is live, and whose service still lets its user in.
pub(crate) struct LiveGrant {
    pub grant: Grant,
    pub service: Service,
    pub user: User,
    pub standing: Standing,
}

impl LiveGrant {
    pub fn checked(&self, carrier_expires_at: Timestamp) -> Checked {
        let account = self.user.account.clone();
        let Service { client_id, org, slug: service, .. } = self.service.clone();
        let identity = Identity::ServiceUser { id: account.id, email: account.email, client_id, org, service };
        let expires_at = carrier_expires_at.min(self.grant.expires_at).min(self.user.expires_at);
        Checked {
            client_id: Some(self.service.client_id.clone()),
            ..Checked::new(identity, self.grant.id.clone(), Some(expires_at))
        }
    }
}

pub(crate) struct NewGrant<'a> {
    pub service: &'a Service,
    pub scope: &'a str,
    /// For a proxied host.
    pub host: Option<&'a str>,
    /// What must be shown with its code, as JSON.
    pub terms: String,
}

impl Engine {
    /// Stores a grant, and gives its id and the code that redeems it within a minute.
    pub(crate) async fn add_grant(&self, tx: &mut Writer, user: &User, new: &NewGrant<'_>) -> Result<(String, Secret)> {
        if new.terms.len() > MOST_TERMS_BYTES {
            return Err(Refusal::malformed("The request is too long.").into());
        }
        admit(tx, &user.id, &new.service.client_id).await?;
        let kept = self.settings.caps.grants - 1;
        for id in queries::least_used(tx.read(), &user.account.id, &new.service.client_id, kept).await? {
            end(tx, Which::One(&id)).await?;
        }
        let code = Secret::random();
        let id = queries::insert(tx, user, new, &code.hash(), tx.now + CODE_LIFETIME).await?;
        tx.audit(&Action::Authorize.by(user).target(&id).org(&new.service.org).detail(&new.service.slug)).await?;
        Ok((id, code))
    }

    pub(crate) async fn commit_grant(&self, user: &User, new: NewGrant<'_>) -> Result<(String, Secret)> {
        let (mut tx, _) = self.add_to_account(user).await?;
        let added = self.add_grant(&mut tx, user, &new).await?;
        tx.commit().await?;
        Ok(added)
    }

    /// Spends a code that `is_for_caller`. One that has been spent before ends its grant.
    ///
    /// The caller commits, together with what the code is traded for, so that a fault spends nothing.
    pub(crate) async fn spend_grant_code(
        &self,
        client: &Client,
        code: &str,
        is_for_caller: impl Fn(&Grant) -> bool,
    ) -> Result<(Writer, Grant)> {
        let entry = Action::IssueTokens.from(client);
        let Some(grant) = queries::by_code(self.read(), &Hash::of(code)).await?.filter(is_for_caller) else {
            return Err(self.refuse(&entry, Refusal::UnknownCode).await);
        };
        let mut tx = self.write().await?;
        tx.lock(&grant.user_id).await?;
        if queries::spend_code(&mut tx, &grant.id).await? {
            return Ok((tx, grant));
        }
        let was_spent = queries::by_id(tx.read(), &grant.id).await?.is_some_and(|grant| grant.redeemed_at.is_some());
        end(&mut tx, Which::One(&grant.id)).await?;
        Err(tx
            .refuse(&entry.target(&grant.user_id), if was_spent { Refusal::CodeReused } else { Refusal::UnknownCode })
            .await)
    }

    pub(crate) async fn live_grant(&self, client: &Client, id: &str) -> Result<LiveGrant> {
        let grant = queries::by_id(self.read(), id).await?.ok_or(Refusal::GrantEnded)?;
        let service =
            services::queries::by_client_id(self.read(), &grant.client_id).await?.ok_or(Refusal::GrantEnded)?;
        self.live_grant_of(client, grant, service).await
    }

    pub(crate) async fn live_grant_of(&self, client: &Client, grant: Grant, service: Service) -> Result<LiveGrant> {
        if grant.client_id != service.client_id || grant.expires_at <= self.now() {
            return Err(Refusal::GrantEnded.into());
        }
        let user = match self.session(client, &grant.session_id).await {
            Err(Error::Refused(Refusal::SessionEnded)) => Err(Refusal::GrantEnded.into()),
            session => session?.into_user(),
        }?;
        Ok(LiveGrant { standing: service.admit(self.read(), &user.account).await?, grant, service, user })
    }
}

/// Ends those of a user's grants whose service would no longer let them in.
pub(crate) async fn end_unadmitted_of_user(tx: &mut Writer, user_id: &str) -> Result<()> {
    let user_ids = [user_id.to_owned()];
    for client_id in queries::parties(tx.read(), "client_id", &Which::OfUsers(&user_ids)).await? {
        if let Some(service) = services::queries::by_client_id(tx.read(), &client_id).await? {
            end_unadmitted(tx, &service, &user_ids).await?;
        }
    }
    Ok(())
}

/// Likewise for the users of some of a service's grants.
pub(crate) async fn end_unadmitted_among(tx: &mut Writer, service: &Service, ids: &[String]) -> Result<()> {
    let user_ids = queries::parties(tx.read(), "user_id", &Which::Among(ids)).await?;
    end_unadmitted(tx, service, &user_ids).await
}

/// A suspension only pauses grants, and their service is told all the same.
async fn end_unadmitted(tx: &mut Writer, service: &Service, user_ids: &[String]) -> Result<()> {
    let client_id = &service.client_id;
    let refused = service.refused_among(tx, user_ids).await?;
    if !refused.is_empty() {
        end(tx, Which::OfUsersAt { user_ids: &refused, client_id }).await?;
    }
    if service.check_active().is_err() {
        queries::queue_logouts(tx, &Which::OfUsersAt { user_ids, client_id }).await?;
    }
    Ok(())
}
