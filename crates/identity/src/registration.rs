//! People making their own accounts.

use std::time::Duration;

use base::{Error, InField, Refusal, Result, clock::days, ids::UserId, request::RequestInfo, secrets::Secret};
use macros::use_case;
use rules::{
    names::{self, Email, Username},
    rate_limits::Limit,
    return_url::ReturnUrl,
    roles::Role,
    sign_in::AuthMethod,
};
use store::{
    Lock, Reader, Tx,
    audit::{Action, Event},
    link_trails::Tap,
    links::Purpose,
    orgs::{DEFAULT_ORG, Status},
    users::{Account, EmailStatus, PasswordSource, UserRecord},
};

use crate::{
    Core,
    limits::Bucket,
    links::{self, Link},
    mail::{self, Template},
    passwords, refusals,
    sessions::Admission,
    sign_in::{self, SignInAttempt},
    throttle::{self, with_min_duration},
};

/// As long as a registration waits to be verified.
pub const MARK_LIFETIME: Duration = days(7);

pub struct UsernameRegistration<'a> {
    pub username: &'a str,
    pub password: &'a str,
    pub display_name: Option<&'a str>,
}

/// Answers the same for a known address, whose holder gets a notice in place of a link.
///
/// Gives a mark for the browser to keep. With it, verifying does not ask for the password again.
#[use_case]
pub async fn register(
    core: &Core,
    client: &RequestInfo,
    email: &str,
    password: &str,
    org: Option<&str>,
    then: &ReturnUrl,
) -> Result<Secret> {
    let event = Action::Register.from(client);
    let org = check_registration_is_open(core, client, org, &event).await?;
    let email = Email::parse(email).in_field("email")?;
    let hash = passwords::hash_new(core, "password", password, Role::Member).await?;
    with_min_duration(store_registration(core, client, &email, &hash, org.as_deref(), then, event)).await?;
    Ok(registration_mark(core, &hash))
}

async fn store_registration(
    core: &Core,
    client: &RequestInfo,
    email: &Email,
    hash: &str,
    org: Option<&str>,
    then: &ReturnUrl,
    event: Event,
) -> Result<()> {
    let mut tx = throttle::begin_mail_request(core, client, &event).await?;
    tx.lock(Lock::Email(email.as_str())).await?;
    let holder = store::users::lock_by_name(&mut tx, email.as_str()).await?;
    let mut tx = throttle::count_mail_to(core, tx, email.as_str(), &event).await?;
    let (org, is_first) = (org.unwrap_or_default(), holder.is_none());
    let id = match holder {
        Some(holder) if !holder.awaits_verification => {
            mail::queue(core, &mut tx, email.as_str(), &Template::AlreadyRegistered { then }).await?;
            return tx.commit(event.detail("already registered")).await;
        }
        // The latest registration stands, and the links of earlier ones keep working.
        Some(pending) => {
            store::users::set_password(&mut tx, &pending.id, Some(hash), PasswordSource::User).await?;
            pending.id
        }
        None => {
            let id = UserId::generate();
            let record = UserRecord { email: Some((email, EmailStatus::Pending)), ..UserRecord::new(&id, Some(hash)) };
            store::users::create(&mut tx, &record).await?;
            id
        }
    };
    // In the link, so that nobody else's registration of the address chooses the organization.
    let link = links::mail(core, &mut tx, email.as_str(), Purpose::VerifyEmail, &id, org).await?;
    store::link_trails::note_destination(&mut tx, &link, &id, then).await?;
    store::registrations::note_choice(&mut tx, &id, org, is_first).await?;
    tx.commit(event.target(&id)).await
}

/// The account of a verification link, and whether this browser chose its password.
#[use_case]
pub async fn pending_registration(core: &Core, client: &RequestInfo, token: &str) -> Result<(Account, bool)> {
    let account = links::find(core, &[Purpose::VerifyEmail], token).await?.account;
    let is_own = own_password(core, &account, client).is_some();
    Ok((account, is_own))
}

/// The name of the organization that using this link joins, if it completes a registration.
#[use_case]
pub async fn organization_to_join(core: &Core, purpose: Purpose, token: &str) -> Result<Option<String>> {
    let link = links::find(core, &[purpose], token).await?;
    links::name_to_join(core.read(), &link.detail).await
}

/// Outside the browser that registered, the password may be a stranger's, so `password` replaces it.
#[use_case]
pub async fn verify_email(core: &Core, client: &RequestInfo, token: &str, password: Option<&str>) -> Result<Admission> {
    let event = Action::VerifyEmail.from(client);
    let link = links::find_to_spend(core, &[Purpose::VerifyEmail], token, &event).await?;
    let hash = match (own_password(core, &link.account, client), password) {
        (Some(hash), None) => hash.to_owned(),
        (_, password) => passwords::hash_new(core, "password", password.unwrap_or_default(), link.account.role).await?,
    };
    let (mut tx, account) = links::spend(core, &link).await?;
    join_by_link(&mut tx, &account, &link).await?;
    let id = links::prove_address(&mut tx, account).await?.id;
    store::users::set_password(&mut tx, &id, Some(&hash), PasswordSource::User).await?;
    tx.audit(&event.actor(&id)).await?;
    let account = store::users::lock(&mut tx, &id).await?;
    let tap = Tap::of(client, &link.hash, password);
    sign_in::complete_sign_in(
        core,
        tx,
        &account,
        SignInAttempt { tap, ..SignInAttempt::new(client, AuthMethod::MailedLink) },
    )
    .await
}

/// An account without an email, signed in at once.
#[use_case]
pub async fn register_username(
    core: &Core,
    client: &RequestInfo,
    request: UsernameRegistration<'_>,
) -> Result<Admission> {
    let event = Action::Register.from(client);
    check_registration_is_open(core, client, None, &event).await?;
    let username = Username::parse(request.username).in_field("username")?;
    let display_name =
        names::optional_label(rules::messages::a_display_name(), request.display_name).in_field("displayName")?;
    let hash = passwords::hash_new(core, "password", request.password, Role::Member).await?;

    let (mut tx, id) = (throttle::begin_mail_request(core, client, &event).await?, UserId::generate());
    let record = UserRecord { username: Some(&username), display_name, ..UserRecord::new(&id, Some(&hash)) };
    if let Err(error) = store::users::create(&mut tx, &record).await {
        return Err(match error {
            Error::Refused(refusal) => tx.refuse(&event, refusal).await,
            fault => fault,
        });
    }
    let org = open_organization(tx.read(), DEFAULT_ORG).await?;
    join(&mut tx, &id, org.as_deref()).await?;
    tx.audit(&event.target(&id)).await?;
    let account = store::users::lock(&mut tx, &id).await?;
    sign_in::complete_sign_in(
        core,
        tx,
        &account,
        SignInAttempt { is_one_step: true, ..SignInAttempt::new(client, AuthMethod::Password) },
    )
    .await
}

/// Gives the organization to join: the one asked for, or else the default one if it is open.
async fn check_registration_is_open(
    core: &Core,
    client: &RequestInfo,
    asked: Option<&str>,
    event: &Event,
) -> Result<Option<String>> {
    if !core.settings.is_registration_open {
        return Err(refusals::refuse(core, event, Refusal::RegistrationClosed).await);
    }
    throttle::check(core, &[Bucket::of_address(Limit::MailRequests, client.address)], event).await?;
    let asked = names::non_blank(asked);
    match open_organization(core.read(), asked.unwrap_or(DEFAULT_ORG)).await? {
        None if asked.is_some() => Err(refusals::refuse(core, event, Refusal::OrganizationClosed).await),
        org => Ok(org),
    }
}

/// The hash has a salt of its own, so the mark fits one registration alone.
fn registration_mark(core: &Core, password_hash: &str) -> Secret {
    core.key.derive("registration mark", password_hash)
}

fn own_password<'a>(core: &Core, account: &'a Account, client: &RequestInfo) -> Option<&'a str> {
    let mark = client.registration_mark.as_ref()?.hash();
    account.password_hash.as_deref().filter(|hash| mark == registration_mark(core, hash).hash())
}

/// The organization that this very browser registered the account for, if it still waits to be verified.
pub async fn own_choice(
    core: &Core,
    db: Reader<'_>,
    account: &Account,
    client: &RequestInfo,
) -> Result<Option<String>> {
    if !account.awaits_verification || own_password(core, account, client).is_none() {
        return Ok(None);
    }
    store::registrations::latest_choice(db, &account.id).await
}

/// Readies a waiting registration for one more link, and gives the organization that the link is to join.
///
/// Anyone can register an address, and an organization's admins have power over its members. So where
/// registrations disagree, only the browser that made the latest has a say.
pub(crate) async fn prepare_to_complete(
    core: &Core,
    tx: &mut Tx,
    account: &Account,
    client: &RequestInfo,
    link: Purpose,
) -> Result<String> {
    // It outlives the link, but asking for links does not keep it for ever.
    store::registrations::extend(tx, &account.id, link.lifetime(), MARK_LIFETIME).await?;
    if let Some(org) = own_choice(core, tx.read(), account, client).await? {
        return Ok(org);
    }
    let agreed = store::registrations::agreed_choice(tx.read(), &account.id).await?;
    Ok(agreed.filter(|org| !org.is_empty()).unwrap_or_else(|| DEFAULT_ORG.to_owned()))
}

/// If the account waits to be verified, joins the organization that the link names, unless that has closed since.
pub(crate) async fn join_by_link(tx: &mut Tx, account: &Account, link: &Link) -> Result<()> {
    if !account.awaits_verification {
        return Ok(());
    }
    let org = open_organization(tx.read(), &link.detail).await?;
    join(tx, &account.id, org.as_deref()).await
}

pub async fn open_organization(db: Reader<'_>, slug: &str) -> Result<Option<String>> {
    let org = store::orgs::by_slug(db, slug).await?;
    Ok(org.filter(|org| org.open_signup && org.status == Status::Active).map(|org| org.slug))
}

pub async fn join(tx: &mut Tx, user_id: &UserId, org: Option<&str>) -> Result<()> {
    match org {
        Some(org) => store::memberships::join(tx, user_id, org, Role::Member).await.map(drop),
        None => Ok(()),
    }
}
