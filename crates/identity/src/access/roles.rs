//! What takes a role to prove.

use base::{Refusal, Result};
use macros::use_case;
use rules::roles::{Permission, Role};
use store::{
    Actor,
    audit::{Action, Event},
};

use super::session::{Admin, Owner, User};
use crate::{Core, refusals};

impl Owner<'_> {
    pub fn actor(&self) -> Actor {
        actor_of(self, None)
    }
}

impl Admin<'_> {
    pub fn actor_in(&self, org: &str) -> Actor {
        actor_of(self, Some(org))
    }

    /// For work whose queries narrow it to the admin's organizations.
    pub fn actor(&self) -> Actor {
        actor_of(self, None)
    }
}

#[use_case]
pub async fn as_owner<'a>(core: &Core, user: &'a User) -> Result<Owner<'a>> {
    demand(core, user, Permission::ManageInstance, Refusal::NotAnOwner).await?;
    Ok(Owner(user))
}

#[use_case]
pub async fn as_admin<'a>(core: &Core, user: &'a User) -> Result<Admin<'a>> {
    demand(core, user, Permission::ManageOrganization, Refusal::NotAnAdmin).await?;
    Ok(Admin(user))
}

async fn demand(core: &Core, user: &User, permission: Permission, otherwise: Refusal) -> Result<()> {
    if user.account.role.may(permission) {
        return Ok(());
    }
    Err(refusals::refuse(core, &user.event(Action::UseAdminArea), otherwise).await)
}

/// Passes an owner, or an admin of this very organization.
pub async fn check_admin_of(core: &Core, admin: &Admin<'_>, org: &str, event: &Event) -> Result<()> {
    match store::memberships::role_in(core.read(), &admin.account, org).await? {
        Ok(role) if role.may(Permission::ManageOrganization) => Ok(()),
        Err(_) if admin.account.role == Role::Owner => Err(Refusal::NoSuchOrganization.into()),
        Err(Refusal::OrganizationSuspended) => Err(refusals::refuse(core, event, Refusal::OrganizationSuspended).await),
        _ => Err(refusals::refuse(core, event, Refusal::NotAnAdmin).await),
    }
}

/// An owner has to stay one, since the use case may have allowed them more than an admin.
fn actor_of(user: &User, org: Option<&str>) -> Actor {
    let session_id = user.id.clone();
    match user.account.role {
        Role::Owner => Actor::Owner { session_id },
        _ => Actor::Admin { session_id, org: org.map(str::to_owned) },
    }
}
