//! Deleting what has expired.

use std::{sync::Arc, time::Duration};

use base::{Result, clock::hours};
use sqlx::AssertSqlSafe;

use crate::{
    Store,
    db::sql,
    proven_time::Doubt,
    sessions::{LIFETIME, MAX_UNUSED},
};

const ROWS_PER_SWEEP: u64 = 2000;

pub async fn delete_expired(store: &Arc<Store>, doubt: &Doubt, audit_retention: Duration) -> Result<()> {
    let Some(now) = doubt.prove_time(store).await? else { return Ok(()) };
    // Each: a table, a column that picks rows, the column of time, and how long after it a row is kept.
    let tables = [
        ("sessions", "id", "expires_at", Duration::ZERO),
        ("sessions", "id", "last_used_at", MAX_UNUSED),
        ("users", "id", "verify_by", Duration::ZERO),
        ("mail_queue", "id", "expires_at", Duration::ZERO),
        ("audit_log", "id", "at", audit_retention),
        ("refresh_tokens", "token_hash", "spent_at", LIFETIME),
        ("drafts", "session_id", "expires_at", Duration::ZERO),
        ("links", "token_hash", "expires_at", Duration::ZERO),
        ("link_trails", "token_hash", "expires_at", Duration::ZERO),
        ("trusted_devices", "id", "expires_at", Duration::ZERO),
        ("relayed_messages", "id", "expires_at", Duration::ZERO),
        ("grants", "id", "expires_at", hours(1)),
        ("grant_refresh_tokens", "token_hash", "spent_at", LIFETIME),
        ("logout_queue", "grant_id", "expires_at", Duration::ZERO),
        ("signing_keys", "id", "published_until", Duration::ZERO),
        ("attempts", "bucket", "expires_at", Duration::ZERO),
        // These outlast their use by a margin, for replicas and services whose clocks are behind.
        ("spent_challenges", "challenge_hash", "expires_at", hours(1)),
        ("revocations", "seq", "tokens_expire_at", hours(1)),
        ("nodes", "id", "seen_at", hours(1)),
        // A late poll is told that it expired, and does not count as a guess.
        ("pairings", "id", "expires_at", hours(1)),
        ("enrolments", "id", "expires_at", hours(1)),
        ("device_codes", "device_code_hash", "expires_at", hours(1)),
    ];
    for (table, key, time, grace) in tables {
        loop {
            let mut tx = store.write().await?;
            // What a wrong clock deletes stays deleted when it is put right.
            if store.clock.last_step().is_some() {
                return Ok(());
            }
            let text = format!(
                "DELETE FROM {table} WHERE {time} <= $1 AND {key} IN
                     (SELECT {key} FROM {table} WHERE {time} <= $1 LIMIT {ROWS_PER_SWEEP} {})",
                tx.skip_locked()
            );
            let deleted = sql(AssertSqlSafe(text)).bind(now - grace).execute(&mut tx).await?;
            tx.commit_rows().await?;
            if deleted < ROWS_PER_SWEEP {
                break;
            }
        }
    }
    Ok(())
}
