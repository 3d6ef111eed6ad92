//! Sites, and the members who are assigned to them.

use base::{Refusal, Result, clock::Timestamp, ids::UserId, paging::ListQuery};
use serde::Serialize;
use sqlx::AssertSqlSafe;

use crate::{
    Reader, Tx,
    changes::Change,
    db::{placeholders, sql, sql_among},
};

const SITES_PER_STATEMENT: usize = 400;

/// The sites `s` of the user `$1`: all for an owner, an organization's for its admin, and a member's own.
macro_rules! select_sites_of_user {
    ($rest:literal) => {
        concat!(
            "SELECT s.* FROM sites s, users u
             WHERE u.id = $1 AND u.disabled_at IS NULL AND (
                 u.is_owner = 1
                 OR s.org IN (SELECT org FROM live_memberships WHERE user_id = $1 AND role = 'admin')
                 OR (s.id IN (SELECT site_id FROM membership_sites WHERE user_id = $1)
                    AND s.org IN (SELECT org FROM live_memberships WHERE user_id = $1))
             ) AND ",
            $rest
        )
    };
}

#[derive(Debug, Clone, PartialEq, Serialize, macros::FromRow, utoipa::ToSchema)]
pub struct Site {
    pub id: String,
    pub name: String,
    pub org: String,
    pub created_at: Timestamp,
    /// Whether machines must prove a key, with their access tokens too.
    pub require_key_binding: bool,
    /// Seconds until a new refresh token expires. Null for never.
    pub token_lifetime: Option<i64>,
}

pub async fn ids_of(db: Reader<'_>, org: &str) -> Result<Vec<String>> {
    sql("SELECT id FROM sites WHERE org = $1 ORDER BY id").bind(org).column(db).await
}

/// Replaces the sites that a member has in one organization.
pub(crate) async fn assign(tx: &mut Tx, user_id: &UserId, org: &str, site_ids: &[String]) -> Result<()> {
    check_all_of(tx, org, site_ids).await?;
    unassign_all(tx, user_id, org).await?;
    for site_ids in site_ids.chunks(SITES_PER_STATEMENT) {
        assign_batch(tx, user_id, site_ids).await?;
    }
    Ok(())
}

pub async fn check_all_of(tx: &mut Tx, org: &str, site_ids: &[String]) -> Result<()> {
    for site_ids in site_ids.chunks(SITES_PER_STATEMENT) {
        let distinct = site_ids.iter().collect::<std::collections::HashSet<_>>().len();
        if count_of_org(tx.read(), org, site_ids).await? < distinct as u64 {
            return Err(Refusal::NoSuchSite.into());
        }
    }
    Ok(())
}

pub async fn of_user(db: Reader<'_>, user_id: &UserId, org: Option<&str>, query: &ListQuery) -> Result<Vec<Site>> {
    sql(select_sites_of_user!(
        r"s.org = COALESCE($2, s.org) AND s.id > $3 AND s.search_key LIKE $4 ESCAPE '\' ORDER BY s.id LIMIT $5"
    ))
    .bind(user_id)
    .bind(org)
    .bind(query.cursor().unwrap_or_default())
    .bind(&query.pattern())
    .bind(query.rows_to_fetch()?)
    .all(db)
    .await
}

/// The site, if it is one of this user's.
pub async fn one_of_user(db: Reader<'_>, user_id: &UserId, site_id: &str) -> Result<Option<Site>> {
    sql(select_sites_of_user!("s.id = $2")).bind(user_id).bind(site_id).optional(db).await
}

pub async fn by_id(db: Reader<'_>, id: &str) -> Result<Option<Site>> {
    sql("SELECT * FROM sites WHERE id = $1").bind(id).optional(db).await
}

/// Gives `false` if the id is taken.
pub async fn insert(tx: &mut Tx, site: &Site) -> Result<bool> {
    sql("INSERT INTO sites (id, org, name, search_key, created_at) VALUES ($1, $2, $3, $4, $5)
         ON CONFLICT DO NOTHING")
    .bind(&site.id)
    .bind(&site.org)
    .bind(&site.name)
    .bind(&search_key(site))
    .bind(site.created_at)
    .changes_a_row(tx)
    .await
}

pub async fn update(tx: &mut Tx, before: &Site, site: &Site) -> Result<()> {
    if site.require_key_binding != before.require_key_binding {
        tx.record(Change::SiteKeyBinding { org: site.org.clone(), site_id: site.id.clone() });
    }
    sql("UPDATE sites SET name = $2, search_key = $3, require_key_binding = $4, token_lifetime = $5 WHERE id = $1")
        .bind(&site.id)
        .bind(&site.name)
        .bind(&search_key(site))
        .bind(site.require_key_binding)
        .bind(site.token_lifetime)
        .execute(tx)
        .await
        .map(drop)
}

fn search_key(site: &Site) -> String {
    format!("{} {}", site.id, site.name).to_lowercase()
}

pub(crate) async fn delete(tx: &mut Tx, id: &str) -> Result<()> {
    sql("DELETE FROM sites WHERE id = $1").bind(id).execute(tx).await.map(drop)
}

async fn count_of_org(db: Reader<'_>, org: &str, ids: &[String]) -> Result<u64> {
    sql_among("SELECT COUNT(*) FROM sites WHERE id IN ($ids) AND org = $then", ids).bind(org).count(db).await
}

async fn assign_batch(tx: &mut Tx, user_id: &UserId, ids: &[String]) -> Result<()> {
    let insert = "INSERT INTO membership_sites (user_id, org, site_id)
        SELECT $then, org, id FROM sites WHERE id IN ($ids) ON CONFLICT DO NOTHING";
    sql_among(insert, ids).bind(user_id).execute(tx).await.map(drop)
}

async fn unassign_all(tx: &mut Tx, user_id: &UserId, org: &str) -> Result<()> {
    sql("DELETE FROM membership_sites WHERE user_id = $1 AND org = $2")
        .bind(user_id)
        .bind(org)
        .execute(tx)
        .await
        .map(drop)
}

/// Those of a user's that match, by name, and first the one whose id is the search.
pub async fn search(db: Reader<'_>, user_id: &UserId, org: Option<&str>, query: &ListQuery) -> Result<Vec<Site>> {
    let select = sql(select_sites_of_user!(
        r"s.org = COALESCE($2, s.org) AND s.search_key LIKE $3 ESCAPE '\'
              ORDER BY CASE WHEN s.id = $4 THEN 0 ELSE 1 END, LOWER(s.name), s.id LIMIT $5"
    ))
    .bind(user_id)
    .bind(org)
    .bind(&query.pattern())
    .bind(&query.q.as_deref().unwrap_or_default().trim().to_lowercase())
    .bind(query.rows_to_fetch()?);
    select.all(db).await
}

pub async fn among(db: Reader<'_>, user_id: &UserId, ids: &[String]) -> Result<Vec<Site>> {
    if ids.is_empty() {
        return Ok(Vec::new());
    }
    let (start, list) = (select_sites_of_user!("s.id IN"), placeholders(2, ids.len()));
    let select = sql(AssertSqlSafe(format!("{start} ({list}) ORDER BY LOWER(s.name), s.id")));
    let select = ids.iter().fold(select.bind(user_id), |select, id| select.bind(id));
    select.all(db).await
}
