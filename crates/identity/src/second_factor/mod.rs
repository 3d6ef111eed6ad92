//! Authenticator apps and backup codes.

mod backup_codes;
mod mailed_codes;

use std::slice;

use base::{
    InField, Refusal, Result,
    clock::minutes,
    ids::{SessionId, UserId},
    totp::{TotpEnrolment, TotpSecret},
};
use macros::use_case;
use rules::{codes::Code, rate_limits::Limit};
use serde::{Deserialize, Serialize};
use store::{
    Housekeeping, Tx,
    audit::{Action, Event},
    cascade,
    users::Account,
};

use crate::{
    Core,
    access::{CanEnrollMfa, RecentlyAuthenticated},
    drafts::{self, Draft},
    limits::Bucket,
    mail::{self, SecurityNotification},
    sessions, throttle,
};
pub use backup_codes::BackupCodes;
pub(crate) use backup_codes::{has_backup_code, replace_backup_codes, spend_backup_code};
pub(crate) use mailed_codes::mail_sign_in_code;

const ENROLMENT_LIFETIME: std::time::Duration = minutes(10);

/// A secret that has been shown and not yet proven.
#[derive(Serialize, Deserialize)]
struct PendingTotp(TotpSecret);

impl Draft for PendingTotp {
    const PURPOSE: &'static str = "totp";
}

/// Makes a secret for an authenticator app. It takes effect at `enable_totp`.
#[use_case]
pub async fn begin_totp(core: &Core, user: &CanEnrollMfa<'_>) -> Result<TotpEnrolment> {
    let (mut tx, account) = sessions::add_to_account(core, user).await?;
    if account.guards.has_totp {
        return Err(Refusal::TotpAlreadyOn.into());
    }
    let pending = PendingTotp(TotpSecret::random());
    let expires_at = tx.now + ENROLMENT_LIFETIME;
    drafts::save(core, &mut tx, &user.id, &pending, expires_at).await?;
    tx.commit(Housekeeping::Draft).await?;
    pending.0.enrolment(&core.settings.instance_name, account.sign_in_name())
}

/// The secret that is already pending, so that a reload does not undo a scan, or else a new one.
#[use_case]
pub async fn resume_totp(core: &Core, user: &CanEnrollMfa<'_>) -> Result<TotpEnrolment> {
    match drafts::find(core, core.read(), &user.id).await? {
        Some(PendingTotp(secret)) if !user.account.guards.has_totp => {
            secret.enrolment(&core.settings.instance_name, user.account.sign_in_name())
        }
        _ => begin_totp(core, user).await,
    }
}

/// Turns TOTP on, given a code that shows that the app has the secret.
#[use_case]
pub async fn enable_totp(core: &Core, user: &CanEnrollMfa<'_>, code: &str) -> Result<BackupCodes> {
    let digits = rules::codes::totp(code).in_field("code")?;
    let (mut tx, account) = sessions::add_to_account(core, user).await?;
    let PendingTotp(secret) = drafts::find(core, tx.read(), &user.id).await?.ok_or(Refusal::NoTotpPending)?;
    store_totp(core, &mut tx, &account.id, &secret, &digits).await?;
    end_unguarded_sessions(&mut tx, &account, &user.id).await?;
    drafts::discard::<PendingTotp>(&mut tx, &user.id).await?;
    let codes = backup_codes::replace_backup_codes(core, &mut tx, &account.id).await?;
    tx.commit(user.event(Action::EnableTotp)).await?;
    Ok(codes)
}

#[use_case]
pub async fn disable_totp(core: &Core, user: &RecentlyAuthenticated<'_>, code: &str) -> Result<()> {
    let code = Code::parse(code).in_field("code")?;
    let event = user.event(Action::DisableTotp);
    let (tx, account) = sessions::change_account(core, user).await?;
    if !account.guards.has_totp {
        return Err(Refusal::TotpOff.into());
    }
    if account.guards.is_second_factor_required && !account.guards.has_passkey {
        return Err(Refusal::LastSecondFactor.into());
    }
    let mut tx = spend_code(core, tx, &account, &code, &event).await?;
    store::second_factor::delete_totp(&mut tx, &account.id).await?;
    if !store::users::lock(&mut tx, &account.id).await?.can_use_backup_codes() {
        store::second_factor::delete_backup_codes(&mut tx, &account.id).await?;
    }
    mail::notify(core, &mut tx, &account, SecurityNotification::TotpTurnedOff, &user.client).await?;
    tx.commit(event).await
}

#[use_case]
pub async fn renew_backup_codes(core: &Core, user: &RecentlyAuthenticated<'_>) -> Result<BackupCodes> {
    let (mut tx, account) = sessions::add_to_account(core, user).await?;
    if !account.can_use_backup_codes() {
        return Err(Refusal::BackupCodesUnneeded.into());
    }
    let codes = backup_codes::replace_backup_codes(core, &mut tx, &account.id).await?;
    tx.commit(user.event(Action::RenewBackupCodes)).await?;
    Ok(codes)
}

/// Stores a secret if `digits` is its current code, which then counts as used.
pub(crate) async fn store_totp(
    core: &Core,
    tx: &mut Tx,
    user_id: &UserId,
    secret: &TotpSecret,
    digits: &str,
) -> Result<()> {
    let step = secret.step_of(digits, tx.now).ok_or(Refusal::WrongTotp)?;
    let sealed = core.key.seal(&store::second_factor::place(user_id), secret)?;
    if store::second_factor::insert_totp(tx, user_id, &sealed, step).await? {
        Ok(())
    } else {
        Err(Refusal::TotpAlreadyOn.into())
    }
}

/// Uses up a TOTP or backup code. A wrong one is counted, recorded and refused.
pub(crate) async fn spend_code(core: &Core, tx: Tx, account: &Account, code: &Code, event: &Event) -> Result<Tx> {
    let buckets = [Bucket::new(Limit::SecondFactor, &account.id)];
    let mut tx = throttle::hold(core, tx, &buckets, event).await?;
    let refusal = match code {
        Code::Totp(digits) if account.guards.uses_mailed_codes() => {
            (!mailed_codes::spend_mailed_code(core, &mut tx, account, digits).await?)
                .then_some(Refusal::WrongMailedCode)
        }
        Code::Totp(digits) => spend_totp(core, &mut tx, &account.id, digits).await?,
        Code::Backup(code) => {
            let spent = backup_codes::spend_backup_code(core, &mut tx, &account.id, code).await?;
            (!spent).then_some(Refusal::WrongBackupCode)
        }
    };
    match refusal {
        None => Ok(tx),
        Some(refusal) => Err(throttle::count_and_refuse(core, tx, &buckets, event, refusal).await),
    }
}

async fn spend_totp(core: &Core, tx: &mut Tx, user_id: &UserId, digits: &str) -> Result<Option<Refusal>> {
    let Some(sealed) = store::second_factor::sealed_totp(tx.read(), user_id).await? else {
        return Ok(Some(Refusal::WrongTotp));
    };
    let secret: TotpSecret = core.key.unseal(&store::second_factor::place(user_id), &sealed)?;
    Ok(match secret.step_of(digits, tx.now) {
        None => Some(Refusal::WrongTotp),
        Some(step) if store::second_factor::spend_step(tx, user_id, step).await? => None,
        Some(_) => Some(Refusal::TotpReplayed),
    })
}

/// Call it when a second factor is added. Other sessions that could do nothing but enrol
/// one would otherwise open everything now, without having shown it.
pub(crate) async fn end_unguarded_sessions(tx: &mut Tx, before: &Account, enrolling_session: &SessionId) -> Result<()> {
    if before.guards.must_enrol() {
        cascade::end_sessions_of(tx, slice::from_ref(&before.id), Some(enrolling_session)).await
    } else {
        Ok(())
    }
}
