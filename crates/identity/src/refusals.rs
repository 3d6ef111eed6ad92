//! Recording a refusal that has no transaction to commit.

use base::{Error, Refusal, Result};
use rules::rate_limits::Limit;
use store::{Actor, audit::Event};

use crate::{
    Core,
    limits::{self, Bucket},
};

/// Records a refusal that no other limit bounds, then gives the error to return.
///
/// Each address has a budget of these entries, so that a flood cannot fill the disk.
/// Call it outside any transaction.
pub async fn refuse(core: &Core, event: &Event, refusal: Refusal) -> Error {
    let budget = [Bucket::of_address(Limit::AuditedRefusals, event.address)];
    let begun = async {
        if limits::exceeded(core, None, &budget).await?.is_some() {
            return Ok(None);
        }
        let (mut tx, [budget]) = (core.begin(&Actor::Anonymous).await?, budget);
        Ok(limits::take_room(core, &mut tx, budget).await?.then_some(tx))
    };
    match begun.await {
        Ok(Some(tx)) => tx.refuse(event, refusal).await,
        Ok(None) => refusal.into(),
        Err(fault) => fault,
    }
}

/// Passes `outcome` on, after recording it if it is a refusal.
pub async fn auditing<T>(core: &Core, event: &Event, outcome: Result<T>) -> Result<T> {
    match outcome {
        Err(Error::Refused(refusal)) => Err(refuse(core, event, refusal).await),
        other => other,
    }
}
