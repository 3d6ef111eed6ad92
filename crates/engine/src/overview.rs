//! The figures of the admin area's first page, and of the metrics.

use std::time::Duration;

use rules::roles::Role;

use crate::{
    Engine, Result,
    access::Admin,
    clock::{Timestamp, days},
    db::sql,
};

const DAY: Duration = days(1);

/// Whether an organization's column is one that `$1` administers. `$2` is 1 for the whole instance.
macro_rules! administered {
    ($org:literal) => {
        concat!("($2 = 1 OR ", $org, " IN (SELECT org FROM live_memberships WHERE user_id = $1 AND role = 'admin'))")
    };
}

#[derive(Debug, Clone, Copy, Default, sqlx::FromRow)]
pub struct Totals {
    pub users: i64,
    pub sites: i64,
    pub services: i64,
    /// Tokens of machines, and those of them that have a socket open.
    pub machines: i64,
    pub online: i64,
    pub queued_mail: i64,
}

/// One day in UTC.
#[derive(Debug, Clone, Copy)]
pub struct Day {
    pub start: Timestamp,
    pub sign_ins: u64,
    pub refusals: u64,
}

impl Engine {
    /// Of the caller's organizations.
    pub async fn totals(&self, admin: &Admin<'_>) -> Result<Totals> {
        self.count_totals(&admin.account.id, admin.account.role == Role::Owner).await
    }

    /// For the operator.
    pub async fn instance_totals(&self) -> Result<Totals> {
        self.count_totals("", true).await
    }

    async fn count_totals(&self, user_id: &str, is_whole: bool) -> Result<Totals> {
        self.save_presence().await?;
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
        Ok(select
            .bind(user_id)
            .bind(is_whole)
            .bind(self.alive_since())
            .optional(self.read_slowly(user_id))
            .await?
            .unwrap_or_default())
    }

    /// The last `count` days, oldest first and ending with today.
    pub async fn sign_ins_by_day(&self, admin: &Admin<'_>, count: u32) -> Result<Vec<Day>> {
        let (now, day_millis) = (self.now().millis(), DAY.as_millis() as i64);
        let first = Timestamp::from_millis(now - now.rem_euclid(day_millis)) - DAY * count.saturating_sub(1);
        let select = sql(concat!(
            "SELECT (at - $3) / $4, COUNT(*), COUNT(cause) FROM audit_log
             WHERE at >= $3 AND action = 'sign_in' AND ",
            administered!("org"),
            " GROUP BY 1"
        ));
        let select =
            select.bind(&admin.account.id).bind(admin.account.role == Role::Owner).bind(first).bind(day_millis);
        let rows: Vec<(i64, i64, i64)> = select.all(self.read_slowly(&admin.account.id)).await?;
        let day = |index: u32| {
            let (_, all, refused) = rows.iter().find(|row| row.0 == i64::from(index)).copied().unwrap_or_default();
            Day {
                start: first + DAY * index,
                sign_ins: (all - refused).unsigned_abs(),
                refusals: refused.unsigned_abs(),
            }
        };
        Ok((0..count).map(day).collect())
    }
}
