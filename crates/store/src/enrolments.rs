//! Pre-authorised phrases and registration codes.

use std::time::Duration;

use base::{
    Refusal, Result,
    clock::Timestamp,
    ids::UserId,
    paging::ListQuery,
    secrets::{Hash, Secret},
};
use rules::roles::Permission;
use serde::Serialize;

use crate::{
    Reader, Tx,
    db::sql,
    memberships,
    sites::{self, Site},
    users::Account,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Kind {
    Phrase,
    Code,
}

/// A phrase or a code, as it is shown this once.
pub struct Issued {
    pub id: String,
    pub secret: Secret,
    pub uses: u64,
    pub lifetime: Duration,
}

/// A phrase or a code, without its secret.
#[derive(Debug, Clone, Serialize, macros::FromRow, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Enrolment {
    pub id: String,
    pub site_id: String,
    pub uses: i64,
    pub uses_left: i64,
    /// The id of the user who made it.
    #[schema(value_type = String)]
    pub created_by: UserId,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
}

/// The phrases and codes that can still pair a machine on one site.
#[derive(Debug, Clone)]
pub struct OpenCommands {
    pub count: u64,
    /// At most 100.
    pub newest: Vec<OpenCommand>,
}

#[derive(Debug, Clone, Serialize, macros::FromRow, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct OpenCommand {
    pub id: String,
    /// `phrase` or `code`.
    pub kind: String,
    pub uses_left: i64,
    /// The id of the user who made it.
    pub created_by: String,
    pub created_by_name: String,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
}

pub async fn administers(db: Reader<'_>, account: &Account, site: &Site) -> Result<bool> {
    Ok(memberships::role_in(db, account, &site.org).await?.is_ok_and(|role| role.may(Permission::ManageOrganization)))
}

/// The site, if this user may let so many machines onto it.
pub async fn check_maker(tx: &mut Tx, account: &Account, site_id: &str, uses: u64) -> Result<Result<Site, Refusal>> {
    Ok(match sites::one_of_user(tx.read(), &account.id, site_id).await? {
        None => Err(Refusal::NotTheirSite),
        Some(site) if uses > 1 && !administers(tx.read(), account, &site).await? => Err(Refusal::NotAnAdmin),
        Some(site) => Ok(site),
    })
}

/// Gives `false` if the secret is in use.
pub async fn insert(
    tx: &mut Tx,
    kind: Kind,
    issued: &Issued,
    hash: &Hash,
    site_id: &str,
    maker: &UserId,
) -> Result<bool> {
    sql("INSERT INTO enrolments (id, kind, secret_hash, site_id, uses, uses_left, created_by, created_at, expires_at)
         VALUES ($1, $2, $3, $4, $5, $5, $6, $7, $8) ON CONFLICT DO NOTHING")
    .bind(&issued.id)
    .bind(<&str>::from(kind))
    .bind(hash)
    .bind(site_id)
    .bind(issued.uses.cast_signed())
    .bind(maker)
    .bind(tx.now)
    .bind(tx.now + issued.lifetime)
    .changes_a_row(tx)
    .await
}

pub async fn by_secret(db: Reader<'_>, hash: &Hash) -> Result<Option<Enrolment>> {
    sql("SELECT * FROM enrolments WHERE secret_hash = $1").bind(hash).optional(db).await
}

pub(crate) async fn made_by(db: Reader<'_>, user_id: &UserId) -> Result<Vec<Enrolment>> {
    sql("SELECT * FROM enrolments WHERE created_by = $1 AND uses_left > 0").bind(user_id).all(db).await
}

pub async fn count_open(tx: &mut Tx, user_id: &UserId) -> Result<u64> {
    let count = sql("SELECT COUNT(*) FROM enrolments WHERE created_by = $1 AND uses_left > 0 AND expires_at > $2");
    count.bind(user_id).bind(tx.now).count(tx.read()).await
}

pub async fn open(
    db: Reader<'_>,
    site_id: &str,
    kind: Kind,
    maker: Option<&UserId>,
    now: Timestamp,
    query: &ListQuery,
) -> Result<Vec<Enrolment>> {
    sql(r"SELECT * FROM enrolments
          WHERE site_id = $1 AND kind = $2 AND created_by = COALESCE($3, created_by) AND uses_left > 0
            AND expires_at > $4 AND id < $5 AND id LIKE $6 ESCAPE '\' ORDER BY id DESC LIMIT $7")
    .bind(site_id)
    .bind(<&str>::from(kind))
    .bind(maker)
    .bind(now)
    .bind(query.cursor_going_back())
    .bind(&query.pattern())
    .bind(query.rows_to_fetch()?)
    .all(db)
    .await
}

pub async fn newest_open(db: Reader<'_>, viewer: &Account, now: Timestamp, max: u32) -> Result<Vec<Enrolment>> {
    sql("SELECT e.* FROM enrolments e JOIN sites s ON s.id = e.site_id
         WHERE e.uses_left > 0 AND e.expires_at > $3 AND (e.created_by = $1 OR $2 = 1
             OR s.org IN (SELECT org FROM live_memberships WHERE user_id = $1 AND role = 'admin'))
         ORDER BY e.id DESC LIMIT $4")
    .bind(&viewer.id)
    .bind(viewer.role == rules::roles::Role::Owner)
    .bind(now)
    .bind(i64::from(max))
    .all(db)
    .await
}

pub async fn open_on_site(db: Reader<'_>, site_id: &str, now: Timestamp) -> Result<OpenCommands> {
    #[derive(macros::FromRow)]
    struct Row {
        total: i64,
        #[row(flatten)]
        command: OpenCommand,
    }
    let select =
        sql("SELECT e.*, COALESCE(u.display_name, u.username, u.email) AS created_by_name, COUNT(*) OVER () AS total
         FROM enrolments e JOIN users u ON u.id = e.created_by
         WHERE e.site_id = $1 AND e.uses_left > 0 AND e.expires_at > $2 ORDER BY e.id DESC LIMIT 100");
    let rows: Vec<Row> = select.bind(site_id).bind(now).all(db).await?;
    let count = rows.first().map_or(0, |row| row.total.unsigned_abs());
    Ok(OpenCommands { count, newest: rows.into_iter().map(|row| row.command).collect() })
}

/// All that are open on a site, whoever made them. Counts them.
pub async fn cancel_open(tx: &mut Tx, site_id: &str) -> Result<u64> {
    let delete = sql("DELETE FROM enrolments WHERE site_id = $1 AND uses_left > 0 AND expires_at > $2");
    delete.bind(site_id).bind(tx.now).execute(tx).await
}

/// However many race, only as many as it has uses get `true`.
pub async fn spend(tx: &mut Tx, id: &str) -> Result<bool> {
    sql("UPDATE enrolments SET uses_left = uses_left - 1 WHERE id = $1 AND uses_left > 0")
        .bind(id)
        .changes_a_row(tx)
        .await
}

pub async fn cancel(tx: &mut Tx, site_id: &str, id: &str, maker: Option<&UserId>) -> Result<bool> {
    let delete = sql("DELETE FROM enrolments WHERE site_id = $1 AND id = $2 AND created_by = COALESCE($3, created_by)");
    delete.bind(site_id).bind(id).bind(maker).changes_a_row(tx).await
}
