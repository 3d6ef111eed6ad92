//! Users as owners and admins see and change them.

use rules::{names, roles::Role};
use serde::Serialize;

use super::{Account, queries};
use crate::{
    Engine, Refusal, Result,
    access::{Admin, Client, Owner},
    audit::{Action, Entry},
    authority::Authority,
    clock::Timestamp,
    db::Writer,
    error::InField,
    orgs::{self, Membership},
    paging::{ListQuery, Page},
    revocations,
};

#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
pub struct Profile {
    pub id: String,
    pub email: Option<String>,
    pub email_verified: bool,
    pub username: Option<String>,
    pub display_name: Option<String>,
    /// The highest among `memberships`, or `owner`.
    pub role: Role,
    pub owner: bool,
    pub disabled: bool,
    /// Whether they have an authenticator app or a passkey.
    pub second_factor: bool,
    #[serde(rename = "passkeyEnrolled")]
    pub passkey_enrolled: bool,
    /// An admin sees only those of their own organizations.
    pub memberships: Vec<Membership>,
    pub created_at: Timestamp,
    pub last_sign_in_at: Option<Timestamp>,
}

/// What is `None` stays as it is.
#[derive(Default)]
pub struct UserChange<'a> {
    pub disabled: Option<bool>,
    pub owner: Option<bool>,
    /// A blank one removes it.
    pub display_name: Option<&'a str>,
}

impl Engine {
    pub async fn users(&self, admin: &Admin<'_>, org: Option<&str>, query: &ListQuery) -> Result<Page<Profile>> {
        if let Some(org) = org {
            self.check_admin_of(admin, org, &Action::UseAdminArea.by(admin)).await?;
        }
        let accounts = query.page(
            queries::list(self.read_for(&admin.account.id, query), Some(&admin.account), org, query).await?,
            |account| &account.id,
        );
        let mut items = Vec::new();
        for account in accounts.items {
            items.push(self.profile(&admin.account, account).await?);
        }
        Ok(Page { items, next_cursor: accounts.next_cursor })
    }

    /// On the operator's word.
    pub async fn all_users(&self, query: &ListQuery) -> Result<Page<Account>> {
        Ok(query.page(queries::list(self.read(), None, None, query).await?, |account| &account.id))
    }

    /// To an admin, a user outside their organizations does not exist.
    pub async fn user(&self, admin: &Admin<'_>, id: &str) -> Result<Profile> {
        let account = queries::by_id(self.read(), id).await?.ok_or(Refusal::NoSuchUserId)?;
        let profile = self.profile(&admin.account, account).await?;
        let is_theirs = admin.account.role == Role::Owner || !profile.memberships.is_empty();
        if is_theirs { Ok(profile) } else { Err(Refusal::NoSuchUserId.into()) }
    }

    pub async fn change_user(&self, owner: &Owner<'_>, id: &str, change: UserChange<'_>) -> Result<Profile> {
        let account = self.apply_change(&owner.authority(), id, change, |action| action.by(owner)).await?;
        self.profile(&owner.account, account).await
    }

    /// On the operator's word.
    pub async fn set_disabled(&self, name: &str, is_disabled: bool) -> Result<Account> {
        let change = UserChange { disabled: Some(is_disabled), ..UserChange::default() };
        let id = self.account_named(name).await?.id;
        self.apply_change(&Authority::Operator, &id, change, |action| action.from(&Client::default())).await
    }

    pub async fn delete_user(&self, owner: &Owner<'_>, id: &str) -> Result<()> {
        let (mut tx, account) = self.lock_user(&owner.authority(), id).await?;
        tx.audit(&Action::DeleteUser.by(owner).target(id)).await?;
        super::remove(&mut tx, &account).await?;
        tx.commit().await
    }

    async fn apply_change(
        &self,
        authority: &Authority,
        id: &str,
        change: UserChange<'_>,
        entry: impl Fn(Action) -> Entry,
    ) -> Result<Account> {
        let (mut tx, account) = self.lock_user(authority, id).await?;
        if change.disabled == Some(true) || change.owner == Some(false) {
            super::check_not_last_owner(&mut tx, &account).await?;
        }
        if let Some(name) = change.display_name {
            let name = names::optional_label("A display name", Some(name)).in_field("display_name")?;
            queries::set_display_name(&mut tx, id, name).await?;
            tx.audit(&entry(Action::ChangeProfile).target(id)).await?;
        }
        if let Some(is_owner) = change.owner.filter(|is_owner| *is_owner != (account.role == Role::Owner)) {
            // Whoever entered the address would be an owner too.
            if is_owner && account.is_within_admins_reach() {
                return Err(Refusal::OwnerNeedsVerifiedEmail.into());
            }
            queries::set_owner(&mut tx, id, is_owner).await?;
            if super::lock(&mut tx, id).await?.check_standing() == Err(Refusal::MembershipDisabled) {
                orgs::end_access(&mut tx, &[id.to_owned()]).await?;
            }
            revocations::narrow_user(&mut tx, id).await?;
            tx.audit(&entry(if is_owner { Action::GrantOwner } else { Action::RevokeOwner }).target(id)).await?;
        }
        if let Some(is_disabled) = change.disabled.filter(|is_disabled| *is_disabled != account.is_disabled) {
            match is_disabled {
                true => super::shutting_out::disable(&mut tx, &[id.to_owned()]).await?,
                false => queries::enable(&mut tx, id).await?,
            }
            tx.audit(&entry(if is_disabled { Action::DisableUser } else { Action::EnableUser }).target(id)).await?;
        }
        let account = super::lock(&mut tx, id).await?;
        tx.commit().await?;
        Ok(account)
    }

    /// Begins a change to what a user may do.
    pub(crate) async fn lock_user(&self, authority: &Authority, id: &str) -> Result<(Writer, Account)> {
        let mut tx = self.change_policy(authority).await?;
        let account = queries::by_id(tx.read(), id).await?.ok_or(Refusal::NoSuchUserId)?;
        Ok((tx, account))
    }

    /// An account as `viewer` may see it.
    pub(crate) async fn profile(&self, viewer: &Account, account: Account) -> Result<Profile> {
        let memberships = orgs::queries::memberships(self.read(), viewer, &account.id).await?;
        let owner = account.role == Role::Owner;
        let highest = memberships.iter().map(|membership| membership.role).max().unwrap_or(Role::Member);
        Ok(Profile {
            role: if owner { Role::Owner } else { highest },
            owner,
            memberships,
            email_verified: account.is_email_verified,
            disabled: account.is_disabled,
            second_factor: account.guards.has_totp || account.guards.has_passkey,
            passkey_enrolled: account.guards.has_passkey,
            last_sign_in_at: account.last_sign_in.map(|(_, at)| at),
            created_at: account.created_at,
            id: account.id,
            email: account.email,
            username: account.username,
            display_name: account.display_name,
        })
    }
}
