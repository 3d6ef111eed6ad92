//! The append-only log of access that has ended.

use std::{ops::RangeInclusive, time::Duration};

use base::{
    Error, Result,
    clock::{Timestamp, hours},
};

use crate::{
    Reader, Tx,
    changes::{LogEntry, Revoked},
    db::{insert_rows, sql},
};

/// How long after its entries are dated a commit may take.
pub(crate) const TIME_TO_COMMIT: std::time::Duration = std::time::Duration::from_millis(500);
/// The `sid` of an entry that empties the caches.
pub const EVERYTHING: &str = "*";
const ROWS_PER_READ: i64 = 1000;
/// Of machines', services' and ID tokens. A signing key stays published for at least this long after it is replaced.
pub const FIXED_LIFETIME: std::time::Duration = hours(1);

/// What is known of the tokens of a machine or a service, whose rows do not say when those expire.
#[derive(macros::FromRow)]
pub(crate) struct Holder {
    pub(crate) sid: String,
    pub(crate) created_at: Timestamp,
    pub(crate) last_used_at: Option<Timestamp>,
    /// Of its latest narrowing.
    #[row(default)]
    pub(crate) not_before: Option<Timestamp>,
}

impl Holder {
    pub(crate) fn narrowed(self, now: Timestamp, lifetime: Duration) -> Revoked {
        // One that is further ahead than a commit would put it has had tokens dated at it.
        let dated_at = self.not_before.filter(|at| *at > now + TIME_TO_COMMIT + Duration::from_secs(1));
        let issued_at = [self.last_used_at, dated_at].into_iter().flatten().fold(self.created_at.max(now), Ord::max);
        Revoked { sid: self.sid, tokens_expire_at: issued_at + lifetime, not_before: Some(issued_at) }
    }

    pub(crate) fn revoked(self, now: Timestamp, lifetime: Duration) -> Revoked {
        Revoked { not_before: None, ..self.narrowed(now, lifetime) }
    }
}

/// Takes all that is cached for a service, a user or an API key out of every process's cache. No JWT has this `sid`.
pub(crate) fn forget(tx: &mut Tx, id: &str) {
    let now = tx.now;
    tx.revoke([Revoked { sid: id.to_owned(), tokens_expire_at: now, not_before: Some(now) }]);
}

/// Empties every process's cache.
pub(crate) fn forget_all(tx: &mut Tx) {
    forget(tx, EVERYTHING);
}

/// Appends as the last step of a transaction.
///
/// Numbers come from a counter row, whose lock is held until the commit. So
/// entries become visible in order and without gaps, which a PostgreSQL
/// sequence would not promise. Taking that lock last rules out a deadlock.
pub(crate) async fn append(tx: &mut Tx, revoked: Vec<Revoked>) -> Result<Vec<LogEntry>> {
    if revoked.is_empty() {
        return Ok(Vec::new());
    }
    let count = i64::try_from(revoked.len()).map_err(Error::internal)?;
    let last: i64 = sql("UPDATE instance SET last_revocation = last_revocation + $1 RETURNING last_revocation")
        .bind(count)
        .value(tx.read())
        .await?
        .ok_or_else(|| Error::internal("the instance row is missing"))?;
    // Until the commit, tokens are still minted from the old state. And `iat` has whole seconds.
    let committed_by = tx.latest() + TIME_TO_COMMIT;
    let after = |issued_at: Timestamp| Timestamp::from_millis((issued_at.max(committed_by).seconds() + 1) * 1000);
    let stamp = |revoked: Revoked| Revoked { not_before: revoked.not_before.map(after), ..revoked };
    let entries: Vec<_> =
        (last - count + 1..).zip(revoked).map(|(seq, revoked)| LogEntry { seq, revoked: stamp(revoked) }).collect();

    let now = tx.now;
    let row = |LogEntry { seq, revoked }: &LogEntry| {
        // Never in the past, or the sweep could take it before every process has read it.
        let kept_until = revoked.tokens_expire_at.max(now);
        vec![now.into(), (*seq).into(), (&revoked.sid).into(), kept_until.into(), revoked.not_before.into()]
    };
    let into = "revocations (at, seq, sid, tokens_expire_at, not_before)";
    insert_rows(tx, into, entries.iter().map(row).collect(), "").await?;
    tx.announce().await?;
    Ok(entries)
}

pub async fn last_number(db: Reader<'_>) -> Result<i64> {
    Ok(sql("SELECT last_revocation FROM instance").value(db).await?.unwrap_or_default())
}

/// The first entries of a range, leaving out those whose tokens had all expired by `expired_by`.
pub async fn read(
    db: Reader<'_>,
    numbers: RangeInclusive<i64>,
    expired_by: Option<Timestamp>,
) -> Result<Vec<LogEntry>> {
    sql("SELECT seq, sid, tokens_expire_at, not_before FROM revocations
         WHERE seq BETWEEN $1 AND $2 AND tokens_expire_at > $3 ORDER BY seq LIMIT $4")
    .bind(*numbers.start())
    .bind(*numbers.end())
    .bind(expired_by.map_or(i64::MIN, Timestamp::millis))
    .bind(ROWS_PER_READ)
    .all(db)
    .await
}

/// The time before which a new token of `sid` would be born dead.
pub async fn latest_not_before(db: Reader<'_>, sid: &str) -> Result<Option<Timestamp>> {
    let select = sql(
        "SELECT not_before FROM revocations WHERE sid = $1 AND not_before IS NOT NULL ORDER BY not_before DESC LIMIT 1",
    );
    select.bind(sid).value(db).await
}
