//! Letting a request in under its rate limits, or refusing it.

use std::time::Duration;

use base::{Error, Refusal, Result, request::RequestInfo};
use rules::rate_limits::Limit;
use store::{Actor, Tx, audit::Event};

use crate::{
    Core,
    limits::{self, Bucket},
    refusals,
};

/// Far more than a known address's few extra statements take.
const MIN_DURATION: Duration = Duration::from_millis(50);

/// Refuses before costly work if a bucket is already full. It does not replace `begin`.
pub async fn check(core: &Core, buckets: &[Bucket], event: &Event) -> Result<()> {
    match limits::exceeded(core, None, buckets).await? {
        Some(refusal) => Err(refusals::refuse(core, event, refusal).await),
        None => Ok(()),
    }
}

/// Begins a transaction that holds the buckets, unless one is full.
pub async fn begin(core: &Core, buckets: &[Bucket], event: &Event) -> Result<Tx> {
    hold(core, core.begin(&Actor::Anonymous).await?, buckets, event).await
}

/// Makes `tx` hold the buckets. If one is full, rolls it back and refuses.
pub(crate) async fn hold(core: &Core, mut tx: Tx, buckets: &[Bucket], event: &Event) -> Result<Tx> {
    for bucket in buckets {
        if !core.settings.limits.rules(bucket.limit).is_empty() {
            tx.lock(bucket.lock()).await?;
        }
    }
    match limits::exceeded(core, Some(&mut tx), buckets).await? {
        None => Ok(tx),
        Some(refusal) => {
            drop(tx);
            Err(refusals::refuse(core, event, refusal).await)
        }
    }
}

/// Counts a request for a mail, or commits what `tx` has counted and refuses. Call it before changing anything.
///
/// It must be called whether or not the address has an account, so that the refusal tells nothing of that.
pub(crate) async fn count_mail_to(core: &Core, mut tx: Tx, address: &str, event: &Event) -> Result<Tx> {
    let buckets = [limits::mails_to(core, address)];
    tx.lock(buckets[0].lock()).await?;
    if let Some(refusal) = limits::exceeded(core, Some(&mut tx), &buckets).await? {
        return Err(tx.refuse(event, refusal).await);
    }
    limits::count(core, &mut tx, &buckets).await?;
    Ok(tx)
}

/// Counts a wrong guess, records it and commits, then gives the error to return.
pub async fn count_and_refuse(core: &Core, mut tx: Tx, buckets: &[Bucket], event: &Event, refusal: Refusal) -> Error {
    match limits::count(core, &mut tx, buckets).await {
        Ok(()) => tx.refuse(event, refusal).await,
        Err(fault) => fault,
    }
}

/// Makes work that depends on whether an account exists take the same time either way.
pub(crate) async fn with_min_duration<T>(work: impl Future<Output = T>) -> T {
    tokio::join!(work, tokio::time::sleep(MIN_DURATION)).0
}

/// Begins a transaction that has counted a registration or a request for mail.
pub(crate) async fn begin_mail_request(core: &Core, client: &RequestInfo, event: &Event) -> Result<Tx> {
    let buckets = [Bucket::of_address(Limit::MailRequests, client.address)];
    check(core, &buckets, event).await?;
    let mut tx = begin(core, &buckets, event).await?;
    limits::count(core, &mut tx, &buckets).await?;
    Ok(tx)
}

/// Counts and records a code that matches nothing, then gives the error to return.
pub async fn refuse_wrong_code(core: &Core, buckets: &[Bucket], event: &Event, refusal: Refusal) -> Error {
    let held = async {
        check(core, buckets, event).await?;
        begin(core, buckets, event).await
    };
    match held.await {
        Ok(tx) => count_and_refuse(core, tx, buckets, event, refusal).await,
        Err(error) => error,
    }
}
