//! Users as owners and admins see and change them.

mod adding;

use base::{
    InField, Refusal, Result,
    clock::Timestamp,
    ids::UserId,
    paging::{ListQuery, Page},
    request::RequestInfo,
};
use macros::use_case;
use rules::{
    names::{self, SignInName},
    roles::Role,
};
use serde::Serialize;
pub use store::users::Account;
use store::{
    Actor, Operator, Tx,
    audit::{Action, Event},
    cascade,
    memberships::Membership,
};

use crate::{
    Core,
    access::{Admin, AdminScope, Owner},
};
pub use adding::{AddedUser, NewUser, accept_invitation, add, invite};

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

#[use_case]
pub async fn list(core: &Core, admin: &AdminScope<'_>, query: &ListQuery) -> Result<Page<Profile>> {
    let accounts = query.page(
        store::users::list(core.store.read_for(&admin.account.id, query), Some(&admin.account), admin.org(), query)
            .await?,
        |account| &account.id,
    );
    let mut items = Vec::new();
    for account in accounts.items {
        items.push(profile(core, &admin.account, account).await?);
    }
    Ok(Page { items, next_cursor: accounts.next_cursor })
}

#[use_case]
pub async fn list_all(core: &Core, _: &Operator, query: &ListQuery) -> Result<Page<Account>> {
    Ok(query.page(store::users::list(core.read(), None, None, query).await?, |account| &account.id))
}

/// To an admin, a user outside their organizations does not exist.
#[use_case]
pub async fn get(core: &Core, admin: &Admin<'_>, id: &UserId) -> Result<Profile> {
    let account = store::users::by_id(core.read(), id).await?.ok_or(Refusal::NoSuchUserId)?;
    let profile = profile(core, &admin.account, account).await?;
    let is_theirs = admin.account.role == Role::Owner || !profile.memberships.is_empty();
    if is_theirs { Ok(profile) } else { Err(Refusal::NoSuchUserId.into()) }
}

#[use_case]
pub async fn change(core: &Core, owner: &Owner<'_>, id: &UserId, change: UserChange<'_>) -> Result<Profile> {
    let account = apply_change(core, &owner.actor(), id, change, |action| owner.event(action)).await?;
    profile(core, &owner.account, account).await
}

#[use_case]
pub async fn set_disabled(core: &Core, operator: &Operator, name: &str, is_disabled: bool) -> Result<Account> {
    let change = UserChange { disabled: Some(is_disabled), ..UserChange::default() };
    let id = named(core, name).await?.id;
    apply_change(core, &operator.actor(), &id, change, |action| action.from(&RequestInfo::default())).await
}

#[use_case]
pub async fn delete(core: &Core, owner: &Owner<'_>, id: &UserId) -> Result<()> {
    let (mut tx, account) = lock_user(core, &owner.actor(), id).await?;
    store::users::delete(&mut tx, &account).await?;
    tx.commit(owner.event(Action::DeleteUser).target(id)).await
}

async fn apply_change(
    core: &Core,
    actor: &Actor,
    id: &UserId,
    change: UserChange<'_>,
    event: impl Fn(Action) -> Event,
) -> Result<Account> {
    let (mut tx, account) = lock_user(core, actor, id).await?;
    let mut events = Vec::new();
    if change.disabled == Some(true) || change.owner == Some(false) {
        store::users::check_not_last_owner(&mut tx, &account).await?;
    }
    if let Some(name) = change.display_name {
        let name = names::optional_label(rules::messages::a_display_name(), Some(name)).in_field("display_name")?;
        store::users::set_display_name(&mut tx, id, name).await?;
        events.push(event(Action::ChangeProfile).target(id));
    }
    if let Some(is_owner) = change.owner.filter(|is_owner| *is_owner != (account.role == Role::Owner)) {
        // Whoever entered the address would be an owner too.
        if is_owner && account.is_within_admins_reach() {
            return Err(Refusal::OwnerNeedsVerifiedEmail.into());
        }
        // First, since the role decides which organization's admins can read an entry.
        if let Some(earlier) = events.pop() {
            tx.audit(&earlier).await?;
        }
        store::users::set_owner(&mut tx, id, is_owner).await?;
        events.push(event(if is_owner { Action::GrantOwner } else { Action::RevokeOwner }).target(id));
    }
    if let Some(is_disabled) = change.disabled.filter(|is_disabled| *is_disabled != account.is_disabled) {
        match is_disabled {
            true => cascade::disable_users(&mut tx, &[id.to_owned()]).await?,
            false => store::users::enable(&mut tx, id).await?,
        }
        events.push(event(if is_disabled { Action::DisableUser } else { Action::EnableUser }).target(id));
    }
    let account = store::users::lock(&mut tx, id).await?;
    tx.commit_if_any(events).await?;
    Ok(account)
}

/// Begins a change to what a user may do.
pub(crate) async fn lock_user(core: &Core, actor: &Actor, id: &UserId) -> Result<(Tx, Account)> {
    let mut tx = core.begin_policy_change(actor).await?;
    let account = store::users::by_id(tx.read(), id).await?.ok_or(Refusal::NoSuchUserId)?;
    Ok((tx, account))
}

/// An account as `viewer` may see it.
pub(crate) async fn profile(core: &Core, viewer: &Account, account: Account) -> Result<Profile> {
    let memberships = store::memberships::of_user(core.read(), viewer, &account.id).await?;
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
        id: account.id.into(),
        email: account.email,
        username: account.username,
        display_name: account.display_name,
    })
}

pub(crate) async fn named(core: &Core, name: &str) -> Result<Account> {
    let name = SignInName::parse(name).in_field("name")?;
    Ok(store::users::by_name(core.read(), name.key()).await?.ok_or(Refusal::NoSuchUser)?)
}
