//! What a service got from a session. A grant has its own `sid`, can be ended alone, and dies with its session.

mod admission;
mod logouts;

use std::time::Duration;

use base::{
    Error, Refusal, Result,
    clock::{Timestamp, minutes},
    ids::GrantId,
    request::RequestInfo,
    secrets::{Hash, Secret},
};
use identity::{Core, access::User, cache::Principal, refusals, sessions};
use rules::{scopes, wire::Identity};
use store::{
    Actor, Lock, Tx,
    audit::{Action, Event},
    cascade,
    grants::{Grant, NewGrant, Which},
    services::{Entitlements, Service},
};

pub(crate) use admission::{Authorized, authorize};
pub use logouts::deliver_logouts;

const CODE_LIFETIME: Duration = minutes(1);
const MAX_PARAMS_BYTES: usize = 16 * 1024;

/// A grant whose session is live, and whose service still lets its user in.
pub struct LiveGrant {
    pub grant: Grant,
    pub service: Service,
    pub user: User,
    pub entitlements: Entitlements,
}

impl LiveGrant {
    pub fn principal(&self, carrier_expires_at: Timestamp) -> Principal {
        let account = self.user.account().clone();
        let Service { client_id, org, slug: service, .. } = self.service.clone();
        let identity = Identity::ServiceUser {
            id: account.id.into(),
            email: account.email,
            client_id: client_id.into(),
            org,
            service,
        };
        let expires_at = carrier_expires_at.min(self.grant.expires_at).min(self.user.expires_at());
        Principal {
            client_id: Some(self.service.client_id.clone()),
            ..Principal::new(identity, self.grant.id.to_string(), Some(expires_at))
        }
    }
}

/// Whether the user has to be asked. With `since`, they must have agreed at that time or later.
pub(crate) async fn needs_consent(
    core: &Core,
    user: &User,
    service: &Service,
    entitlements: &Entitlements,
    scope: &str,
    since: Option<Timestamp>,
) -> Result<bool> {
    if entitlements.is_member && !service.settings.require_consent && since.is_none() {
        return Ok(false);
    }
    let given = store::grants::consent(core.read(), &user.account().id, &service.client_id).await?;
    Ok(given.is_none_or(|(granted, at)| !scopes::covers(&granted, scope) || since.is_some_and(|since| at < since)))
}

/// Stores a grant, and gives its id and the code that redeems it within a minute.
pub(crate) async fn add_grant(
    core: &Core,
    tx: &mut Tx,
    user: &User,
    new: &NewGrant<'_>,
) -> Result<(GrantId, Secret, Event)> {
    if new.params.len() > MAX_PARAMS_BYTES {
        return Err(Refusal::malformed(base::messages::too_long()).into());
    }
    authorize(tx, user.id(), &new.service.client_id).await?;
    let kept = core.settings.caps.grants - 1;
    for id in store::grants::least_used(tx.read(), &user.account().id, &new.service.client_id, kept).await? {
        cascade::end_grants(tx, Which::One(&id)).await?;
    }
    let code = Secret::random();
    let id = store::grants::insert(
        tx,
        (user.id(), &user.account().id, user.authenticated_at()),
        new,
        &code.hash(),
        tx.now + CODE_LIFETIME,
    )
    .await?;
    let event = user.event(Action::Authorize).target(&id).org(&new.service.org).detail(&new.service.slug);
    Ok((id, code, event))
}

pub async fn commit_grant(core: &Core, user: &User, new: NewGrant<'_>) -> Result<(GrantId, Secret)> {
    let (mut tx, _) = sessions::add_to_account(core, user).await?;
    let (id, code, event) = add_grant(core, &mut tx, user, &new).await?;
    tx.commit(event).await.map(|()| (id, code))
}

/// Spends a code that `is_for_caller`. One that has been spent before ends its grant.
///
/// The caller commits, together with what the code is traded for, so that a fault spends nothing.
pub(crate) async fn spend_grant_code(
    core: &Core,
    client: &RequestInfo,
    code: &str,
    is_for_caller: impl Fn(&Grant) -> bool,
) -> Result<(Tx, Grant)> {
    let event = Action::IssueTokens.from(client);
    let Some(grant) = store::grants::by_code(core.read(), &Hash::of(code)).await?.filter(is_for_caller) else {
        return Err(refusals::refuse(core, &event, Refusal::UnknownCode).await);
    };
    let mut tx = core.begin(&Actor::Anonymous).await?;
    tx.lock(Lock::User(&grant.user_id)).await?;
    if store::grants::spend_code(&mut tx, &grant.id).await? {
        return Ok((tx, grant));
    }
    let was_spent = store::grants::by_id(tx.read(), &grant.id).await?.is_some_and(|grant| grant.redeemed_at.is_some());
    cascade::end_grants(&mut tx, Which::One(&grant.id)).await?;
    Err(tx
        .refuse(&event.target(&grant.user_id), if was_spent { Refusal::CodeReused } else { Refusal::UnknownCode })
        .await)
}

pub async fn live_grant(core: &Core, client: &RequestInfo, id: &GrantId) -> Result<LiveGrant> {
    let grant = store::grants::by_id(core.read(), id).await?.ok_or(Refusal::GrantEnded)?;
    let service = store::services::by_client_id(core.read(), &grant.client_id).await?.ok_or(Refusal::GrantEnded)?;
    live_grant_of(core, client, grant, service).await
}

pub(crate) async fn live_grant_of(
    core: &Core,
    client: &RequestInfo,
    grant: Grant,
    service: Service,
) -> Result<LiveGrant> {
    if grant.client_id != service.client_id || grant.expires_at <= core.now() {
        return Err(Refusal::GrantEnded.into());
    }
    let user = match sessions::find(core, client, &grant.session_id).await {
        Err(Error::Refused(Refusal::SessionEnded)) => Err(Refusal::GrantEnded.into()),
        session => session?.into_user(),
    }?;
    Ok(LiveGrant { entitlements: service.authorize_user(core.read(), user.account()).await?, grant, service, user })
}
