//! Authority over one organization.

use std::ops::Deref;

use base::{Refusal, Result};
use macros::use_case;
use rules::roles::{Permission, Role};
use store::{Actor, audit::Action};

use super::{
    roles::{actor_of, as_admin},
    session::{Admin, User},
};
use crate::{Core, refusals};

macro_rules! attempts {
    ($($name:ident),*) => {
        /// The action under which a refusal is audited. Not an [`Action`], with which a handler could commit.
        #[derive(Clone, Copy)]
        pub enum Attempt { $($name),* }

        impl Attempt {
            fn action(self) -> Action {
                match self { $(Self::$name => Action::$name),* }
            }
        }
    };
}

attempts! {
    UseAdminArea, ChangeOrganization, SendTestMail, AddUser, ChangeMembership, RemoveMember,
    AddSite, ChangeSite, DeleteSite, AddService, ChangeService, ReplaceClientSecret, DeleteService
}

/// An owner, or an admin of this very organization.
pub struct OrgAdmin<'a> {
    admin: Admin<'a>,
    org: String,
}

impl OrgAdmin<'_> {
    pub fn org(&self) -> &str {
        &self.org
    }

    pub fn actor(&self) -> Actor {
        actor_of(self, Some(&self.org))
    }
}

impl<'a> Deref for OrgAdmin<'a> {
    type Target = Admin<'a>;

    fn deref(&self) -> &Admin<'a> {
        &self.admin
    }
}

/// What a list covers: all of an admin's organizations, or one of them.
pub struct AdminScope<'a> {
    admin: Admin<'a>,
    org: Option<String>,
}

impl AdminScope<'_> {
    pub fn org(&self) -> Option<&str> {
        self.org.as_deref()
    }

    pub fn actor(&self) -> Actor {
        actor_of(self, self.org())
    }
}

impl<'a> Deref for AdminScope<'a> {
    type Target = Admin<'a>;

    fn deref(&self) -> &Admin<'a> {
        &self.admin
    }
}

#[use_case]
pub async fn as_admin_of<'a>(core: &Core, user: &'a User, org: &str, attempt: Attempt) -> Result<OrgAdmin<'a>> {
    let admin = as_admin(core, user).await?;
    let refusal = match store::memberships::role_in(core.read(), &admin.account, org).await? {
        Ok(role) if role.may(Permission::ManageOrganization) => return Ok(OrgAdmin { admin, org: org.to_owned() }),
        Err(_) if admin.account.role == Role::Owner => return Err(Refusal::NoSuchOrganization.into()),
        Err(Refusal::OrganizationSuspended) => Refusal::OrganizationSuspended,
        _ => Refusal::NotAnAdmin,
    };
    Err(refusals::refuse(core, &admin.event(attempt.action()), refusal).await)
}

#[use_case]
pub async fn as_admin_within<'a>(core: &Core, user: &'a User, org: Option<&str>) -> Result<AdminScope<'a>> {
    let admin = match org {
        Some(org) => as_admin_of(core, user, org, Attempt::UseAdminArea).await?.admin,
        None => as_admin(core, user).await?,
    };
    Ok(AdminScope { admin, org: org.map(str::to_owned) })
}
