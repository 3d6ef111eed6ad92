//! Getting back into an account: by a backup code, or by a link from the operator.
//!
//! Either leads to a session that can do nothing but add a way to sign in.

use std::slice;

use base::{InField, Refusal, Result, ids::UserId, request::RequestInfo, secrets::Secret};
use macros::use_case;
use rules::{names::SignInName, rate_limits::Limit, sign_in::AuthMethod};
use store::{Operator, Tx, audit::Action, cascade, links::Purpose};

use crate::{
    Core,
    limits::Bucket,
    links, passwords, second_factor,
    sessions::Admission,
    sign_in::{self, SignInAttempt},
    users,
};

pub struct RecoveryLink {
    /// To be joined to the public URL.
    pub path: Secret,
    /// Whether the link will ask for a TOTP or backup code first.
    pub needs_second_factor: bool,
}

/// For someone who has only passkeys. With a password, a backup code is just the second factor.
#[use_case]
pub async fn recover_with_backup_code(core: &Core, client: &RequestInfo, name: &str, code: &str) -> Result<Admission> {
    let name = SignInName::parse(name).in_field("username")?;
    let code = rules::codes::backup(code).in_field("code")?;
    let event = Action::SignIn.from(client).detail(AuthMethod::BackupCode.as_str());

    let guess = passwords::guess_by_name(core, client, &name, event.clone()).await?;
    let user_id = &guess.account.as_ref().map(|account| account.id.clone()).unwrap_or_default();
    let is_right = second_factor::has_backup_code(core, user_id, &code).await?;
    let verdict = match &guess.account {
        None => Err(Refusal::RecoveryOfUnknownAccount),
        Some(account) if account.has_password() => Err(Refusal::RecoveryWithPassword),
        // They sign in by mail or at a provider, and the code is their second factor too.
        Some(account) if !account.guards.has_passkey => Err(Refusal::RecoveryWithoutPasskey),
        Some(_) if !is_right => Err(Refusal::WrongRecoveryCode),
        Some(_) => Ok(None),
    };
    let (mut tx, account) = passwords::judge(core, guess, verdict).await?;
    if !second_factor::spend_backup_code(core, &mut tx, &account.id, &code).await? {
        return Err(tx.refuse(&event.target(&account.id), Refusal::WrongRecoveryCode).await);
    }
    sign_in::complete_sign_in(core, tx, &account, SignInAttempt::new(client, AuthMethod::BackupCode)).await
}

/// Lifts the account's locks and makes a link.
///
/// `reset` first removes everything that could sign in to the account.
#[use_case]
pub async fn issue_recovery_link(core: &Core, operator: &Operator, name: &str, reset: bool) -> Result<RecoveryLink> {
    let id = users::named(core, name).await?.id;
    let mut tx = core.begin(&operator.actor()).await?;
    let account = store::users::lock(&mut tx, &id).await?;
    account.check_active()?;
    if reset {
        cascade::remove_credentials(&mut tx, slice::from_ref(&id)).await?;
    }
    lift_locks(&mut tx, &id).await?;
    store::links::cancel(&mut tx, &id, Some(Purpose::Recovery)).await?;
    let path = store::links::issue(&mut tx, Purpose::Recovery, &id, "").await?;
    let event = Action::IssueRecoveryLink.from(&RequestInfo::default()).target(&id);
    tx.commit(if reset { event.detail("reset") } else { event }).await?;
    Ok(RecoveryLink { path, needs_second_factor: account.guards.has_totp && !reset })
}

#[use_case]
pub async fn recover_with_link(core: &Core, client: &RequestInfo, token: &str) -> Result<Admission> {
    let event = Action::SignIn.from(client).detail(AuthMethod::RecoveryLink.as_str());
    let link = links::find_to_spend(core, &[Purpose::Recovery], token, &event).await?;
    let (tx, account) = links::spend(core, &link).await?;
    sign_in::complete_sign_in(core, tx, &account, SignInAttempt::by_link(client, AuthMethod::RecoveryLink, &link)).await
}

async fn lift_locks(tx: &mut Tx, user_id: &UserId) -> Result<()> {
    let devices = store::devices::ids(tx.read(), user_id).await?;
    let of_devices = devices.iter().map(|id| Bucket::new(Limit::DeviceSignIns, id));
    let of_account = [Limit::AccountSignIns, Limit::SecondFactor].map(|limit| Bucket::new(limit, user_id));
    let buckets: Vec<Bucket> = of_devices.chain(of_account).collect();
    for bucket in &buckets {
        bucket.clear(tx).await?;
    }
    store::users::forget_place(tx, user_id).await
}
