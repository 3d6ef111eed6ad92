use super::{Enrolment, Issued, Kind, OpenCommands};
use crate::{
    Result,
    clock::Timestamp,
    db::{Reader, Writer, sql},
    paging::ListQuery,
    secrets::Hash,
};

/// Gives `false` if the secret is in use.
pub(super) async fn insert(
    tx: &mut Writer,
    kind: Kind,
    issued: &Issued,
    hash: &Hash,
    site_id: &str,
    maker: &str,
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

pub(super) async fn by_secret(db: Reader<'_>, hash: &Hash) -> Result<Option<Enrolment>> {
    sql("SELECT * FROM enrolments WHERE secret_hash = $1").bind(hash).optional(db).await
}

pub(super) async fn made_by(db: Reader<'_>, user_id: &str) -> Result<Vec<Enrolment>> {
    sql("SELECT * FROM enrolments WHERE created_by = $1 AND uses_left > 0").bind(user_id).all(db).await
}

pub(super) async fn count_open(tx: &mut Writer, user_id: &str) -> Result<u64> {
    let count = sql("SELECT COUNT(*) FROM enrolments WHERE created_by = $1 AND uses_left > 0 AND expires_at > $2");
    count.bind(user_id).bind(tx.now).count(tx.read()).await
}

pub(super) async fn open(
    db: Reader<'_>,
    site_id: &str,
    kind: Kind,
    maker: Option<&str>,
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

pub(super) async fn newest_open(
    db: Reader<'_>,
    viewer: &crate::users::Account,
    now: Timestamp,
    most: u32,
) -> Result<Vec<Enrolment>> {
    sql("SELECT e.* FROM enrolments e JOIN sites s ON s.id = e.site_id
         WHERE e.uses_left > 0 AND e.expires_at > $3 AND (e.created_by = $1 OR $2 = 1
             OR s.org IN (SELECT org FROM live_memberships WHERE user_id = $1 AND role = 'admin'))
         ORDER BY e.id DESC LIMIT $4")
    .bind(&viewer.id)
    .bind(viewer.role == rules::roles::Role::Owner)
    .bind(now)
    .bind(i64::from(most))
    .all(db)
    .await
}

pub(crate) async fn open_on_site(db: Reader<'_>, site_id: &str, now: Timestamp) -> Result<OpenCommands> {
    #[derive(sqlx::FromRow)]
    struct Row {
        total: i64,
        #[sqlx(flatten)]
        command: super::OpenCommand,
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
pub(crate) async fn cancel_open(tx: &mut Writer, site_id: &str) -> Result<u64> {
    let delete = sql("DELETE FROM enrolments WHERE site_id = $1 AND uses_left > 0 AND expires_at > $2");
    delete.bind(site_id).bind(tx.now).execute(tx).await
}

/// However many race, only as many as it has uses get `true`.
pub(super) async fn spend(tx: &mut Writer, id: &str) -> Result<bool> {
    sql("UPDATE enrolments SET uses_left = uses_left - 1 WHERE id = $1 AND uses_left > 0")
        .bind(id)
        .changes_a_row(tx)
        .await
}

pub(super) async fn cancel(tx: &mut Writer, site_id: &str, id: &str, maker: Option<&str>) -> Result<bool> {
    let delete = sql("DELETE FROM enrolments WHERE site_id = $1 AND id = $2 AND created_by = COALESCE($3, created_by)");
    delete.bind(site_id).bind(id).bind(maker).changes_a_row(tx).await
}

/// Also takes back the user's approvals that no machine has collected yet.
pub(crate) async fn cancel_all(tx: &mut Writer, user_id: &str) -> Result<()> {
    sql("DELETE FROM enrolments WHERE created_by = $1").bind(user_id).execute(tx).await?;
    let deny = sql("UPDATE pairings SET state = 'denied', site_id = NULL WHERE decided_by = $1 AND state = 'approved'");
    deny.bind(user_id).execute(tx).await.map(drop)
}
