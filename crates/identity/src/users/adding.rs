//! Adding and inviting users, and accepting an invitation.

use std::slice;

use base::{InField, Refusal, Result, ids::UserId, request::RequestInfo};
use macros::use_case;
use rules::{
    names::{self, Email, Username},
    roles::Role,
    sign_in::AuthMethod,
};
use store::{
    Actor, Operator, Tx,
    audit::{Action, Event},
    cascade,
    links::Purpose,
    memberships::Offer,
    users::{Account, EmailStatus, UserRecord},
};

use super::Profile;
use crate::{
    Core,
    access::OrgAdmin,
    limits, links, mail, passwords, refusals,
    sessions::Admission,
    sign_in::{self, SignInAttempt},
    throttle,
};

pub struct NewUser<'a> {
    pub email: &'a str,
    pub username: Option<&'a str>,
    /// Without one, the user is invited to choose how they sign in.
    pub password: Option<&'a str>,
    pub role: Role,
    pub sites: &'a [String],
}

impl NewUser<'_> {
    fn offer(&self, org: &str) -> Offer {
        Offer { org: org.to_owned(), role: self.role.min(Role::Admin), sites: self.sites.to_vec() }
    }
}

pub enum AddedUser {
    New {
        profile: Box<Profile>,
        /// For a user without a password. Another link goes to them by mail.
        invite_url: Option<String>,
        /// A mail was due, and the address has had as many as it may for now.
        is_mail_withheld: bool,
    },
    /// The address has an account, whose holder was asked by mail to join.
    Asked {
        /// They cannot accept until an owner enables it.
        is_disabled: bool,
    },
}

/// Joining puts a user under the organization's policies, so it is theirs to decide.
async fn ask_to_join(core: &Core, admin: &OrgAdmin<'_>, user: &Account, email: &str, offer: &Offer) -> Result<()> {
    let mut tx = core.begin(&admin.actor()).await?;
    if store::memberships::of_user(tx.read(), user, &user.id)
        .await?
        .iter()
        .any(|membership| membership.org == offer.org)
    {
        return Err(Refusal::AlreadyAMember.into());
    }
    store::sites::check_all_of(&mut tx, &offer.org, &offer.sites).await?;
    let event = admin.event(Action::InviteToOrganization).org(&offer.org).detail(email);
    let buckets = [limits::mails_to(core, email)];
    let mut tx = throttle::hold(core, tx, &buckets, &event).await?;
    limits::count(core, &mut tx, &buckets).await?;
    let detail = serde_json::to_string(&(&admin.account.id, offer))?;
    links::mail(core, &mut tx, email, Purpose::JoinOrganization, &user.id, &detail).await?;
    tx.commit(event).await
}

/// Adds a verified user.
#[use_case]
pub async fn add(core: &Core, operator: &Operator, org: &str, new: NewUser<'_>) -> Result<Account> {
    let event = Action::AddUser.from(&RequestInfo::default());
    let (mut tx, account, event) =
        store_user(core, &operator.actor(), org, &new, EmailStatus::Verified, &event).await?;
    store::instance::claim(&mut tx).await?;
    tx.commit(event).await?;
    Ok(account)
}

/// An address that an owner enters counts as verified. One that an admin enters does not.
#[use_case]
pub async fn invite(core: &Core, admin: &OrgAdmin<'_>, new: NewUser<'_>) -> Result<AddedUser> {
    let (event, offer) = (admin.event(Action::AddUser), new.offer(admin.org()));
    if new.role > admin.account.role {
        return Err(refusals::refuse(core, &event, Refusal::RoleAboveOwn).await);
    }
    let email = Email::parse(new.email).in_field("email")?;
    if let Some(existing) =
        store::users::by_name(core.read(), email.as_str()).await?.filter(|user| !user.awaits_verification)
    {
        return ask_to_join(core, admin, &existing, email.as_str(), &offer)
            .await
            .map(|()| AddedUser::Asked { is_disabled: existing.is_disabled });
    }

    let standing = if admin.account.role == Role::Owner { EmailStatus::Verified } else { EmailStatus::Unverified };
    let (mut tx, account, event) = store_user(core, &admin.actor(), admin.org(), &new, standing, &event).await?;
    let mut invite_url = None;
    if new.password.is_none() {
        let path = store::links::issue(&mut tx, Purpose::Invitation, &account.id, "").await?;
        invite_url = Some(core.settings.public_url.join(path.expose()));
    }
    // With a password too: the first proof of an address removes what was set up before it, so it should come early.
    let is_mail_due = new.password.is_none() || account.has_unproven_email();
    // Anyone can use up an address's mails, which must not keep its holder from being added.
    let is_mail_withheld = is_mail_due && !mail::may_mail(core, &mut tx, email.as_str()).await?;
    if is_mail_due && !is_mail_withheld {
        links::mail(core, &mut tx, email.as_str(), Purpose::MailedInvitation, &account.id, "").await?;
    }
    tx.commit(event).await?;
    Ok(AddedUser::New {
        profile: Box::new(super::profile(core, &admin.account, account).await?),
        invite_url,
        is_mail_withheld,
    })
}

async fn store_user(
    core: &Core,
    actor: &Actor,
    org: &str,
    new: &NewUser<'_>,
    standing: EmailStatus,
    event: &Event,
) -> Result<(Tx, Account, Event)> {
    let email = Email::parse(new.email).in_field("email")?;
    let username = names::non_blank(new.username).map(Username::parse).transpose().in_field("username")?;
    let password_hash = match new.password {
        Some(password) => Some(passwords::hash_new(core, "password", password, new.role).await?),
        None => None,
    };
    let (mut tx, id, offer) = (core.begin(actor).await?, UserId::generate(), new.offer(org));
    let record = UserRecord {
        email: Some((&email, standing)),
        username: username.as_ref(),
        is_owner: new.role == Role::Owner,
        ..UserRecord::new(&id, password_hash.as_deref())
    };
    store::users::create(&mut tx, &record).await?;
    store::memberships::accept(&mut tx, &id, &offer).await?;

    let account = store::users::lock(&mut tx, &id).await?;
    Ok((tx, account, event.clone().target(&id).org(&offer.org).detail(new.role.as_str())))
}

/// Leads to a session that can do nothing but add a way to sign in.
#[use_case]
pub async fn accept_invitation(core: &Core, client: &RequestInfo, token: &str) -> Result<Admission> {
    let event = Action::SignIn.from(client).detail(AuthMethod::Invitation.as_str());
    let link = links::find_to_spend(core, &[Purpose::Invitation, Purpose::MailedInvitation], token, &event).await?;
    let (mut tx, mut account) = links::spend(core, &link).await?;
    if link.purpose == Purpose::MailedInvitation && account.is_exposed {
        tx.audit(&Action::RemoveEarlierMethods.from(client).target(&account.id)).await?;
        cascade::remove_credentials(&mut tx, slice::from_ref(&account.id)).await?;
        account = store::users::lock(&mut tx, &account.id).await?;
    }
    // Of a verified address, this only cancels the other link.
    if link.purpose == Purpose::MailedInvitation || account.is_email_verified {
        account = links::prove_address(&mut tx, account).await?;
    }
    sign_in::complete_sign_in(core, tx, &account, SignInAttempt::by_link(client, AuthMethod::Invitation, &link)).await
}
