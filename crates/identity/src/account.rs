//! What users do with their own account, sign-in methods aside.

use base::{InField, Refusal, Result};
use macros::use_case;
use rules::{
    names::{self, Email},
    return_url::ReturnUrl,
};
use serde::Serialize;
use store::{Actor, Lock, audit::Action, links::Purpose, providers::LinkedAccount};

use crate::{
    Core,
    access::{RecentlyAuthenticated, User},
    links,
    mail::{self, SecurityNotification, Template},
    passkeys::{self, Passkey},
    sessions,
    throttle::{self, with_min_duration},
    users::{self, Profile},
};

/// The ways in which a user can sign in.
#[derive(Clone, Serialize, utoipa::ToSchema)]
pub struct Methods {
    pub password: bool,
    pub totp: bool,
    pub passkeys: Vec<Passkey>,
    pub backup_codes_left: u64,
    pub linked_accounts: Vec<LinkedAccount>,
}

#[use_case]
pub async fn methods(core: &Core, user: &User) -> Result<Methods> {
    Ok(Methods {
        password: user.account.has_password(),
        totp: user.account.guards.has_totp,
        passkeys: passkeys::list(core, user).await?,
        linked_accounts: store::providers::linked_accounts(core.read(), &core.key, &user.account).await?,
        backup_codes_left: store::second_factor::count_backup_codes(core.read(), &user.account.id).await?,
    })
}

#[use_case]
pub async fn profile(core: &Core, user: &User) -> Result<Profile> {
    users::profile(core, &user.account, user.account.clone()).await
}

/// A blank name removes it.
#[use_case]
pub async fn set_display_name(core: &Core, user: &User, name: &str) -> Result<Profile> {
    let name = names::optional_label(rules::messages::a_display_name(), Some(name)).in_field("display_name")?;
    let (mut tx, account) = sessions::add_to_account(core, user).await?;
    store::users::set_display_name(&mut tx, &account.id, name).await?;
    let changed = store::users::lock(&mut tx, &account.id).await?;
    tx.commit(user.event(Action::ChangeProfile)).await?;
    users::profile(core, &account, changed).await
}

/// Mails a link to the new address. It answers the same if that address has an account.
#[use_case]
pub async fn request_email_change(core: &Core, user: &RecentlyAuthenticated<'_>, email: &str) -> Result<()> {
    let email = Email::parse(email).in_field("email")?;
    if user.account.email.as_deref() == Some(email.as_str()) {
        return Err(Refusal::SameEmail.into());
    }
    // Or an admin could move a member's account to their own address, and prove that.
    if user.account.is_exposed && (user.account.email.is_some() || !user.account.was_born_exposed) {
        return Err(Refusal::AddressUnproven.into());
    }
    with_min_duration(async {
        let (event, email) = (user.event(Action::RequestEmailChange).detail(email.as_str()), email.as_str());
        let mut tx = throttle::begin_mail_request(core, &user.client, &event).await?;
        tx.lock(Lock::User(&user.account.id)).await?;
        store::sessions::check_live(&mut tx, &user.id).await?;
        let mut tx = throttle::count_mail_to(core, tx, email, &event).await?;
        store::links::cancel(&mut tx, &user.account.id, Some(Purpose::ChangeEmail)).await?;
        let holder = store::users::by_name(tx.read(), email).await?.filter(|holder| !holder.awaits_verification);
        if holder.is_some() {
            mail::queue(core, &mut tx, email, &Template::AlreadyRegistered { then: &ReturnUrl::or_home(None) }).await?;
        } else {
            links::mail(core, &mut tx, email, Purpose::ChangeEmail, &user.account.id, email).await?;
        }
        tx.commit(event).await
    })
    .await
}

/// Mails a link that takes the account out of its admins' reach, by removing every credential that it has.
#[use_case]
pub async fn request_address_proof(core: &Core, user: &User) -> Result<()> {
    let account = &user.account;
    let email = account.email.as_deref().filter(|_| account.is_within_admins_reach());
    let email = email.ok_or(Refusal::malformed(base::messages::nothing_to_verify()))?;
    let event = user.event(Action::RequestAddressProof);
    let tx = throttle::begin_mail_request(core, &user.client, &event).await?;
    let mut tx = throttle::count_mail_to(core, tx, email, &event).await?;
    links::mail(core, &mut tx, email, Purpose::MailedInvitation, &account.id, "").await?;
    tx.commit(event).await
}

/// The address that a link would move this user to.
#[use_case]
pub async fn pending_email(core: &Core, user: &User, token: &str) -> Result<String> {
    Ok(links::find_own(core, user, Purpose::ChangeEmail, token).await?.detail)
}

/// It takes the link and the account's own session. With the link alone, a stranger
/// could get someone to attach their address to an account that the stranger holds.
#[use_case]
pub async fn confirm_email_change(core: &Core, user: &User, token: &str) -> Result<()> {
    let link = links::find_own(core, user, Purpose::ChangeEmail, token).await?;
    let mut tx = core.begin(&Actor::Anonymous).await?;
    store::users::release_email(&mut tx, &link.detail).await?;
    let (mut tx, account) = link.spend_in(tx).await?;
    if !store::users::set_email(&mut tx, &account.id, &link.detail).await? {
        return Err(Refusal::EmailTaken.into());
    }
    link.note_use(&mut tx, &user.client).await?;
    // They went to the old address.
    store::links::cancel(&mut tx, &account.id, None).await?;

    mail::notify(core, &mut tx, &account, SecurityNotification::EmailChanged { to: &link.detail }, &user.client)
        .await?;
    let from = account.email.map(|email| format!("{email} to ")).unwrap_or_default();
    tx.commit(user.event(Action::ChangeEmail).detail(from + &link.detail)).await
}

#[use_case]
pub async fn delete(core: &Core, user: &RecentlyAuthenticated<'_>) -> Result<()> {
    let (mut tx, account) = sessions::change_account(core, user).await?;
    store::users::delete(&mut tx, &account).await?;
    tx.commit(user.event(Action::DeleteUser).target(&account.id)).await
}
