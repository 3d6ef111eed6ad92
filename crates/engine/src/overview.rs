//! The figures of the admin area's first page, and of the metrics.

use std::time::Duration;

use base::{
    Result,
    clock::{Timestamp, days},
    ids::UserId,
};
use identity::access::Admin;
use macros::use_case;
use rules::roles::Role;
pub use store::overview::Totals;

use crate::{Engine, sockets};

const DAY: Duration = days(1);

/// One day in UTC.
#[derive(Debug, Clone, Copy)]
pub struct Day {
    pub start: Timestamp,
    pub sign_ins: u64,
    pub refusals: u64,
}

/// Of the caller's organizations.
#[use_case]
pub async fn totals(engine: &Engine, admin: &Admin<'_>) -> Result<Totals> {
    count_totals(engine, &admin.account().id, admin.account().role == Role::Owner).await
}

/// For the operator.
#[use_case]
pub async fn instance_totals(engine: &Engine) -> Result<Totals> {
    count_totals(engine, &UserId::default(), true).await
}

async fn count_totals(engine: &Engine, user_id: &UserId, is_whole: bool) -> Result<Totals> {
    sockets::save_presence(engine).await?;
    store::overview::totals(engine.store.read_slowly(user_id), user_id, is_whole, sockets::alive_since(engine)).await
}

/// The last `count` days, oldest first and ending with today.
#[use_case]
pub async fn sign_ins_by_day(engine: &Engine, admin: &Admin<'_>, count: u32) -> Result<Vec<Day>> {
    let (now, day_millis) = (engine.now().millis(), DAY.as_millis() as i64);
    let first = Timestamp::from_millis(now - now.rem_euclid(day_millis)) - DAY * count.saturating_sub(1);
    let rows =
        store::overview::sign_ins(engine.store.read_slowly(&admin.account().id), admin.account(), first, day_millis)
            .await?;
    let day = |index: u32| {
        let (_, all, refused) = rows.iter().find(|row| row.0 == i64::from(index)).copied().unwrap_or_default();
        Day { start: first + DAY * index, sign_ins: (all - refused).unsigned_abs(), refusals: refused.unsigned_abs() }
    };
    Ok((0..count).map(day).collect())
}
