//! Which user a provider's account is: finding, linking or creating one.

use base::{Refusal, Result, ids::UserId, request::RequestInfo};
use identity::{
    Core,
    access::{RecentlyAuthenticated, User},
    limits::{self, Bucket},
    links,
    mail::{self, SecurityNotification},
    registration, sessions,
};
use macros::use_case;
use rules::{
    names::{self, Email, Username},
    rate_limits::Limit,
    roles::Role,
};
use store::{
    Actor, Lock, Tx,
    audit::Action,
    cascade,
    orgs::DEFAULT_ORG,
    providers::LinkedAccount,
    users::{Account, EmailStatus, UserRecord},
};

use super::{
    Provider,
    flow::{Purpose, State},
    upstream::Person,
};

/// Gives a transaction that holds the account, and the organization that they sign in for.
pub(super) async fn account_of(
    core: &Core,
    client: &RequestInfo,
    provider: &Provider,
    person: &Person,
    state: &State,
) -> Result<(Tx, Account, Option<String>)> {
    let mut tx = core.begin(&Actor::Anonymous).await?;
    state.spend(&mut tx).await?;
    provider.check_unchanged(&mut tx).await?;
    tx.lock(Lock::LinkedAccount { provider_id: &provider.id, subject: &person.subject }).await?;
    let account = match store::providers::holder(tx.read(), &person.at(provider)).await? {
        Some(user_id) => {
            let account = store::users::lock(&mut tx, &user_id).await?;
            // It may have been unlinked while this waited for the account.
            if !store::providers::confirm(&mut tx, &person.at(provider)).await? {
                return Err(Refusal::ProviderUnlinked.into());
            }
            account
        }
        None => first_sign_in(core, &mut tx, client, provider, person, &state.purpose).await?,
    };
    expose(&mut tx, provider, &account).await?;
    let Purpose::AdminSignIn { org } = &state.purpose else { return Ok((tx, account, None)) };
    let role = match org {
        Some(org) => store::memberships::role_in(tx.read(), &account, org).await??,
        None => account.role,
    };
    if role >= Role::Admin { Ok((tx, account, org.clone())) } else { Err(Refusal::NotAnAdmin.into()) }
}

async fn first_sign_in(
    core: &Core,
    tx: &mut Tx,
    client: &RequestInfo,
    provider: &Provider,
    person: &Person,
    purpose: &Purpose,
) -> Result<Account> {
    let email = match &person.proven_email {
        // An organization's provider says whatever its admin wants, and so is an authority for no address.
        _ if provider.org.is_some() => None,
        Ok(email) => email.as_deref().and_then(|email| Email::parse(email).ok()),
        // To go on without it could give a user a second account.
        Err(failure) => return Err(failure.clone().into()),
    };
    if let Some(email) = &email {
        tx.lock(Lock::Email(email.as_str())).await?;
    }
    let holder = store::users::lock_by_name(tx, email.as_ref().map_or("", Email::as_str))
        .await?
        .filter(|holder| !holder.awaits_verification);
    let account = match (holder, purpose) {
        (Some(holder), _) => {
            if store::providers::was_unlinked(tx.read(), &holder.id, &person.at(provider)).await? {
                return Err(Refusal::ProviderUnlinked.into());
            }
            // The address is worth what a mailed link is, which alone does not get past such a passkey.
            let is_guarded = holder.role == Role::Owner || (holder.guards.is_privileged && holder.guards.has_passkey);
            if is_guarded || holder.is_within_admins_reach() {
                return Err(Refusal::ProviderEmailTaken.into());
            }
            // Its address is verified, so this only cancels invitations, which would open the account for days.
            let holder = links::prove_address(tx, holder).await?;
            mail::notify(core, tx, &holder, SecurityNotification::ProviderLinked, client).await?;
            holder
        }
        (None, Purpose::SignIn { org }) => {
            register_person(core, tx, client, provider, person, email, org.as_deref()).await?
        }
        (None, _) => return Err(Refusal::NotAnAdmin.into()),
    };
    store::providers::insert(tx, &account.id, &person.at(provider)).await?;
    tx.audit(&Action::LinkProvider.from(client).actor(&account.id).detail(&provider.name)).await?;
    Ok(account)
}

/// An address that is not proven is not kept, so it takes nothing from its real holder.
async fn register_person(
    core: &Core,
    tx: &mut Tx,
    client: &RequestInfo,
    provider: &Provider,
    person: &Person,
    email: Option<Email>,
    org: Option<&str>,
) -> Result<Account> {
    if !core.settings.is_registration_open {
        return Err(Refusal::RegistrationClosed.into());
    }
    limits::charge(core, tx, Bucket::of_address(Limit::MailRequests, client.address)).await?;
    // Nothing here names an organization to the user, so a registration of the address counts only if it is theirs.
    let registered_for = match store::users::by_name(tx.read(), email.as_ref().map_or("", Email::as_str)).await? {
        Some(pending) => registration::own_choice(core, tx.read(), &pending, client).await?,
        None => None,
    };
    let org = org.or(registered_for.as_deref()).unwrap_or(DEFAULT_ORG);
    let org = registration::open_organization(tx.read(), org).await?;
    if org.is_none() && provider.org.is_some() {
        return Err(Refusal::OrganizationClosed.into());
    }
    let id = UserId::generate();
    let handle = person.handle.as_deref().and_then(|handle| handle.split('@').next()).unwrap_or("user");
    let username = Username::parse(&format!("{handle}-{}", &id[id.len() - 6..])).or_else(|_| Username::parse(&id));
    let username = username.ok().filter(|_| email.is_none());
    let record = UserRecord {
        email: email.as_ref().map(|email| (email, EmailStatus::Verified)),
        username: username.as_ref(),
        display_name: names::optional_label(rules::messages::a_name(), person.name.as_deref()).ok().flatten(),
        is_born_exposed: provider.org.is_some(),
        ..UserRecord::new(&id, None)
    };
    store::users::create(tx, &record).await?;
    registration::join(tx, &id, org.as_deref()).await?;
    tx.audit(&Action::Register.from(client).target(&id).detail(&provider.name)).await?;
    store::users::lock(tx, &id).await
}

pub(super) async fn link_account(
    core: &Core,
    user: &User,
    provider: &Provider,
    person: &Person,
    state: &State,
) -> Result<()> {
    let (mut tx, account) = sessions::add_to_account(core, user).await?;
    state.spend(&mut tx).await?;
    provider.check_unchanged(&mut tx).await?;
    check_serves(provider, &account)?;
    store::providers::insert(&mut tx, &account.id, &person.at(provider)).await?;
    mail::notify(core, &mut tx, &account, SecurityNotification::ProviderLinked, user.client()).await?;
    tx.commit(user.event(Action::LinkProvider).detail(&provider.name)).await
}

fn check_serves(provider: &Provider, account: &Account) -> Result<(), Refusal> {
    if provider.org.is_none() || provider.org == account.sole_org { Ok(()) } else { Err(Refusal::ProviderNotForUser) }
}

/// Whoever an organization's provider has let in may be that organization's admin.
async fn expose(tx: &mut Tx, provider: &Provider, account: &Account) -> Result<()> {
    check_serves(provider, account)?;
    match &provider.org {
        Some(org) => store::users::set_exposure(tx, &account.id, Some(org)).await,
        None => Ok(()),
    }
}

#[use_case]
pub async fn linked_accounts(core: &Core, user: &User) -> Result<Vec<LinkedAccount>> {
    store::providers::linked_accounts(core.read(), &core.key, user.account()).await
}

/// Also ends the user's other sessions that came by that provider.
#[use_case]
pub async fn unlink_account(core: &Core, user: &RecentlyAuthenticated<'_>, id: &str) -> Result<()> {
    let (mut tx, account) = sessions::change_account(core, user).await?;
    let links = store::providers::linked_accounts(tx.read(), &core.key, &account).await?;
    let link = links.iter().find(|link| link.id == id).ok_or(Refusal::NoSuchLinkedAccount)?;
    for provider_id in store::providers::unlink(&mut tx, &account.id, Some(id)).await? {
        cascade::end_other_sessions_by_provider(&mut tx, &account.id, &provider_id, user.id()).await?;
    }
    if link.can_sign_in {
        sessions::check_credential_left(core, &mut tx, &account.id).await?;
    }
    tx.commit(user.event(Action::UnlinkProvider).target(id)).await
}
