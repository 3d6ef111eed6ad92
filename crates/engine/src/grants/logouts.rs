//! Back-channel logout: telling a service that a grant has ended, for up to a day until it has heard or refused.

use std::time::Duration;

use futures_util::future::try_join_all;
use reqwest::StatusCode;
use serde_json::json;
use sqlx::AssertSqlSafe;

use crate::{Engine, Result, clock::minutes, db::sql, outbound, tokens::Draft};

const AT_ONCE: usize = 16;
/// A logout that a process took and did not settle is anyone's again after this.
const LEASE: Duration = Duration::from_secs(30);
const LONGEST_PAUSE: Duration = minutes(10);

#[derive(sqlx::FromRow)]
struct Logout {
    grant_id: String,
    client_id: String,
    user_id: String,
    uri: String,
    #[sqlx(try_from = "i64")]
    may_be_private: bool,
    /// This one included.
    attempts: i64,
}

/// Why a service has not heard.
enum Failure {
    Passing(String),
    /// The same post would fail in the same way.
    Lasting(String),
}

impl Failure {
    fn of(status: StatusCode) -> Self {
        let why = format!("it answered {status}");
        match status.as_u16() {
            501 | 505 => Self::Lasting(why),
            408 | 425 | 429 | 500..=599 => Self::Passing(why),
            _ => Self::Lasting(why),
        }
    }
}

impl Engine {
    /// Tries each that is due. Replicas can do so at once: each is taken by one.
    pub async fn deliver_logouts(&self) -> Result<()> {
        const DUE: &str = "SELECT grant_id FROM logout_queue WHERE due_at <= $1 AND expires_at > $1";
        while sql(AssertSqlSafe(format!("{DUE} LIMIT 1")))
            .bind(self.now())
            .value::<String>(self.read())
            .await?
            .is_some()
        {
            let mut tx = self.write().await?;
            // First tries go first, so that a service that is down does not hold up the others.
            let take = format!(
                "UPDATE logout_queue SET due_at = $2, attempts = attempts + 1
                 WHERE grant_id IN ({DUE} ORDER BY attempts, due_at LIMIT {AT_ONCE} {}) RETURNING *",
                tx.skip_locked()
            );
            let taken: Vec<Logout> = sql(AssertSqlSafe(take)).bind(tx.now).bind(tx.now + LEASE).all(tx.read()).await?;
            tx.commit().await?;
            if try_join_all(taken.iter().map(|logout| self.deliver_logout(logout))).await?.is_empty() {
                break;
            }
        }
        Ok(())
    }

    async fn deliver_logout(&self, logout: &Logout) -> Result<()> {
        let failure = self.post_logout(logout).await?.err();
        if let Some(Failure::Lasting(why)) = &failure {
            tracing::warn!(client_id = logout.client_id, ?why, "a back-channel logout was refused and is given up");
        }
        let mut tx = self.write().await?;
        let settle = match failure {
            None | Some(Failure::Lasting(_)) => {
                sql("DELETE FROM logout_queue WHERE grant_id = $1").bind(&logout.grant_id)
            }
            Some(Failure::Passing(why)) => {
                tracing::warn!(
                    client_id = logout.client_id,
                    ?why,
                    "a back-channel logout failed and will be tried again"
                );
                let pause = Duration::from_secs(1 << logout.attempts.clamp(1, 16)).min(LONGEST_PAUSE);
                sql("UPDATE logout_queue SET due_at = $2 WHERE grant_id = $1")
                    .bind(&logout.grant_id)
                    .bind(tx.now + pause)
            }
        };
        settle.execute(&mut tx).await?;
        tx.commit().await
    }

    async fn post_logout(
        &self,
        Logout { grant_id, client_id, user_id, uri, may_be_private, .. }: &Logout,
    ) -> Result<Result<(), Failure>> {
        let rest = json!({ "events": { "http://schemas.openid.net/event/backchannel-logout": {} } });
        let token = self.sign(Draft {
            kind: "logout+jwt",
            aud: client_id,
            sub: user_id,
            sid: grant_id,
            issued_at: self.now(),
            lifetime: minutes(2),
            rest,
        })?;
        let post = async {
            let request = self.outbound.request(reqwest::Method::POST, uri, outbound::Reach::new(*may_be_private));
            let request = outbound::with_form(request.map_err(Failure::Lasting)?, &[("logout_token", &token)]);
            // The status says it all, so the body is left unread.
            let answer = request.send().await.map_err(|error| Failure::Passing(outbound::describe(error)))?;
            if answer.status().is_success() { Ok(()) } else { Err(Failure::of(answer.status())) }
        };
        Ok(post.await)
    }
}
