//! Noting that tokens say more than is now true, or that a cached answer is out of date.

use std::time::Duration;

use super::{EVERYTHING, Revoked, TIME_TO_COMMIT, queries};
use crate::{
    Engine, Result, agents, api_keys,
    clock::{Timestamp, minutes},
    db::{Writer, sql, sql_among},
    enrolments, grants,
    jobs::{BATCH, Job, Progress, SERVICES_IN_BATCH},
    oauth,
    services::{self, Service},
    sites::DEFAULT_ORG,
};

/// A machine is one row to read and one to write.
const AGENTS_IN_BATCH: usize = 10 * BATCH;
const LONGEST_WAIT: Duration = Duration::from_secs(2);

/// What is known of the tokens of a machine or a service, whose rows do not say when those expire.
#[derive(sqlx::FromRow)]
pub(crate) struct Holder {
    sid: String,
    created_at: Timestamp,
    last_used_at: Option<Timestamp>,
    /// Of its latest narrowing.
    #[sqlx(default)]
    not_before: Option<Timestamp>,
}

impl Holder {
    fn narrowed(self, now: Timestamp, lifetime: Duration) -> Revoked {
        // One that is further ahead than a commit would put it has had tokens dated at it.
        let dated_at = self.not_before.filter(|at| *at > now + TIME_TO_COMMIT + Duration::from_secs(1));
        let issued_at = [self.last_used_at, dated_at].into_iter().flatten().fold(self.created_at.max(now), Ord::max);
        Revoked { sid: self.sid, tokens_expire_at: issued_at + lifetime, not_before: Some(issued_at) }
    }

    pub fn revoked(self, now: Timestamp, lifetime: Duration) -> Revoked {
        Revoked { not_before: None, ..self.narrowed(now, lifetime) }
    }
}

impl Engine {
    /// The time before which a new token of `sid` would be born dead.
    pub(crate) async fn narrowed_until(&self, sid: &str) -> Result<Option<Timestamp>> {
        queries::latest_not_before(self.read(), sid).await
    }

    /// Waits until a narrowing's time has come.
    ///
    /// One that a fast clock has put far ahead cannot be waited for. So date the new token no earlier than it.
    pub(crate) async fn outlast(&self, not_before: Option<Timestamp>) {
        let wait = not_before.map(|at| at.since(self.now())).unwrap_or_default();
        if !wait.is_zero() && wait < minutes(1) {
            tokio::time::sleep(wait.min(LONGEST_WAIT)).await;
        }
    }
}

pub(crate) async fn narrow_user(tx: &mut Writer, user_id: &str) -> Result<()> {
    grants::end_unadmitted_of_user(tx, user_id).await?;
    narrow_users(tx, &[user_id.to_owned()]).await?;
    enrolments::cancel_beyond_access(tx, user_id).await
}

/// Their sessions, grants and API keys.
pub(crate) async fn narrow_users(tx: &mut Writer, ids: &[String]) -> Result<()> {
    for table in ["sessions", "grants"] {
        let select = format!("SELECT {NARROWED} FROM {table} WHERE user_id IN ($ids)");
        let found = sql_among(&select, ids).all::<Revoked>(tx.read()).await?;
        tx.revoke(found);
    }
    for id in api_keys::ids_of(tx.read(), ids).await? {
        forget(tx, &id);
    }
    Ok(())
}

/// A session or a grant as a [`Revoked`].
const NARROWED: &str = "id AS sid, tokens_expire_at, tokens_issued_at AS not_before";

/// Everyone who is under the organization's policies.
pub(crate) async fn narrow_members(tx: &mut Writer, org: &str) -> Result<()> {
    Job::NarrowMembers { org: org.to_owned(), after: String::new() }.start(tx).await
}

pub(crate) async fn narrow_next_members(tx: &mut Writer, org: &str, after: &mut String) -> Result<Progress> {
    // The view has no index by organization, and differs only for the default one.
    let select = sql(match org {
        DEFAULT_ORG => "SELECT user_id FROM governance WHERE org = $1 AND user_id > $2 ORDER BY user_id LIMIT $3",
        _ => "SELECT user_id FROM memberships WHERE org = $1 AND user_id > $2 ORDER BY user_id LIMIT $3",
    });
    let ids: Vec<String> = select.bind(org).bind(&*after).bind(BATCH as i64).column(tx.read()).await?;
    narrow_users(tx, &ids).await?;
    *after = ids.last().cloned().unwrap_or_default();
    Ok(Progress::after(ids.len(), BATCH))
}

/// Of one site, or of all the organization's.
pub(crate) async fn narrow_agents(tx: &mut Writer, org: &str, site_id: Option<&str>) -> Result<()> {
    Job::NarrowAgents { org: org.to_owned(), site_id: site_id.map(str::to_owned), after: String::new() }.start(tx).await
}

pub(crate) async fn narrow_next_agents(
    tx: &mut Writer,
    org: &str,
    site_id: Option<&str>,
    after: &mut String,
) -> Result<Progress> {
    let select = sql("SELECT a.id AS sid, a.created_at, a.last_used_at,
             (SELECT MAX(r.not_before) FROM revocations r WHERE r.sid = a.id AND r.not_before IS NOT NULL) AS not_before
         FROM agents a JOIN sites s ON s.id = a.site_id
         WHERE s.org = $1 AND s.id = COALESCE($2, s.id) AND a.id > $3 ORDER BY a.id LIMIT $4");
    let found: Vec<Holder> =
        select.bind(org).bind(site_id).bind(&*after).bind(AGENTS_IN_BATCH as i64).all(tx.read()).await?;
    *after = found.last().map(|agent| agent.sid.clone()).unwrap_or_default();
    let (progress, now) = (Progress::after(found.len(), AGENTS_IN_BATCH), tx.latest());
    tx.revoke(found.into_iter().map(|agent| agent.narrowed(now, agents::ACCESS_TOKEN_LIFETIME)));
    Ok(progress)
}

pub(crate) async fn narrow_services(tx: &mut Writer, org: &str) -> Result<()> {
    Job::NarrowServices { org: org.to_owned(), after: String::new() }.start(tx).await
}

pub(crate) async fn narrow_next_services(tx: &mut Writer, org: &str, after: &mut String) -> Result<Progress> {
    let found = services::queries::next_of(tx.read(), org, after, SERVICES_IN_BATCH).await?;
    for service in &found {
        narrow_service(tx, service).await?;
        after.clone_from(&service.slug);
    }
    Ok(Progress::after(found.len(), SERVICES_IN_BATCH))
}

/// Notes that who may use a service, or what its tokens say, has changed.
pub(crate) async fn narrow_service(tx: &mut Writer, service: &Service) -> Result<()> {
    Job::NarrowGrants { client_id: service.client_id.clone(), after: String::new() }.start(tx).await?;
    let (secret, now) = (secret_of(tx, &service.client_id).await?, tx.latest());
    tx.revoke(secret.map(|secret| secret.narrowed(now, oauth::CLIENT_TOKEN_LIFETIME)));
    forget(tx, &service.client_id);
    Ok(())
}

/// What a service's client-credentials tokens die with, unless it is a public client.
pub(crate) async fn secret_of(tx: &mut Writer, client_id: &str) -> Result<Option<Holder>> {
    let select = sql("SELECT s.secret_id AS sid, s.created_at, s.last_used_at,
             (SELECT MAX(r.not_before) FROM revocations r WHERE r.sid = s.secret_id AND r.not_before IS NOT NULL) AS not_before
         FROM services s WHERE s.client_id = $1 AND s.secret_id IS NOT NULL");
    select.bind(client_id).optional(tx.read()).await
}

pub(crate) async fn narrow_next_grants(tx: &mut Writer, client_id: &str, after: &mut String) -> Result<Progress> {
    // Its deletion ends them all.
    let Some(service) = services::queries::by_client_id(tx.read(), client_id).await? else { return Ok(Progress::Done) };
    let ids = grants::queries::ids_at(tx.read(), client_id, after, BATCH).await?;
    grants::end_unadmitted_among(tx, &service, &ids).await?;
    let select = format!("SELECT {NARROWED} FROM grants WHERE id IN ($ids)");
    let kept = sql_among(&select, &ids).all::<Revoked>(tx.read()).await?;
    tx.revoke(kept);
    *after = ids.last().cloned().unwrap_or_default();
    Ok(Progress::after(ids.len(), BATCH))
}

/// Takes all that is cached for a service, a user or an API key out of every process's cache. No JWT has this `sid`.
pub(crate) fn forget(tx: &mut Writer, id: &str) {
    let now = tx.now;
    tx.revoke([Revoked { sid: id.to_owned(), tokens_expire_at: now, not_before: Some(now) }]);
}

/// Empties every process's cache.
pub(crate) fn forget_all(tx: &mut Writer) {
    forget(tx, EVERYTHING);
}
