//! The second factor of a risky sign-in, for a user who has no other.

use base::{Refusal, Result, secrets::Hash};
use rand::Rng;
use rules::rate_limits::Limit;
use store::{Tx, audit::Event, links::Purpose, users::Account};

use crate::{
    Core,
    limits::{self, Bucket},
    mail::{self, Template},
    throttle,
};

/// Replaces any earlier code, so that asking often does not make guessing easier.
pub(crate) async fn mail_sign_in_code(core: &Core, tx: Tx, account: &Account, event: &Event) -> Result<Tx> {
    let to = account.email.as_deref().ok_or(Refusal::BlockedByRisk)?;
    // By user and not by address: only someone with the password can fill it.
    let buckets = [Bucket::new(Limit::RecipientMails, &account.id)];
    let mut tx = throttle::hold(core, tx, &buckets, event).await?;
    limits::count(core, &mut tx, &buckets).await?;

    let digits = format!("{:06}", rand::rng().random_range(..1_000_000_u32));
    store::links::cancel(&mut tx, &account.id, Some(Purpose::SignInCode)).await?;
    store::links::insert(&mut tx, Purpose::SignInCode, &account.id, &mailed_code_hash(core, account, &digits), "")
        .await?;
    let org = store::mail_queue::own_server_for(&mut tx, account).await?;
    mail::queue_by(core, &mut tx, org.as_deref(), to, &Template::SignInCode(&digits)).await?;
    Ok(tx)
}

pub(super) async fn spend_mailed_code(core: &Core, tx: &mut Tx, account: &Account, digits: &str) -> Result<bool> {
    store::links::spend(tx, &mailed_code_hash(core, account, digits)).await
}

fn mailed_code_hash(core: &Core, account: &Account, digits: &str) -> Hash {
    core.key.hash("mailed code", format!("{}/{digits}", account.id))
}
