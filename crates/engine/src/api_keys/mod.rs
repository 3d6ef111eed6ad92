//! Long-lived secrets for scripts. A key says who is calling, and opens no account or admin route.

mod queries;

use std::time::Duration;

pub(crate) use queries::ids_of;
use rules::{
    Invalid,
    limits::{Rule, within},
    names,
    wire::{API_KEY_PREFIX, Identity},
};
use serde::{Deserialize, Serialize};

use crate::{
    Engine, Refusal, Result,
    access::{Confirmed, User},
    audit::Action,
    checks::Checked,
    clock::Timestamp,
    db::Writer,
    error::InField,
    last_used::Table,
    limits::Limit,
    paging::{ListQuery, Page},
    revocations::Revoked,
    secrets::{Hash, Secret},
    users,
};

const MOST_PER_USER: usize = 1000;
const HIGHEST_RATE: u64 = 1_000_000_000;
const RATE_WINDOW: Duration = Duration::from_secs(60);

#[derive(Debug, Clone, Serialize, sqlx::FromRow, utoipa::ToSchema)]
pub struct ApiKey {
    #[serde(rename = "agent_id")]
    pub id: String,
    #[serde(skip)]
    user_id: String,
    pub name: String,
    pub agent_type: Option<String>,
    /// Requests a minute. Null for the instance's default.
    pub rate_limit: Option<i64>,
    pub created_at: Timestamp,
    pub last_used_at: Option<Timestamp>,
    pub expires_at: Option<Timestamp>,
}

#[derive(Deserialize, utoipa::ToSchema)]
pub struct NewApiKey {
    pub name: String,
    /// Any word for what holds the key.
    pub agent_type: Option<String>,
    pub expires_at: Option<Timestamp>,
    /// Requests a minute.
    pub rate_limit: Option<i64>,
}

impl Engine {
    /// Gives the key's id, and the key, which is shown this once.
    pub async fn add_api_key(&self, user: &Confirmed<'_>, new: &NewApiKey) -> Result<(String, Secret)> {
        new.rate_limit.map(|rate| within("The rate limit", rate, HIGHEST_RATE)).transpose().in_field("rate_limit")?;
        if new.expires_at.is_some_and(|at| at <= self.now()) {
            return Err(Invalid::PastExpiry).in_field("expires_at");
        }
        let key = ApiKey {
            id: crate::new_id(),
            user_id: user.account.id.clone(),
            name: names::label("A name", &new.name).in_field("name")?.to_owned(),
            agent_type: names::optional_label("A type", new.agent_type.as_deref())
                .in_field("agent_type")?
                .map(str::to_owned),
            rate_limit: new.rate_limit,
            created_at: self.now(),
            last_used_at: None,
            expires_at: new.expires_at,
        };
        let (mut tx, account) = self.add_to_account(user).await?;
        if ids_of(tx.read(), std::slice::from_ref(&account.id)).await?.len() >= MOST_PER_USER {
            return Err(Refusal::TooManyKeys.into());
        }
        let secret = Secret::alphanumeric(API_KEY_PREFIX);
        queries::insert(&mut tx, &key, &secret.hash()).await?;
        tx.commit_as(Action::AddApiKey.by(user).target(&key.id).detail(key.name)).await?;
        Ok((key.id, secret))
    }

    /// Newest first.
    pub async fn api_keys(&self, user: &User, query: &ListQuery) -> Result<Page<ApiKey>> {
        self.save_last_used().await?;
        Ok(query.page(queries::of_user(self.read(), &user.account.id, query).await?, |key| &key.id))
    }

    pub async fn delete_api_key(&self, user: &User, id: &str) -> Result<()> {
        let (mut tx, account) = self.change_account(user).await?;
        let name = queries::delete(&mut tx, &account.id, id).await?.ok_or(Refusal::NoSuchKey)?;
        log_stopped(&mut tx, vec![id.to_owned()]);
        tx.commit_as(Action::DeleteApiKey.by(user).target(id).detail(name)).await
    }

    /// A key works only while its maker could sign in.
    pub(crate) async fn look_up_key(&self, secret: &str) -> Result<Checked> {
        let key = queries::by_secret(self.read(), &Hash::of(secret)).await?.ok_or(Refusal::KeyRevoked)?;
        if key.expires_at.is_some_and(|at| at <= self.now()) {
            return Err(Refusal::KeyExpired.into());
        }
        let maker = users::queries::by_id(self.read(), &key.user_id).await?.ok_or(Refusal::KeyRevoked)?;
        maker.check_standing()?;
        if maker.guards.must_enrol() {
            return Err(Refusal::SecondFactorMissing.into());
        }
        self.last_used.note(Table::ApiKeys, &key.id, self.now());
        let own_rate = key.rate_limit.and_then(|count| Some(Rule::rate(count.try_into().ok()?, RATE_WINDOW.as_secs())));
        let identity =
            Identity::ApiKey { id: key.id.clone(), name: key.name, agent_type: key.agent_type, user_id: key.user_id };
        Ok(Checked {
            rate: own_rate.or_else(|| self.settings.limits.rules(Limit::ApiKeyRequests).first().copied()),
            ..Checked::new(identity, key.id, key.expires_at)
        })
    }

    pub(crate) fn count_key_use(&self, key: &Checked) -> Result<()> {
        match key.rate.and_then(|rule| self.rates.take(&key.sid, rule, self.now())) {
            Some(retry_after) => Err(Refusal::Limited { limit: Limit::ApiKeyRequests, retry_after }.into()),
            None => Ok(()),
        }
    }
}

/// For users who are being disabled. Their keys are kept, and work again if they are enabled.
pub(crate) async fn stop_all_of(tx: &mut Writer, user_ids: &[String]) -> Result<()> {
    let ids = ids_of(tx.read(), user_ids).await?;
    log_stopped(tx, ids);
    Ok(())
}

pub(crate) async fn delete_all(tx: &mut Writer, user_id: &str) -> Result<()> {
    let ids = queries::delete_all(tx, user_id).await?;
    log_stopped(tx, ids);
    Ok(())
}

fn log_stopped(tx: &mut Writer, ids: Vec<String>) {
    let tokens_expire_at = tx.now;
    tx.revoke(ids.into_iter().map(|sid| Revoked { sid, tokens_expire_at, not_before: None }));
}
