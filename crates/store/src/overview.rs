//! Counts over the whole instance, or over the organizations of one admin.

use base::{Result, clock::Timestamp, ids::UserId};
use rules::roles::Role;

use crate::{Reader, db::sql, users::Account};

/// Whether an organization's column is one that `$1` administers. `$2` is 1 for the whole instance.
macro_rules! administered {
    ($org:literal) => {
        concat!("($2 = 1 OR ", $org, " IN (SELECT org FROM live_memberships WHERE user_id = $1 AND role = 'admin'))")
    };
}

#[derive(Debug, Clone, Copy, Default, macros::FromRow)]
pub struct Totals {
    pub users: i64,
    pub sites: i64,
    pub services: i64,
    /// Tokens of machines, and those of them that have a socket open.
    pub machines: i64,
    pub online: i64,
    pub queued_mail: i64,
}

pub async fn totals(db: Reader<'_>, user_id: &UserId, is_whole: bool, alive_since: Timestamp) -> Result<Totals> {
    let select = sql(concat!(
        "SELECT CASE WHEN $2 = 1 THEN (SELECT COUNT(*) FROM users)
                         ELSE (SELECT COUNT(DISTINCT user_id) FROM memberships WHERE ",
        administered!("org"),
        ") END AS users,
                    (SELECT COUNT(*) FROM sites WHERE ",
        administered!("org"),
        ") AS sites,
                    (SELECT COUNT(*) FROM services WHERE is_deleted = 0 AND ",
        administered!("org"),
        ") AS services,
                    (SELECT COUNT(*) FROM agents a JOIN sites s ON s.id = a.site_id WHERE ",
        administered!("s.org"),
        ") AS machines,
                    (SELECT COUNT(DISTINCT a.id) FROM presence p JOIN nodes n ON n.id = p.node_id
                     JOIN agents a ON a.id = p.identity_id JOIN sites s ON s.id = a.site_id
                     WHERE n.seen_at > $3 AND ",
        administered!("s.org"),
        ") AS online,
                    (SELECT COUNT(*) FROM mail_queue WHERE $2 = 1) AS queued_mail"
    ));
    Ok(select.bind(user_id).bind(is_whole).bind(alive_since).optional(db).await?.unwrap_or_default())
}

/// For each day from `first` that has any: its number, its sign-ins, and how many of those were refused.
pub async fn sign_ins(
    db: Reader<'_>,
    viewer: &Account,
    first: Timestamp,
    day_millis: i64,
) -> Result<Vec<(i64, i64, i64)>> {
    let select = sql(concat!(
        "SELECT (at - $3) / $4, COUNT(*), COUNT(cause) FROM audit_log
             WHERE at >= $3 AND action = 'sign_in' AND ",
        administered!("org"),
        " GROUP BY 1"
    ));
    let select = select.bind(&viewer.id).bind(viewer.role == Role::Owner).bind(first).bind(day_millis);
    select.all(db).await
}
