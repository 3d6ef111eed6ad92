//! Proofs that can be guessed at, and so are counted: passwords and recovery codes.

use base::{Refusal, Result, ids::UserId, request::RequestInfo, secrets::Secret};
use rules::{names::SignInName, rate_limits::Limit};
use store::{Tx, audit::Event, users::Account};

use crate::{
    Core,
    access::Session,
    limits::{self, Bucket},
    mail::{self, SecurityNotification},
    risk, throttle,
};

/// One attempt at an account, which may not exist, that the limits have let through so far.
pub(crate) struct Guess {
    pub account: Option<Account>,
    /// The last is the account's or the device's own, which a right guess clears.
    buckets: Vec<Bucket>,
    client: RequestInfo,
    event: Event,
}

/// The cause for refusing, or if it is right, a better hash of the password where one is due.
pub(crate) type Verdict = Result<Option<String>, Refusal>;

pub(crate) async fn guess_by_name(core: &Core, client: &RequestInfo, name: &SignInName, event: Event) -> Result<Guess> {
    let account = store::users::by_name(core.read(), name.key()).await?;
    // Hashed, because people type their password into the name field.
    let unknown = || core.key.hash("unknown account", name.key()).to_hex().into();
    // Anyone can register an address, and a count that began anew would show that it had been free.
    let settled = account.as_ref().filter(|account| !account.awaits_verification);
    let subject = settled.map_or_else(unknown, |account| account.id.clone());
    guess(core, client, account, &subject, event).await
}

async fn guess(
    core: &Core,
    client: &RequestInfo,
    account: Option<Account>,
    subject: &UserId,
    event: Event,
) -> Result<Guess> {
    let buckets = match store::devices::trusted(core.read(), client, subject, core.now()).await? {
        Some(device_id) => vec![Bucket::new(Limit::DeviceSignIns, &device_id)],
        None => {
            vec![Bucket::of_address(Limit::AddressSignIns, client.address), Bucket::new(Limit::AccountSignIns, subject)]
        }
    };
    let event = match &account {
        Some(account) => event.target(&account.id),
        None => event,
    };
    throttle::check(core, &buckets, &event).await?;
    Ok(Guess { account, buckets, client: client.clone(), event })
}

pub(crate) async fn password_verdict(core: &Core, guess: &Guess, password: Secret) -> Result<Verdict> {
    let stored = guess.account.as_ref().and_then(|account| account.password_hash.clone());
    let checked = core.hasher.verify(password, stored).await?;
    Ok(match &guess.account {
        None => Err(Refusal::UnknownAccount),
        Some(account) if !account.has_password() => Err(Refusal::NoPassword),
        Some(_) if !checked.is_right => Err(Refusal::WrongPassword),
        // It counts as a failure, or the locks would tell it from a wrong password.
        Some(account) if account.awaits_verification => Err(Refusal::EmailUnverified),
        Some(_) => Ok(checked.better_hash),
    })
}

/// Counts and refuses a wrong guess. For a right one, gives a transaction that holds the account.
pub(crate) async fn judge(core: &Core, guess: Guess, verdict: Verdict) -> Result<(Tx, Account)> {
    let mut tx = throttle::begin(core, &guess.buckets, &guess.event).await?;
    let (checked, better_hash) = match (&guess.account, verdict) {
        (Some(account), Ok(better_hash)) => (account, better_hash),
        (_, verdict) => {
            count_failure(core, &mut tx, &guess).await?;
            return Err(tx.refuse(&guess.event, verdict.err().unwrap_or(Refusal::UnknownAccount)).await);
        }
    };
    let account = store::users::lock(&mut tx, &checked.id).await?;
    // The password was changed while the old one was being hashed.
    if account.password_version != checked.password_version {
        return Err(tx.refuse(&guess.event, Refusal::WrongPassword).await);
    }
    if let Some(hash) = better_hash {
        store::users::rehash_password(&mut tx, &account.id, &hash).await?;
    }
    if let Some(own) = guess.buckets.last() {
        own.clear(&mut tx).await?;
    }
    Ok((tx, account))
}

async fn count_failure(core: &Core, tx: &mut Tx, guess: &Guess) -> Result<()> {
    limits::count(core, tx, &guess.buckets).await?;
    limits::count(core, tx, &risk::attempts_from(&guess.client)).await?;
    let Some(own) = guess.buckets.last() else { return Ok(()) };
    let is_locked = limits::is_locked_for_longest(core, tx, own).await?;
    match guess.account.as_ref().filter(|account| is_locked && !account.awaits_verification) {
        Some(account) => mail::notify(core, tx, account, SecurityNotification::Locked, &guess.client).await,
        None => Ok(()),
    }
}

/// Checks the password of someone who is signed in, under the same limits as a sign-in.
pub(crate) async fn check_own_password(
    core: &Core,
    session: &Session,
    password: Secret,
    event: &Event,
) -> Result<(Tx, Account)> {
    let account = &session.account;
    let guess = guess(core, &session.client, Some(account.clone()), &account.id, event.clone()).await?;
    let verdict = password_verdict(core, &guess, password).await?;
    let (mut tx, account) = judge(core, guess, verdict.map_err(|_| Refusal::WrongCurrentPassword)).await?;
    store::sessions::check_live(&mut tx, &session.id).await?;
    Ok((tx, account))
}
