//! Noting that tokens say more than is now true, or that a cached answer is out of date.

use base::{
    Refusal, Result,
    ids::{ClientId, GrantId, UserId},
};

use super::{
    grants,
    jobs::{BATCH, Job, Progress, SERVICES_IN_BATCH},
};
use crate::{
    Tx,
    agents::ACCESS_TOKEN_LIFETIME,
    api_keys,
    changes::Revoked,
    db::{sql, sql_among},
    enrolments,
    orgs::DEFAULT_ORG,
    revocations::{self, Holder},
    services::{self, CLIENT_TOKEN_LIFETIME},
    users,
};

/// A machine is one row to read and one to write.
const AGENTS_IN_BATCH: usize = 10 * BATCH;
/// A session or a grant as a [`Revoked`].
const NARROWED: &str = "id AS sid, tokens_expire_at, tokens_issued_at AS not_before";

/// Cancels those that their maker could not make today, so that none comes back with the access.
pub(super) async fn cancel_beyond_access(tx: &mut Tx, user_id: &UserId) -> Result<()> {
    let account = users::lock(tx, user_id).await?;
    for enrolment in enrolments::made_by(tx.read(), user_id).await? {
        if enrolments::check_maker(tx, &account, &enrolment.site_id, enrolment.uses.unsigned_abs()).await?.is_err() {
            enrolments::cancel(tx, &enrolment.site_id, &enrolment.id, None).await?;
        }
    }
    Ok(())
}

pub(super) async fn narrow_user(tx: &mut Tx, user_id: &UserId) -> Result<()> {
    if users::lock(tx, user_id).await?.check_active() == Err(Refusal::MembershipDisabled) {
        super::users::end_access(tx, &[user_id.to_owned()]).await?;
    }
    grants::end_unadmitted_of_user(tx, user_id).await?;
    narrow_users(tx, &[user_id.to_owned()]).await?;
    cancel_beyond_access(tx, user_id).await
}

/// Their sessions, grants and API keys.
pub(super) async fn narrow_users(tx: &mut Tx, ids: &[UserId]) -> Result<()> {
    for table in ["sessions", "grants"] {
        let select = format!("SELECT {NARROWED} FROM {table} WHERE user_id IN ($ids)");
        let found = sql_among(&select, ids).all::<Revoked>(tx.read()).await?;
        tx.revoke(found);
    }
    for id in api_keys::ids_of(tx.read(), ids).await? {
        revocations::forget(tx, &id);
    }
    Ok(())
}

/// Everyone who is under the organization's policies.
pub(super) async fn narrow_next_members(tx: &mut Tx, org: &str, after: &mut UserId) -> Result<Progress> {
    // The view has no index by organization, and differs only for the default one.
    let select = sql(match org {
        DEFAULT_ORG => "SELECT user_id FROM governance WHERE org = $1 AND user_id > $2 ORDER BY user_id LIMIT $3",
        _ => "SELECT user_id FROM memberships WHERE org = $1 AND user_id > $2 ORDER BY user_id LIMIT $3",
    });
    let ids: Vec<UserId> = select.bind(org).bind(&*after).bind(BATCH as i64).column(tx.read()).await?;
    narrow_users(tx, &ids).await?;
    *after = ids.last().cloned().unwrap_or_default();
    Ok(Progress::after(ids.len(), BATCH))
}

/// Of one site, or of all the organization's.
pub(super) async fn narrow_next_agents(
    tx: &mut Tx,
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
    tx.revoke(found.into_iter().map(|agent| agent.narrowed(now, ACCESS_TOKEN_LIFETIME)));
    Ok(progress)
}

pub(super) async fn narrow_next_services(tx: &mut Tx, org: &str, after: &mut String) -> Result<Progress> {
    let found = services::next_of(tx.read(), org, after, SERVICES_IN_BATCH).await?;
    for service in &found {
        narrow_service(tx, &service.client_id).await?;
        after.clone_from(&service.slug);
    }
    Ok(Progress::after(found.len(), SERVICES_IN_BATCH))
}

/// Notes that who may use a service, or what its tokens say, has changed.
pub(super) async fn narrow_service(tx: &mut Tx, client_id: &ClientId) -> Result<()> {
    Job::NarrowGrants { client_id: client_id.to_owned(), after: GrantId::default() }.start(tx).await?;
    let (secret, now) = (secret_of(tx, client_id).await?, tx.latest());
    tx.revoke(secret.map(|secret| secret.narrowed(now, CLIENT_TOKEN_LIFETIME)));
    revocations::forget(tx, client_id);
    Ok(())
}

/// What a service's client-credentials tokens die with, unless it is a public client.
pub(super) async fn secret_of(tx: &mut Tx, client_id: &ClientId) -> Result<Option<Holder>> {
    let select = sql("SELECT s.secret_id AS sid, s.created_at, s.last_used_at,
             (SELECT MAX(r.not_before) FROM revocations r WHERE r.sid = s.secret_id AND r.not_before IS NOT NULL) AS not_before
         FROM services s WHERE s.client_id = $1 AND s.secret_id IS NOT NULL");
    select.bind(client_id).optional(tx.read()).await
}

pub(super) async fn narrow_next_grants(tx: &mut Tx, client_id: &ClientId, after: &mut GrantId) -> Result<Progress> {
    // Its deletion ends them all.
    let Some(service) = services::by_client_id(tx.read(), client_id).await? else { return Ok(Progress::Done) };
    let ids = crate::grants::ids_at(tx.read(), client_id, after, BATCH).await?;
    grants::end_unadmitted_among(tx, &service, &ids).await?;
    let select = format!("SELECT {NARROWED} FROM grants WHERE id IN ($ids)");
    let kept = sql_among(&select, &ids).all::<Revoked>(tx.read()).await?;
    tx.revoke(kept);
    *after = ids.last().cloned().unwrap_or_default();
    Ok(Progress::after(ids.len(), BATCH))
}
