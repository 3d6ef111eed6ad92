//! Background work: following other processes, saving what is gathered in memory, sending mail, and deleting
//! what has expired.

use std::{sync::Arc, time::Duration};

use sqlx::AssertSqlSafe;
use tokio::time::{sleep, timeout};

use crate::{
    Engine, Result,
    clock::{hours, minutes},
    db::sql,
    sessions,
};

const SAVE_EVERY: Duration = Duration::from_secs(2);
const SWEEP_EVERY: Duration = minutes(1);
const EVERY_SECOND: Duration = Duration::from_secs(1);
const ROWS_PER_SWEEP: u64 = 2000;

impl Engine {
    /// Runs until it is dropped.
    pub async fn keep_up(self: Arc<Self>) {
        let save = self.repeat(|| self.save_last_used(), || sleep(SAVE_EVERY));
        let sweep = self.repeat(|| self.sweep(), || sleep(SWEEP_EVERY));
        // The timer is for retries, and for what other processes have queued.
        let mail =
            self.repeat(|| self.deliver_mail(), || timeout(EVERY_SECOND, self.db.signals.mail_queued.notified()));
        let jobs = self.repeat(|| self.run_jobs(), || sleep(EVERY_SECOND));
        let listen = self.repeat(|| self.db.listen(), || sleep(EVERY_SECOND));
        let presence = self.repeat(|| self.save_presence(), || sleep(EVERY_SECOND));
        let storage = self.repeat(|| self.watch_storage(), || sleep(EVERY_SECOND));
        let lapse = async {
            loop {
                sleep(EVERY_SECOND).await;
                self.end_lapsed_streams();
            }
        };
        let (revocations, relayed) =
            (self.on_news(|| self.follow_revocations()), self.on_news(|| self.receive_relayed()));
        let keys = self.on_news(|| self.follow_signing_keys());
        let logouts =
            self.repeat(|| self.deliver_logouts(), || timeout(EVERY_SECOND, self.db.signals.revoked.notified()));
        let own_mail = self.repeat(|| self.deliver_organizations_mail(), || sleep(EVERY_SECOND));
        tokio::join!(
            save,
            sweep,
            jobs,
            mail,
            own_mail,
            listen,
            presence,
            storage,
            lapse,
            revocations,
            relayed,
            keys,
            logouts
        );
    }

    /// Repeats `work` at once when another process announces a change, and soon in any case.
    async fn on_news<W: Future<Output = Result<()>>>(&self, work: impl Fn() -> W) {
        let news = tokio::sync::Mutex::new(self.db.signals.news.subscribe());
        self.repeat(work, || timeout(self.db.poll_interval(), async { news.lock().await.changed().await })).await;
    }

    /// Deletes expired rows. No check relies on it: each compares times itself.
    pub async fn sweep(&self) -> Result<()> {
        self.follower().cache.prune(self.now());
        self.rates.prune(self.now());
        self.save_last_used().await?;
        let Some(now) = self.prove_time().await? else { return Ok(()) };
        // Each: a table, a column that picks rows, the column of time, and how long after it a row is kept.
        let tables = [
            ("sessions", "id", "expires_at", Duration::ZERO),
            ("sessions", "id", "last_used_at", sessions::bearer::LONGEST_UNUSED),
            ("users", "id", "verify_by", Duration::ZERO),
            ("mail_queue", "id", "expires_at", Duration::ZERO),
            ("audit_log", "id", "at", self.settings.audit_retention),
            ("refresh_tokens", "token_hash", "spent_at", sessions::LIFETIME),
            ("drafts", "session_id", "expires_at", Duration::ZERO),
            ("links", "token_hash", "expires_at", Duration::ZERO),
            ("link_trails", "token_hash", "expires_at", Duration::ZERO),
            ("trusted_devices", "id", "expires_at", Duration::ZERO),
            ("relayed_messages", "id", "expires_at", Duration::ZERO),
            ("grants", "id", "expires_at", hours(1)),
            ("grant_refresh_tokens", "token_hash", "spent_at", sessions::LIFETIME),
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
                let mut tx = self.write().await?;
                // What a wrong clock deletes stays deleted when it is put right.
                if self.clock.last_step().is_some() {
                    return Ok(());
                }
                let text = format!(
                    "DELETE FROM {table} WHERE {time} <= $1 AND {key} IN
                     (SELECT {key} FROM {table} WHERE {time} <= $1 LIMIT {ROWS_PER_SWEEP} {})",
                    tx.skip_locked()
                );
                let deleted = sql(AssertSqlSafe(text)).bind(now - grace).execute(&mut tx).await?;
                tx.commit().await?;
                if deleted < ROWS_PER_SWEEP {
                    break;
                }
            }
        }
        Ok(())
    }

    async fn repeat<W: Future<Output = Result<()>>, P: Future>(&self, work: impl Fn() -> W, pause: impl Fn() -> P) {
        let mut is_failing = false;
        loop {
            let outcome = match self.check_clock() {
                Ok(()) => work().await,
                stepped => stepped,
            };
            // Once for each outage: some of this runs many times a second.
            if let (Err(error), false) = (&outcome, is_failing) {
                tracing::warn!(%error, "background work failed and will be tried again");
            }
            is_failing = outcome.is_err();
            pause().await;
        }
    }
}
