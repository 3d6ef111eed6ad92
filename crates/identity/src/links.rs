//! One-time links. Looking at one never spends it, because scanners open links.

use std::slice;

use base::{
    Refusal, Result,
    ids::UserId,
    request::RequestInfo,
    secrets::{Hash, Secret},
};
use macros::use_case;
use rules::return_url::ReturnUrl;
pub use store::links::Purpose;
use store::{
    Actor, Lock, Reader, Tx,
    audit::{Action, Event},
    cascade,
    link_trails::Tap,
    memberships::Offer,
    orgs::DEFAULT_ORG,
    users::Account,
};

use crate::{
    Core,
    access::User,
    mail::{self, Template},
    refusals,
};

/// A live link, and whose it is.
pub(crate) struct Link {
    pub purpose: Purpose,
    pub account: Account,
    /// Whatever its purpose needs besides.
    pub detail: String,
    /// The organization whose own mail server carried it. Its admins could read it, so it proves no address.
    pub mailed_by: Option<String>,
    pub hash: Hash,
}

impl Link {
    /// For a link that begins no session. Lets the browser that spends it ask again how that went.
    pub async fn note_use(&self, tx: &mut Tx, client: &RequestInfo) -> Result<()> {
        store::link_trails::note_use(tx, Tap::of(client, &self.hash, None), &self.account.id, None).await
    }

    pub async fn spend_in(&self, mut tx: Tx) -> Result<(Tx, Account)> {
        tx.lock(Lock::User(&self.account.id)).await?;
        if !store::links::spend(&mut tx, &self.hash).await? {
            return Err(Refusal::UnknownLink.into());
        }
        let account = store::users::lock(&mut tx, &self.account.id).await?;
        if self.mailed_by.is_some() {
            // Since it was sent, the user has become an owner, or has left or joined an organization.
            if account.sole_org != self.mailed_by {
                return Err(Refusal::UnknownLink.into());
            }
            store::users::set_exposure(&mut tx, &account.id, self.mailed_by.as_deref()).await?;
        }
        Ok((tx, account))
    }
}

/// Where whoever asked for this link was going, even if it has been used or has expired.
#[use_case]
pub async fn destination(core: &Core, token: &str) -> Result<Option<ReturnUrl>> {
    store::link_trails::destination(core.read(), &Hash::of(token.trim())).await
}

/// Whether this browser has just spent the link. If the form has a `password`, it must have had the same.
#[use_case]
pub async fn was_just_used(core: &Core, client: &RequestInfo, token: &str, password: Option<&str>) -> Result<bool> {
    let tap = Tap::of(client, &Hash::of(token.trim()), password);
    Ok(store::link_trails::recent_use(core.read(), tap.as_ref(), core.now()).await?.is_some())
}

/// Gives the hash of the link's token.
pub(crate) async fn mail(
    core: &Core,
    tx: &mut Tx,
    to: &str,
    purpose: Purpose,
    user_id: &UserId,
    detail: &str,
) -> Result<Hash> {
    let (token, mut mailed_by) = (Secret::random(), None);
    store::links::insert(tx, purpose, user_id, &token.hash(), detail).await?;
    // The others prove an address or lead out of the organization, and take the instance's server.
    if matches!(purpose, Purpose::ResetPassword | Purpose::MagicLink) {
        let account = store::users::lock(tx, user_id).await?;
        mailed_by = store::mail_queue::own_server_for(tx, &account).await?;
        store::links::note_mailer(tx, &token.hash(), mailed_by.as_deref()).await?;
    }
    let org = match purpose.completes_registration() {
        true => name_to_join(tx.read(), detail).await?,
        false => inviting(tx.read(), purpose, user_id, detail).await?,
    };
    let template = Template::Link { purpose, path: &purpose.path(&token), org: org.as_deref() };
    mail::queue_by(core, tx, mailed_by.as_deref(), to, &template).await?;
    Ok(token.hash())
}

/// Looks a link up, if it has one of these purposes.
pub(crate) async fn find(core: &Core, purposes: &[Purpose], token: &str) -> Result<Link> {
    let hash = Hash::of(token.trim());
    let (purpose, user_id, detail, mailed_by) =
        store::links::find(core.read(), &hash, core.now()).await?.ok_or(Refusal::UnknownLink)?;
    let purpose = purpose.parse().ok().filter(|purpose| purposes.contains(purpose)).ok_or(Refusal::UnknownLink)?;
    let account = store::users::by_id(core.read(), &user_id).await?.ok_or(Refusal::UnknownLink)?;
    Ok(Link { purpose, account, detail, mailed_by, hash })
}

/// Whose link this is, for the page that it opens.
#[use_case]
pub async fn holder(core: &Core, purposes: &[Purpose], token: &str) -> Result<Account> {
    Ok(find(core, purposes, token).await?.account)
}

/// Like `find`, for a request that means to spend it.
pub(crate) async fn find_to_spend(core: &Core, purposes: &[Purpose], token: &str, event: &Event) -> Result<Link> {
    refusals::auditing(core, event, find(core, purposes, token).await).await
}

/// Gives a transaction that has spent the link and holds its account, as that is now.
pub(crate) async fn spend(core: &Core, link: &Link) -> Result<(Tx, Account)> {
    link.spend_in(core.begin(&Actor::Anonymous).await?).await
}

/// A link that only its own user, signed in, can use.
pub(crate) async fn find_own(core: &Core, user: &User, purpose: Purpose, token: &str) -> Result<Link> {
    let link = find(core, &[purpose], token).await?;
    if link.account.id == user.account.id { Ok(link) } else { Err(Refusal::LinkOfAnotherUser.into()) }
}

/// Notes that whoever reads the account's mail is here, and gives the account as it then is.
///
/// Until the first such proof, the account was in the hands of whoever registered or invited
/// the address. They keep nothing: every credential that was set up before it is removed.
pub async fn prove_address(tx: &mut Tx, account: Account) -> Result<Account> {
    if account.is_email_verified {
        for purpose in [Purpose::Invitation, Purpose::MailedInvitation] {
            store::links::cancel(tx, &account.id, Some(purpose)).await?;
        }
        return Ok(account);
    }
    if !account.awaits_verification && (account.has_password() || account.guards.has_passkey) {
        tx.audit(&Action::RemoveEarlierMethods.from(&RequestInfo::default()).target(&account.id)).await?;
    }
    cascade::remove_credentials(tx, slice::from_ref(&account.id)).await?;
    store::users::mark_verified(tx, &account.id).await?;
    store::users::lock(tx, &account.id).await
}

/// The name of the organization that a link invites its user to, if it is an invitation.
pub(crate) async fn inviting(
    db: Reader<'_>,
    purpose: Purpose,
    user_id: &UserId,
    detail: &str,
) -> Result<Option<String>> {
    match purpose {
        Purpose::JoinOrganization => {
            let (_, offer): (String, Offer) = serde_json::from_str(detail)?;
            Ok(store::orgs::by_slug(db, &offer.org).await?.map(|org| org.name))
        }
        // A new account has one membership. While there is only one organization, it is not mentioned.
        Purpose::Invitation | Purpose::MailedInvitation => store::memberships::only_org_name(db, user_id).await,
        _ => Ok(None),
    }
}

/// The name of the organization that a link joins as it completes a registration, for its mail and its page.
pub(crate) async fn name_to_join(db: Reader<'_>, slug: &str) -> Result<Option<String>> {
    // Everyone knows the default one as the instance itself.
    if ["", DEFAULT_ORG].contains(&slug) {
        return Ok(None);
    }
    Ok(store::orgs::by_slug(db, slug).await?.map(|org| org.name))
}
