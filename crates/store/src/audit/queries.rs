use base::{Refusal, Result, clock::Timestamp, ids::UserId, new_id, paging::ListQuery};
use rules::roles::Role;
use serde::{Deserialize, Serialize};

use super::Event;
use crate::{Reader, Tx, db::sql, users::Account};

/// The organization of the user whose id is this value, if they have just one and are not an owner.
macro_rules! sole_org_of {
    ($user:literal) => {
        concat!(
            "(SELECT MIN(m.org) FROM memberships m JOIN users u ON u.id = m.user_id
              WHERE u.id = ",
            $user,
            " AND u.is_owner = 0 HAVING COUNT(*) = 1)"
        )
    };
}

macro_rules! select_entries {
    ($rest:literal) => {
        concat!(
            "SELECT e.*, COALESCE(a.email, a.username, e.deleted_actor_name) AS actor_name,
                CAST(CASE WHEN e.actor_id IS NOT NULL AND a.id IS NULL THEN 1 ELSE 0 END AS BIGINT) AS actor_deleted,
                COALESCE(t.email, t.username) AS target_name
             FROM audit_log e LEFT JOIN users a ON a.id = e.actor_id LEFT JOIN users t ON t.id = e.target WHERE ",
            $rest
        )
    };
}

#[derive(Debug, Clone, Serialize, macros::FromRow, utoipa::ToSchema)]
pub struct AuditEntry {
    pub id: String,
    pub at: Timestamp,
    pub action: String,
    /// Why it was refused. Null if it was not.
    pub cause: Option<String>,
    /// Null for someone who was not signed in, and for the operator's commands.
    pub actor_id: Option<String>,
    /// A deleted user's stays only on what they did to others.
    pub actor_name: Option<String>,
    /// Whether the actor's account has been deleted since.
    pub actor_deleted: bool,
    pub target: Option<String>,
    /// If the target is a user.
    pub target_name: Option<String>,
    pub org: Option<String>,
    pub address: Option<String>,
    pub detail: Option<String>,
    pub risk_score: Option<i64>,
}

#[derive(Debug, Clone, Default, Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct AuditFilter {
    pub action: Option<String>,
    /// A user's id.
    pub actor: Option<String>,
    pub target: Option<String>,
    pub org: Option<String>,
    /// Only refusals, or only what went through.
    pub refused: Option<bool>,
    /// From this time, in RFC 3339.
    pub since: Option<Timestamp>,
    /// Before this time, in RFC 3339.
    pub until: Option<Timestamp>,
}

/// An entry that names no organization takes its user's, whose admins can then read it.
pub(crate) async fn insert(tx: &mut Tx, event: &Event, refusal: Option<&Refusal>) -> Result<()> {
    sql(concat!(
        "INSERT INTO audit_log (id, at, action, cause, actor_id, target, org, address, detail, risk_score)
         VALUES ($1, $2, $3, $4, $5, $6, COALESCE($7, ",
        sole_org_of!("$6"),
        ", ",
        sole_org_of!("$5"),
        "), $8, $9, $10)"
    ))
    .bind(&new_id())
    .bind(tx.now)
    .bind(<&str>::from(event.action))
    .bind(refusal.map(Refusal::cause))
    .bind(event.actor.as_ref())
    .bind(event.target.as_ref())
    .bind(event.org.as_ref())
    .bind(event.address.map(|address| address.to_string()).as_ref())
    .bind(refusal.and_then(Refusal::detail).or(event.detail.as_deref()))
    .bind(event.risk_score)
    .execute(tx)
    .await
    .map(drop)
}

/// Looks no further back than the id `oldest`, which is empty for the whole log.
pub async fn list(
    db: Reader<'_>,
    viewer: &Account,
    filter: &AuditFilter,
    query: &ListQuery,
    oldest: &str,
) -> Result<Vec<AuditEntry>> {
    sql(select_entries!(
        r"e.id < $3 AND e.id >= $14
          AND ($2 = 1 OR e.org IN (SELECT org FROM live_memberships WHERE user_id = $1 AND role = 'admin'))
          AND ($4 = '' OR e.action = $4) AND ($5 = '' OR e.actor_id = $5)
          AND ($6 = '' OR e.target = $6) AND ($7 = '' OR e.org = $7)
          AND (($8 = 1 AND e.cause IS NOT NULL) OR ($9 = 1 AND e.cause IS NULL))
          AND e.at >= COALESCE($10, e.at) AND e.at < COALESCE($11, e.at + 1)
          AND LOWER(e.action || ' ' || COALESCE(e.cause, '') || ' ' || COALESCE(e.address, '') || ' ' || COALESCE(e.detail, '')
              || ' ' || COALESCE(a.email, a.username, e.deleted_actor_name, '')
              || ' ' || COALESCE(t.email, t.username, '')) LIKE LOWER($12) ESCAPE '\'
          ORDER BY e.id DESC LIMIT $13"
    ))
    .bind(&viewer.id)
    .bind(viewer.role == Role::Owner)
    .bind(query.cursor_going_back())
    .bind(filter.action.as_deref().unwrap_or_default())
    .bind(filter.actor.as_deref().unwrap_or_default())
    .bind(filter.target.as_deref().unwrap_or_default())
    .bind(filter.org.as_deref().unwrap_or_default())
    .bind(filter.refused != Some(false))
    .bind(filter.refused != Some(true))
    .bind(filter.since)
    .bind(filter.until)
    .bind(&query.pattern_as_typed())
    .bind(query.rows_to_fetch()?)
    .bind(oldest)
    .all(db)
    .await
}

/// The id of the entry that is `count` before a query's cursor, if the log is that long.
pub async fn id_before(db: Reader<'_>, query: &ListQuery, count: i64) -> Result<Option<String>> {
    let select = sql("SELECT id FROM audit_log WHERE id < $1 ORDER BY id DESC LIMIT 1 OFFSET $2");
    select.bind(query.cursor_going_back()).bind(count).value(db).await
}

/// Each half follows an index. With an `OR`, every page would sort all of the user's entries.
pub async fn concerning(db: Reader<'_>, user_id: &UserId, query: &ListQuery) -> Result<Vec<AuditEntry>> {
    sql(select_entries!(
        r"e.id IN (
              SELECT id FROM (SELECT id FROM audit_log WHERE actor_id = $1 AND id < $2 AND action LIKE $3 ESCAPE '\'
                  ORDER BY id DESC LIMIT $4) AS by_them
              UNION SELECT id FROM (SELECT id FROM audit_log WHERE target = $1 AND id < $2 AND action LIKE $3 ESCAPE '\'
                  ORDER BY id DESC LIMIT $4) AS to_them
          ) ORDER BY e.id DESC LIMIT $4"
    ))
    .bind(user_id)
    .bind(query.cursor_going_back())
    .bind(&query.pattern())
    .bind(query.rows_to_fetch()?)
    .all(db)
    .await
}
