//! Who belongs to an organization, in which role and on which sites.

use base::{Refusal, Result, ids::UserId};
use macros::use_case;
use rules::roles::Role;
use serde::Deserialize;
use store::{
    Tx,
    audit::{Action, Event},
    cascade,
    links::Purpose,
    memberships::{Membership, Offer},
    users::Account,
};

use crate::{
    Core,
    access::{self, Admin, Attempt, OrgAdmin, User},
    links, refusals,
    users::{self, Profile},
};

/// What is left out stays as it is.
#[derive(Default, Deserialize, utoipa::ToSchema)]
pub struct MembershipChange {
    /// `admin` or `member`.
    pub role: Option<Role>,
    pub sites: Option<Vec<String>>,
    pub disabled: Option<bool>,
}

/// The name of the organization that has invited the holder of a new account.
#[use_case]
pub async fn inviting_organization(core: &Core, account: &Account) -> Result<Option<String>> {
    links::inviting(core.read(), Purpose::Invitation, &account.id, "").await
}

#[use_case]
pub async fn member(core: &Core, admin: &OrgAdmin<'_>, user_id: &UserId) -> Result<Profile> {
    let profile = users::get(core, admin, user_id).await?;
    if profile.memberships.iter().any(|membership| membership.org == admin.org()) {
        Ok(profile)
    } else {
        Err(Refusal::NoSuchUserId.into())
    }
}

/// Authority for [`change_membership`]. A role that no membership can have is refused first, whatever the organization.
#[use_case]
pub async fn admin_for_change<'a>(
    core: &Core,
    user: &'a User,
    org: &str,
    change: &MembershipChange,
) -> Result<OrgAdmin<'a>> {
    check_role(core, &access::as_admin(core, user).await?, change).await?;
    access::as_admin_of(core, user, org, Attempt::ChangeMembership).await
}

async fn check_role(core: &Core, admin: &Admin<'_>, change: &MembershipChange) -> Result<()> {
    let event = admin.event(Action::ChangeMembership);
    if change.role == Some(Role::Owner) {
        return Err(match admin.account.role {
            Role::Owner => Refusal::malformed(base::messages::bad_membership_role()).into(),
            _ => refusals::refuse(core, &event, Refusal::RoleAboveOwn).await,
        });
    }
    Ok(())
}

#[use_case]
pub async fn change_membership(
    core: &Core,
    admin: &OrgAdmin<'_>,
    user_id: &UserId,
    mut change: MembershipChange,
) -> Result<Profile> {
    let (event, org) = (admin.event(Action::ChangeMembership), admin.org());
    check_role(core, admin, &change).await?;
    if let Some(sites) = &mut change.sites {
        sites.sort_unstable();
        sites.dedup();
    }
    let (mut tx, before) = lock_membership(core, admin, user_id, &event).await?;
    let after = Membership {
        org: org.to_owned(),
        role: change.role.unwrap_or(before.role),
        sites: change.sites.unwrap_or_else(|| before.sites.clone()),
        disabled: change.disabled.unwrap_or(before.disabled),
    };
    store::memberships::update(&mut tx, user_id, &before, &after).await?;
    let account = store::users::lock(&mut tx, user_id).await?;
    tx.commit(event.target(user_id).org(org).detail(serde_json::to_string(&after)?)).await?;
    users::profile(core, &admin.account, account).await
}

/// The user keeps their account. Tells whether that is disabled now, because this membership had shut them out.
#[use_case]
pub async fn remove_member(core: &Core, admin: &OrgAdmin<'_>, user_id: &UserId) -> Result<bool> {
    let (event, org) = (admin.event(Action::RemoveMember), admin.org());
    let (mut tx, _) = lock_membership(core, admin, user_id, &event).await?;
    let organization = store::orgs::by_slug(tx.read(), org).await?.ok_or(Refusal::NoSuchOrganization)?;
    let is_disabled = cascade::end_membership(&mut tx, user_id, &organization).await?;
    let event = event.target(user_id).org(org);
    if is_disabled {
        tx.audit(&event.clone().doing(Action::DisableUser)).await?;
    }
    tx.commit(event).await.map(|()| is_disabled)
}

async fn lock_membership(
    core: &Core,
    admin: &OrgAdmin<'_>,
    user_id: &UserId,
    event: &Event,
) -> Result<(Tx, Membership)> {
    let org = admin.org();
    let (mut tx, account) = users::lock_user(core, &admin.actor(), user_id).await?;
    let memberships = store::memberships::of_user(tx.read(), &admin.account, user_id).await?;
    let membership = memberships.into_iter().find(|membership| membership.org == org).ok_or(Refusal::NoSuchUserId)?;
    if account.role > admin.account.role {
        return Err(tx.refuse(&event.clone().target(user_id).org(org), Refusal::OwnersAccount).await);
    }
    Ok((tx, membership))
}

/// The name of the organization that a link invites this user to, and the role.
#[use_case]
pub async fn invitation_to_join(core: &Core, user: &User, token: &str) -> Result<(String, Role)> {
    let (_, offer): (String, Offer) =
        serde_json::from_str(&links::find_own(core, user, Purpose::JoinOrganization, token).await?.detail)?;
    Ok((store::orgs::by_slug(core.read(), &offer.org).await?.ok_or(Refusal::UnknownLink)?.name, offer.role))
}

#[use_case]
pub async fn join_organization(core: &Core, user: &User, token: &str) -> Result<()> {
    let link = links::find_own(core, user, Purpose::JoinOrganization, token).await?;
    // Whoever entered the address may still hold a credential, and would join too.
    if link.account.is_within_admins_reach() {
        return Err(Refusal::AddressUnproven.into());
    }
    let (inviter_id, offer): (UserId, Offer) = serde_json::from_str(&link.detail)?;
    let (mut tx, account) = links::spend(core, &link).await?;
    // An invitation is worth no more than its sender's standing today.
    let inviter = store::users::by_id(tx.read(), &inviter_id).await?.filter(|inviter| !inviter.is_disabled);
    let role = store::memberships::role_in(tx.read(), &inviter.ok_or(Refusal::UnknownLink)?, &offer.org).await?;
    role.ok().filter(|role| *role >= Role::Admin).ok_or(Refusal::UnknownLink)?;

    store::memberships::accept(&mut tx, &account.id, &offer).await?;
    link.note_use(&mut tx, &user.client).await?;

    tx.commit(user.event(Action::JoinOrganization).org(&offer.org).detail(offer.role.as_str())).await
}
