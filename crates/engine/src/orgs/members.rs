//! Who belongs to an organization, in which role and on which sites.

use rules::roles::Role;
use serde::{Deserialize, Serialize};

use super::{Status, queries};
use crate::{
    Engine, Refusal, Result,
    access::{Admin, User},
    audit::{Action, Entry},
    db::Writer,
    enrolments, grants,
    links::Purpose,
    revocations, sessions, sites,
    users::{self, Account, Profile},
};

#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
pub struct Membership {
    pub org: String,
    pub role: Role,
    /// Those assigned to a member. An admin has all of the organization's.
    pub sites: Vec<String>,
    pub disabled: bool,
}

/// What is left out stays as it is.
#[derive(Default, Deserialize, utoipa::ToSchema)]
pub struct MembershipChange {
    /// `admin` or `member`.
    pub role: Option<Role>,
    pub sites: Option<Vec<String>>,
    pub disabled: Option<bool>,
}

/// A membership that someone is to have.
#[derive(Serialize, Deserialize)]
pub(crate) struct Offer {
    pub org: String,
    pub role: Role,
    pub sites: Vec<String>,
}

pub(crate) async fn accept(tx: &mut Writer, user_id: &str, offer: &Offer) -> Result<()> {
    queries::by_slug(tx.read(), &offer.org).await?.ok_or(Refusal::NoSuchOrganization)?;
    if !queries::join(tx, user_id, &offer.org, offer.role).await? {
        return Err(Refusal::AlreadyAMember.into());
    }
    sites::assign(tx, user_id, &offer.org, &offer.sites).await
}

/// Ends memberships, in a change of policy. Gives the users whose accounts this has disabled.
pub(super) async fn leave(tx: &mut Writer, user_ids: &[String], org: &str, is_suspended: bool) -> Result<Vec<String>> {
    let were_disabled = queries::leave(tx, user_ids, org).await?;
    let mut accounts = users::queries::by_ids(tx.read(), user_ids).await?;
    let still_barred = ids_where(&accounts, |account| account.check_standing() == Err(Refusal::MembershipDisabled));
    accounts.retain(|account| !account.has_membership);
    // Or an admin could make accounts that outlast their organization.
    let within_reach = ids_where(&accounts, Account::is_within_admins_reach);
    // Someone in no organization may sign in, and these could not.
    let shut_out = ids_where(&accounts, |account| {
        account.role != Role::Owner && !account.is_disabled && (is_suspended || were_disabled.contains(&account.id))
    });

    end_access(tx, &still_barred).await?;
    users::shutting_out::remove_every_way_in(tx, &within_reach).await?;
    users::shutting_out::disable(tx, &shut_out).await?;
    revocations::narrow_users(tx, user_ids).await?;
    Ok(shut_out)
}

fn ids_where(accounts: &[Account], applies: impl Fn(&Account) -> bool) -> Vec<String> {
    accounts.iter().filter(|account| applies(account)).map(|account| account.id.clone()).collect()
}

/// For users all of whose memberships are disabled.
pub(crate) async fn end_access(tx: &mut Writer, user_ids: &[String]) -> Result<()> {
    sessions::end_all_of(tx, user_ids).await?;
    crate::api_keys::stop_all_of(tx, user_ids).await
}

impl Engine {
    pub async fn member(&self, admin: &Admin<'_>, org: &str, user_id: &str) -> Result<Profile> {
        self.check_admin_of(admin, org, &Action::UseAdminArea.by(admin)).await?;
        let profile = self.user(admin, user_id).await?;
        if profile.memberships.iter().any(|membership| membership.org == org) {
            Ok(profile)
        } else {
            Err(Refusal::NoSuchUserId.into())
        }
    }

    pub async fn change_membership(
        &self,
        admin: &Admin<'_>,
        org: &str,
        user_id: &str,
        mut change: MembershipChange,
    ) -> Result<Profile> {
        let entry = Action::ChangeMembership.by(admin);
        if change.role == Some(Role::Owner) {
            return Err(match admin.account.role {
                Role::Owner => {
                    Refusal::malformed("A membership's `role` is admin or member. Being an owner belongs to the user.")
                        .into()
                }
                _ => self.refuse(&entry, Refusal::RoleAboveOwn).await,
            });
        }
        if let Some(sites) = &mut change.sites {
            sites.sort_unstable();
            sites.dedup();
        }
        let (mut tx, before) = self.lock_membership(admin, org, user_id, &entry).await?;
        let (role, is_disabled) = (change.role.unwrap_or(before.role), change.disabled.unwrap_or(before.disabled));
        queries::update_membership(&mut tx, user_id, org, role, is_disabled).await?;
        if let Some(site_ids) = &change.sites {
            sites::assign(&mut tx, user_id, org, site_ids).await?;
        }
        let has_lost_a_site =
            change.sites.as_ref().is_some_and(|kept| before.sites.iter().any(|site| kept.binary_search(site).is_err()));
        let sites = change.sites.unwrap_or_else(|| before.sites.clone());
        let account = users::lock(&mut tx, user_id).await?;
        if account.check_standing() == Err(Refusal::MembershipDisabled) {
            end_access(&mut tx, &[user_id.to_owned()]).await?;
        }
        if (role, is_disabled) != (before.role, before.disabled) || has_lost_a_site {
            revocations::narrow_user(&mut tx, user_id).await?;
        } else if sites != before.sites {
            revocations::forget(&mut tx, user_id);
        }
        let after = Membership { org: org.to_owned(), role, sites, disabled: is_disabled };
        tx.commit_as(entry.target(user_id).org(org).detail(serde_json::to_string(&after)?)).await?;
        self.profile(&admin.account, account).await
    }

    /// The user keeps their account. Tells whether that is disabled now, because this membership had shut them out.
    pub async fn remove_member(&self, admin: &Admin<'_>, org: &str, user_id: &str) -> Result<bool> {
        let entry = Action::RemoveMember.by(admin);
        let (mut tx, _) = self.lock_membership(admin, org, user_id, &entry).await?;
        let status = queries::by_slug(tx.read(), org).await?.ok_or(Refusal::NoSuchOrganization)?.status;
        let disabled = leave(&mut tx, &[user_id.to_owned()], org, status == Status::Suspended).await?;
        grants::end_unadmitted_of_user(&mut tx, user_id).await?;
        enrolments::cancel_beyond_access(&mut tx, user_id).await?;
        let entry = entry.target(user_id).org(org);
        if !disabled.is_empty() {
            tx.audit(&entry.clone().doing(Action::DisableUser)).await?;
        }
        tx.commit_as(entry).await.map(|()| !disabled.is_empty())
    }

    async fn lock_membership(
        &self,
        admin: &Admin<'_>,
        org: &str,
        user_id: &str,
        entry: &Entry,
    ) -> Result<(Writer, Membership)> {
        self.check_admin_of(admin, org, entry).await?;
        let (mut tx, account) = self.lock_user(&admin.authority_over(org), user_id).await?;
        let memberships = queries::memberships(tx.read(), &admin.account, user_id).await?;
        let membership =
            memberships.into_iter().find(|membership| membership.org == org).ok_or(Refusal::NoSuchUserId)?;
        if account.role > admin.account.role {
            return Err(tx.refuse(&entry.clone().target(user_id).org(org), Refusal::OwnersAccount).await);
        }
        Ok((tx, membership))
    }

    /// Joining puts a user under the organization's policies, so it is theirs to decide.
    pub(crate) async fn ask_to_join(
        &self,
        admin: &Admin<'_>,
        user: &Account,
        email: &str,
        offer: &Offer,
    ) -> Result<()> {
        let mut tx = self.write_as(&admin.authority_over(&offer.org)).await?;
        if queries::memberships(tx.read(), user, &user.id).await?.iter().any(|membership| membership.org == offer.org) {
            return Err(Refusal::AlreadyAMember.into());
        }
        sites::check_all_of(&mut tx, &offer.org, &offer.sites).await?;
        let entry = Action::InviteToOrganization.by(admin).org(&offer.org).detail(email);
        let buckets = [self.mails_to(email)];
        let mut tx = self.hold(tx, &buckets, &entry).await?;
        self.count(&mut tx, &buckets).await?;
        let detail = serde_json::to_string(&(&admin.account.id, offer))?;
        self.mail_link(&mut tx, email, Purpose::JoinOrganization, &user.id, &detail).await?;
        tx.commit_as(entry).await
    }

    /// The name of the organization that a link invites this user to, and the role.
    pub async fn invitation_to_join(&self, user: &User, token: &str) -> Result<(String, Role)> {
        let (_, offer): (String, Offer) =
            serde_json::from_str(&self.own_link(user, Purpose::JoinOrganization, token).await?.detail)?;
        Ok((queries::by_slug(self.read(), &offer.org).await?.ok_or(Refusal::UnknownLink)?.name, offer.role))
    }

    pub async fn join_organization(&self, user: &User, token: &str) -> Result<()> {
        let link = self.own_link(user, Purpose::JoinOrganization, token).await?;
        // Whoever entered the address may still hold a way in, and would join too.
        if link.account.is_within_admins_reach() {
            return Err(Refusal::AddressUnproven.into());
        }
        let (inviter_id, offer): (String, Offer) = serde_json::from_str(&link.detail)?;
        let (mut tx, account) = self.spend_link(&link).await?;
        // An invitation is worth no more than its sender's standing today.
        let inviter = users::queries::by_id(tx.read(), &inviter_id).await?.filter(|inviter| !inviter.is_disabled);
        let role = queries::role_in(tx.read(), &inviter.ok_or(Refusal::UnknownLink)?, &offer.org).await?;
        role.ok().filter(|role| *role >= Role::Admin).ok_or(Refusal::UnknownLink)?;

        accept(&mut tx, &account.id, &offer).await?;
        link.note_use(&mut tx, &user.client).await?;
        revocations::narrow_user(&mut tx, &account.id).await?;
        tx.commit_as(Action::JoinOrganization.by(user).org(&offer.org).detail(offer.role.as_str())).await
    }
}
