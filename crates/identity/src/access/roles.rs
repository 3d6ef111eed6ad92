//! What takes a role to prove.

use base::{Refusal, Result};
use macros::use_case;
use rules::roles::{Permission, Role};
use store::{Actor, audit::Action};

use super::session::{Admin, Owner, User};
use crate::{Core, refusals};

impl Owner<'_> {
    pub fn actor(&self) -> Actor {
        actor_of(self, None)
    }
}

impl Admin<'_> {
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

/// An owner has to stay one, since the use case may have allowed them more than an admin.
pub(super) fn actor_of(user: &User, org: Option<&str>) -> Actor {
    let session_id = user.id.clone();
    match user.account.role {
        Role::Owner => Actor::Owner { session_id },
        _ => Actor::Admin { session_id, org: org.map(str::to_owned) },
    }
}
