use std::ops::RangeInclusive;

use super::{LogEntry, Revoked, TIME_TO_COMMIT};
use crate::{
    Error, Result,
    clock::Timestamp,
    db::{Reader, Writer, sql},
};

const ROWS_PER_READ: i64 = 1000;

/// Appends as the last step of a transaction.
///
/// Numbers come from a counter row, whose lock is held until the commit. So
/// entries become visible in order and without gaps, which a PostgreSQL
/// sequence would not promise. Taking that lock last rules out a deadlock.
pub(crate) async fn append(tx: &mut Writer, revoked: Vec<Revoked>) -> Result<Vec<LogEntry>> {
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
    crate::db::insert_rows(tx, into, entries.iter().map(row).collect(), "").await?;
    tx.announce().await?;
    Ok(entries)
}

pub(super) async fn last_number(db: Reader<'_>) -> Result<i64> {
    Ok(sql("SELECT last_revocation FROM instance").value(db).await?.unwrap_or_default())
}

/// The first entries of a range, leaving out those whose tokens had all expired by `expired_by`.
pub(super) async fn read(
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

pub(super) async fn latest_not_before(db: Reader<'_>, sid: &str) -> Result<Option<Timestamp>> {
    let select = sql(
        "SELECT not_before FROM revocations WHERE sid = $1 AND not_before IS NOT NULL ORDER BY not_before DESC LIMIT 1",
    );
    select.bind(sid).value(db).await
}
