//! Long-lived secrets for scripts. A key says who is calling, and opens no account or admin route.

use std::{slice, time::Duration};

use base::{
    InField, Refusal, Result,
    clock::Timestamp,
    new_id,
    paging::{ListQuery, Page},
    secrets::{Hash, Secret},
};
use identity::{
    Core,
    access::{RecentlyAuthenticated, User},
    cache::Principal,
    sessions,
};
use macros::use_case;
use rules::{
    Invalid,
    limits::{Rule, within},
    names,
    rate_limits::Limit,
    wire::{API_KEY_PREFIX, Identity},
};
use serde::Deserialize;
pub use store::api_keys::ApiKey;
use store::{Table, audit::Action};

const MAX_PER_USER: usize = 1000;
const HIGHEST_RATE: u64 = 1_000_000_000;
const RATE_WINDOW: Duration = Duration::from_secs(60);

#[derive(Deserialize, utoipa::ToSchema)]
pub struct NewApiKey {
    pub name: String,
    /// Any word for what holds the key.
    pub agent_type: Option<String>,
    pub expires_at: Option<Timestamp>,
    /// Requests a minute.
    pub rate_limit: Option<i64>,
}

/// Gives the key's id, and the key, which is shown this once.
#[use_case]
pub async fn add(core: &Core, user: &RecentlyAuthenticated<'_>, new: &NewApiKey) -> Result<(String, Secret)> {
    new.rate_limit
        .map(|rate| within(rules::messages::the_rate_limit(), rate, HIGHEST_RATE))
        .transpose()
        .in_field("rate_limit")?;
    if new.expires_at.is_some_and(|at| at <= core.now()) {
        return Err(Invalid::PastExpiry).in_field("expires_at");
    }
    let key = ApiKey {
        id: new_id(),
        user_id: user.account().id.clone(),
        name: names::label(rules::messages::a_name(), &new.name).in_field("name")?.to_owned(),
        agent_type: names::optional_label(rules::messages::a_type(), new.agent_type.as_deref())
            .in_field("agent_type")?
            .map(str::to_owned),
        rate_limit: new.rate_limit,
        created_at: core.now(),
        last_used_at: None,
        expires_at: new.expires_at,
    };
    let (mut tx, account) = sessions::add_to_account(core, user).await?;
    if store::api_keys::ids_of(tx.read(), slice::from_ref(&account.id)).await?.len() >= MAX_PER_USER {
        return Err(Refusal::TooManyKeys.into());
    }
    let secret = Secret::alphanumeric(API_KEY_PREFIX);
    store::api_keys::insert(&mut tx, &key, &secret.hash()).await?;
    tx.commit(user.event(Action::AddApiKey).target(&key.id).detail(key.name)).await?;
    Ok((key.id, secret))
}

/// Newest first.
#[use_case]
pub async fn list(core: &Core, user: &User, query: &ListQuery) -> Result<Page<ApiKey>> {
    core.store.save_last_used().await?;
    Ok(query.page(store::api_keys::of_user(core.read(), &user.account().id, query).await?, |key| &key.id))
}

#[use_case]
pub async fn delete(core: &Core, user: &User, id: &str) -> Result<()> {
    let (mut tx, account) = sessions::change_account(core, user).await?;
    let name = store::api_keys::delete(&mut tx, &account.id, id).await?.ok_or(Refusal::NoSuchKey)?;

    tx.commit(user.event(Action::DeleteApiKey).target(id).detail(name)).await
}

/// A key works only while its maker could sign in.
pub async fn look_up(core: &Core, secret: &str) -> Result<Principal> {
    let key = store::api_keys::by_secret(core.read(), &Hash::of(secret)).await?.ok_or(Refusal::KeyRevoked)?;
    if key.expires_at.is_some_and(|at| at <= core.now()) {
        return Err(Refusal::KeyExpired.into());
    }
    let maker = store::users::by_id(core.read(), &key.user_id).await?.ok_or(Refusal::KeyRevoked)?;
    maker.check_active()?;
    if maker.guards.must_enrol() {
        return Err(Refusal::SecondFactorMissing.into());
    }
    core.store.note_use(Table::ApiKeys, &key.id, core.now());
    let own_rate = key.rate_limit.and_then(|count| Some(Rule::rate(count.try_into().ok()?, RATE_WINDOW.as_secs())));
    let identity = Identity::ApiKey {
        id: key.id.clone(),
        name: key.name,
        agent_type: key.agent_type,
        user_id: key.user_id.into(),
    };
    Ok(Principal {
        rate: own_rate.or_else(|| core.settings.limits.rules(Limit::ApiKeyRequests).first().copied()),
        ..Principal::new(identity, key.id, key.expires_at)
    })
}

pub fn count_use(core: &Core, key: &Principal) -> Result<()> {
    match key.rate.and_then(|rule| core.rates.take(&key.sid, rule, core.now())) {
        Some(retry_after) => Err(Refusal::Limited { limit: Limit::ApiKeyRequests, retry_after }.into()),
        None => Ok(()),
    }
}
