//! Gathering the signals of a sign-in.

use base::{Result, request::RequestInfo};
use rules::{
    rate_limits::Limit,
    risk::{Signals, Verdict},
};
use store::{Tx, users::Account};

use crate::{
    Core,
    limits::{self, Bucket},
};

/// Counts the attempt and scores it. The verdict is the strictest of the user's organizations'.
pub(crate) async fn assess(
    core: &Core,
    tx: &mut Tx,
    account: &Account,
    client: &RequestInfo,
) -> Result<(i64, Verdict)> {
    let now = tx.now;
    let signals = Signals {
        is_trusted_device: store::devices::trusted(tx.read(), client, &account.id, now).await?.is_some(),
        is_impossible_travel: is_impossible_travel(core, tx, account, client).unwrap_or(false),
        is_busy_address: limits::exceeded(core, Some(tx), &attempts_from(client)).await?.is_some(),
    };
    limits::count(core, tx, &attempts_from(client)).await?;
    let score = signals.score();
    let orgs = store::orgs::governing(tx.read(), &account.id).await?;
    Ok((score, orgs.iter().map(|org| org.risk.verdict(score)).max().unwrap_or(Verdict::Allow)))
}

fn is_impossible_travel(core: &Core, tx: &Tx, account: &Account, client: &RequestInfo) -> Option<bool> {
    let (map, (last_address, last_time)) = (core.settings.geo_ip.as_ref()?, account.last_sign_in?);
    let (here, there) = (map.locate(client.address?)?, map.locate(last_address?)?);
    let may_be_one_place = here.contains(&there) || there.contains(&here);
    Some(!may_be_one_place && here.place.is_out_of_reach(there.place, tx.now.since(last_time)))
}

/// Right and wrong ones alike. Filling it refuses nothing, and only adds to the score.
pub(crate) fn attempts_from(client: &RequestInfo) -> [Bucket; 1] {
    [Bucket::of_address(Limit::UnsuspiciousAttempts, client.address)]
}
