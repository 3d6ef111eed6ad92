use super::Site;
use crate::{
    Result,
    db::{Reader, Writer, sql, sql_among},
    paging::ListQuery,
};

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
pub(super) use select_sites_of_user;

pub(super) async fn of_user(db: Reader<'_>, user_id: &str, query: &ListQuery) -> Result<Vec<Site>> {
    sql(select_sites_of_user!(r"s.id > $2 AND s.search_key LIKE $3 ESCAPE '\' ORDER BY s.id LIMIT $4"))
        .bind(user_id)
        .bind(query.cursor().unwrap_or_default())
        .bind(&query.pattern())
        .bind(query.rows_to_fetch()?)
        .all(db)
        .await
}

/// The site, if it is one of this user's.
pub(crate) async fn one_of_user(db: Reader<'_>, user_id: &str, site_id: &str) -> Result<Option<Site>> {
    sql(select_sites_of_user!("s.id = $2")).bind(user_id).bind(site_id).optional(db).await
}

pub(crate) async fn by_id(db: Reader<'_>, id: &str) -> Result<Option<Site>> {
    sql("SELECT * FROM sites WHERE id = $1").bind(id).optional(db).await
}

/// Gives `false` if the id is taken.
pub(super) async fn insert(tx: &mut Writer, site: &Site) -> Result<bool> {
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

pub(super) async fn update(tx: &mut Writer, site: &Site) -> Result<()> {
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

pub(super) async fn delete(tx: &mut Writer, id: &str) -> Result<()> {
    sql("DELETE FROM sites WHERE id = $1").bind(id).execute(tx).await.map(drop)
}

pub(super) async fn count_of_org(db: Reader<'_>, org: &str, ids: &[String]) -> Result<u64> {
    sql_among("SELECT COUNT(*) FROM sites WHERE id IN ($ids) AND org = $then", ids).bind(org).count(db).await
}

pub(super) async fn assign(tx: &mut Writer, user_id: &str, ids: &[String]) -> Result<()> {
    let insert = "INSERT INTO membership_sites (user_id, org, site_id)
        SELECT $then, org, id FROM sites WHERE id IN ($ids) ON CONFLICT DO NOTHING";
    sql_among(insert, ids).bind(user_id).execute(tx).await.map(drop)
}

pub(super) async fn unassign_all(tx: &mut Writer, user_id: &str, org: &str) -> Result<()> {
    sql("DELETE FROM membership_sites WHERE user_id = $1 AND org = $2")
        .bind(user_id)
        .bind(org)
        .execute(tx)
        .await
        .map(drop)
}
