//! Sign-ins that rest on reading a user's mail: magic links and password resets.

use std::slice;

use base::{InField, Result, request::RequestInfo};
use macros::use_case;
use rules::{names::Email, rate_limits::Limit, return_url::ReturnUrl, sign_in::AuthMethod};
use store::{
    audit::{Action, Event},
    cascade,
    link_trails::Tap,
    links::Purpose,
    users::{Account, PasswordSource},
};

use crate::{
    Core,
    limits::Bucket,
    links,
    mail::{self, SecurityNotification},
    passwords, refusals, registration,
    sessions::Admission,
    sign_in::{self, SignInAttempt},
    throttle::{self, with_min_duration},
};

/// Answers the same whether or not the address has an account.
#[use_case]
pub async fn request_password_reset(core: &Core, client: &RequestInfo, email: &str, then: &ReturnUrl) -> Result<()> {
    let event = Action::RequestPasswordReset.from(client);
    with_min_duration(request_link(core, client, email, Purpose::ResetPassword, then, event)).await
}

/// Answers the same whether or not the address has an account.
#[use_case]
pub async fn request_magic_link(core: &Core, client: &RequestInfo, email: &str, then: &ReturnUrl) -> Result<()> {
    let event = Action::RequestMagicLink.from(client);
    with_min_duration(request_link(core, client, email, Purpose::MagicLink, then, event)).await
}

/// Answers the same whether or not a registration waits for the address.
#[use_case]
pub async fn resend_verification(core: &Core, client: &RequestInfo, email: &str, then: &ReturnUrl) -> Result<()> {
    let event = Action::RequestAddressProof.from(client);
    with_min_duration(request_link(core, client, email, Purpose::VerifyEmail, then, event)).await
}

async fn request_link(
    core: &Core,
    client: &RequestInfo,
    email: &str,
    purpose: Purpose,
    then: &ReturnUrl,
    event: Event,
) -> Result<()> {
    let email = Email::parse(email).in_field("email")?;
    let mut tx = throttle::begin_mail_request(core, client, &event).await?;
    let account = store::users::lock_by_name(&mut tx, email.as_str()).await?;
    let mut tx = throttle::count_mail_to(core, tx, email.as_str(), &event).await?;
    let is_verification = purpose == Purpose::VerifyEmail;
    let is_due =
        |account: &Account| account.check_active().is_ok() && (account.awaits_verification || !is_verification);
    let Some(account) = account.filter(is_due) else { return tx.commit(event.detail("nothing sent")).await };
    let org = match account.awaits_verification {
        true => registration::prepare_to_complete(core, &mut tx, &account, client, purpose).await?,
        false => String::new(),
    };
    let link = links::mail(core, &mut tx, email.as_str(), purpose, &account.id, &org).await?;
    store::link_trails::note_destination(&mut tx, &link, &account.id, then).await?;
    tx.commit(event.target(&account.id)).await
}

#[use_case]
pub async fn sign_in_with_magic_link(core: &Core, client: &RequestInfo, token: &str) -> Result<Admission> {
    let event = Action::SignIn.from(client).detail(AuthMethod::MailedLink.as_str());
    let link = links::find_to_spend(core, &[Purpose::MagicLink], token, &event).await?;
    let (mut tx, account) = links::spend(core, &link).await?;
    registration::join_by_link(&mut tx, &account, &link).await?;
    let account = if link.mailed_by.is_none() { links::prove_address(&mut tx, account).await? } else { account };
    sign_in::complete_sign_in(core, tx, &account, SignInAttempt::by_link(client, AuthMethod::MailedLink, &link)).await
}

/// The account of a reset link, and how many API keys it has.
#[use_case]
pub async fn pending_reset(core: &Core, token: &str) -> Result<(Account, usize)> {
    let account = links::holder(core, &[Purpose::ResetPassword], token).await?;
    let keys = store::api_keys::ids_of(core.read(), slice::from_ref(&account.id)).await?;
    Ok((account, keys.len()))
}

/// Signs nobody in, and leaves TOTP in force.
#[use_case]
pub async fn reset_password(
    core: &Core,
    client: &RequestInfo,
    token: &str,
    new_password: &str,
    revoke_api_keys: bool,
) -> Result<()> {
    let event = Action::ResetPassword.from(client);
    let link = links::find_to_spend(core, &[Purpose::ResetPassword], token, &event).await?;
    let hash = passwords::hash_new(core, "new_password", new_password, link.account.role).await?;

    let (mut tx, account) = links::spend(core, &link).await?;
    let event = event.target(&account.id);
    if let Err(refusal) = account.check_active() {
        drop(tx);
        return Err(refusals::refuse(core, &event, refusal).await);
    }
    registration::join_by_link(&mut tx, &account, &link).await?;
    let account = if link.mailed_by.is_none() { links::prove_address(&mut tx, account).await? } else { account };
    store::users::set_password(&mut tx, &account.id, Some(&hash), PasswordSource::Mail).await?;
    cascade::revoke_other_sessions(&mut tx, slice::from_ref(&account.id), None).await?;
    if revoke_api_keys {
        store::api_keys::delete_all(&mut tx, &account.id).await?;
    }
    Bucket::new(Limit::AccountSignIns, &account.id).clear(&mut tx).await?;
    mail::notify(core, &mut tx, &account, SecurityNotification::PasswordChanged, client).await?;
    store::link_trails::note_use(&mut tx, Tap::of(client, &link.hash, Some(new_password)), &account.id, None).await?;
    tx.commit(event.actor(&account.id)).await
}
