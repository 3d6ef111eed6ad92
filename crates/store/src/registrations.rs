//! Accounts that wait for their address to be verified.

use std::time::Duration;

use base::{Result, ids::UserId};

use crate::{Reader, Tx, db::sql};

/// Notes the organization that the latest registration of an address asks for, and whether earlier ones disagree.
pub async fn note_choice(tx: &mut Tx, id: &UserId, org: &str, is_first: bool) -> Result<()> {
    let update = sql("UPDATE users SET registered_for = $2,
                 registration_disputed = CASE WHEN $3 = 1 OR registered_for = $2 THEN registration_disputed ELSE 1 END
             WHERE id = $1");
    update.bind(id).bind(org).bind(is_first).execute(tx).await.map(drop)
}

pub async fn latest_choice(db: Reader<'_>, id: &UserId) -> Result<Option<String>> {
    sql("SELECT registered_for FROM users WHERE id = $1 AND registered_for <> ''").bind(id).value(db).await
}

/// Keeps it for `time` from now, unless it is older than `max_age`.
pub async fn extend(tx: &mut Tx, id: &UserId, time: Duration, max_age: Duration) -> Result<()> {
    let extend = sql("UPDATE users SET verify_by = $2 WHERE id = $1 AND verify_by < $2 AND created_at > $3");
    extend.bind(id).bind(tx.now + time).bind(tx.now - max_age).execute(tx).await.map(drop)
}

/// The organization that all registrations of the address ask for, if they agree.
pub async fn agreed_choice(db: Reader<'_>, id: &UserId) -> Result<Option<String>> {
    // A registration that an earlier version stored names it only in its links.
    let select = sql("SELECT COALESCE(u.registered_for, (SELECT MIN(l.detail) FROM links l
                 WHERE l.user_id = u.id AND l.purpose = 'verify_email' HAVING MIN(l.detail) = MAX(l.detail)), '')
             FROM users u WHERE u.id = $1 AND u.registration_disputed = 0");
    select.bind(id).value(db).await
}
