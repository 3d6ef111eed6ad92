//! Organizations and their policies.

mod branding;
mod deleting;
mod inviting;
mod members;
pub(crate) mod queries;

use crate::db::Writer;
use crate::{given, mail::Smtp, outbound::Reach, providers::ProviderConfig};
use rules::{
    names::{self, SiteId},
    risk::{RiskMode, RiskPolicy},
    roles::{Permission, Role},
};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

pub use branding::Branding;
pub(crate) use deleting::Deletion;
pub(crate) use inviting::inviting;
pub use members::{Membership, MembershipChange};
pub(crate) use members::{Offer, accept, end_access};

use crate::{
    Engine, Refusal, Result,
    access::{Admin, Owner},
    audit::{Action, Entry},
    db::Reader,
    error::InField,
    paging::{ListQuery, Page},
    revocations,
    users::Account,
};

#[derive(Debug, Clone, PartialEq, Serialize, utoipa::ToSchema)]
pub struct Organization {
    pub slug: String,
    pub name: String,
    pub status: Status,
    /// Whether people who register may join it.
    pub open_signup: bool,
    /// Whether every member needs an authenticator app or a passkey.
    pub require_mfa: bool,
    pub risk: RiskPolicy,
    pub branding: Option<Branding>,
    /// Whether it has a mail server of its own.
    pub has_smtp: bool,
    /// Whether its admins may enter addresses on private networks.
    pub allow_private_addresses: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, strum::IntoStaticStr, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Status {
    Active,
    Suspended,
}

/// What is left out stays as it is.
#[derive(Default, Deserialize, utoipa::ToSchema)]
pub struct OrganizationChange {
    pub name: Option<String>,
    /// For owners only.
    pub status: Option<Status>,
    pub open_signup: Option<bool>,
    pub require_mfa: Option<bool>,
    pub risk: Option<RiskChange>,
    /// Null goes back to the instance's.
    #[serde(default, deserialize_with = "given")]
    #[schema(value_type = Option<Smtp>)]
    pub smtp: Option<Option<Smtp>>,
    /// By name. Null removes one, and those that are left out stay.
    #[schema(value_type = Option<BTreeMap<String, ProviderConfig>>)]
    pub providers: Option<BTreeMap<String, Option<ProviderConfig>>>,
    #[serde(default, deserialize_with = "given")]
    #[schema(value_type = Option<Branding>)]
    pub branding: Option<Option<Branding>>,
    /// For owners only.
    pub allow_private_addresses: Option<bool>,
}

#[derive(Default, Deserialize, utoipa::ToSchema)]
pub struct RiskChange {
    pub mode: Option<RiskMode>,
    pub mfa_threshold: Option<i64>,
    pub block_threshold: Option<i64>,
}

impl OrganizationChange {
    pub(crate) fn applied_to(self, org: &Organization) -> Result<Organization> {
        let change = self.risk.unwrap_or_default();
        let risk = RiskPolicy {
            mode: change.mode.unwrap_or(org.risk.mode),
            mfa_threshold: change.mfa_threshold.unwrap_or(org.risk.mfa_threshold),
            block_threshold: change.block_threshold.unwrap_or(org.risk.block_threshold),
        };
        // From 0, so that no policy shuts out a trusted device that is where it was.
        if !(0..=risk.block_threshold).contains(&risk.mfa_threshold) || risk.block_threshold > 1000 {
            let sentence = "`mfa_threshold` is at most `block_threshold`, and both are from 0 to 1000.";
            return Err(Refusal::malformed(sentence).into());
        }
        Ok(Organization {
            slug: org.slug.clone(),
            name: names::label("A name", self.name.as_ref().unwrap_or(&org.name)).in_field("name")?.to_owned(),
            status: self.status.unwrap_or(org.status),
            open_signup: self.open_signup.unwrap_or(org.open_signup),
            require_mfa: self.require_mfa.unwrap_or(org.require_mfa),
            branding: self.branding.unwrap_or_else(|| org.branding.clone()).map(Branding::checked).transpose()?,
            has_smtp: org.has_smtp,
            allow_private_addresses: self.allow_private_addresses.unwrap_or(org.allow_private_addresses),
            risk,
        })
    }
}

impl Engine {
    pub async fn add_organization(&self, owner: &Owner<'_>, slug: &str, name: &str) -> Result<Organization> {
        let mut tx = self.write_as(&owner.authority()).await?;
        let org = add(&mut tx, slug, name, Action::AddOrganization.by(owner)).await?;
        tx.commit().await.map(|()| org)
    }

    /// Those that the caller administers.
    pub async fn organizations(&self, admin: &Admin<'_>, query: &ListQuery) -> Result<Page<Organization>> {
        Ok(query.page(
            queries::administered(self.read_for(&admin.account.id, query), &admin.account, query).await?,
            |org| &org.slug,
        ))
    }

    pub async fn organization(&self, admin: &Admin<'_>, slug: &str) -> Result<Organization> {
        self.check_admin_of(admin, slug, &Action::UseAdminArea.by(admin)).await?;
        Ok(queries::by_slug(self.read(), slug).await?.ok_or(Refusal::NoSuchOrganization)?)
    }

    pub async fn change_organization(
        &self,
        admin: &Admin<'_>,
        slug: &str,
        mut change: OrganizationChange,
    ) -> Result<Organization> {
        let entry = Action::ChangeOrganization.by(admin);
        self.check_admin_of(admin, slug, &entry).await?;
        let is_owner = admin.account.role == Role::Owner;
        if (change.status.is_some() || change.allow_private_addresses.is_some()) && !is_owner {
            return Err(self.refuse(&entry, Refusal::NotAnOwner).await);
        }
        let mut tx = self.change_policy(&admin.authority_over(slug)).await?;
        let before = queries::by_slug(tx.read(), slug).await?.ok_or(Refusal::NoSuchOrganization)?;
        let (smtp, providers) = (change.smtp.take(), change.providers.take());
        let mut after = change.applied_to(&before)?;
        let reach = Reach::new(is_owner || after.allow_private_addresses);
        if let Some(smtp) = smtp {
            after.has_smtp = smtp.is_some();
            self.set_own_server(&mut tx, slug, smtp, is_owner, reach).await?;
        }
        for (name, config) in providers.unwrap_or_default() {
            self.store_provider(&mut tx, admin, Some(slug), &name, config, reach).await?;
        }
        update(&mut tx, &before, &after, entry).await?;
        self.commit_policy(tx).await.map(|()| after)
    }

    /// With only one, pages do not mention organizations.
    pub async fn has_several_organizations(&self) -> Result<bool> {
        Ok(crate::db::sql("SELECT COUNT(*) FROM organizations WHERE is_deleted = 0").count(self.read()).await? > 1)
    }

    /// Passes an owner, or an admin of this very organization.
    pub(crate) async fn check_admin_of(&self, admin: &Admin<'_>, org: &str, entry: &Entry) -> Result<()> {
        match queries::role_in(self.read(), &admin.account, org).await? {
            Ok(role) if role.may(Permission::ManageOrganization) => Ok(()),
            Err(_) if admin.account.role == Role::Owner => Err(Refusal::NoSuchOrganization.into()),
            Err(Refusal::OrganizationSuspended) => Err(self.refuse(entry, Refusal::OrganizationSuspended).await),
            _ => Err(self.refuse(entry, Refusal::NotAnAdmin).await),
        }
    }
}

pub(crate) async fn add(tx: &mut Writer, slug: &str, name: &str, entry: Entry) -> Result<Organization> {
    let slug = SiteId::parse(slug).map_err(|_| rules::Invalid::Slug).in_field("slug")?;
    let name = names::label("A name", name).in_field("name")?;
    let Some(org) = queries::insert(tx, slug.as_str(), name).await? else {
        let holder = queries::by_slug(tx.read(), slug.as_str()).await?;
        return Err(holder.map_or(Refusal::OrganizationBeingDeleted, |_| Refusal::OrganizationTaken).into());
    };
    tx.audit(&entry.target(&org.slug).org(&org.slug).detail(name)).await?;
    Ok(org)
}

/// Stores an organization's new state in a change of policy, and ends the access that it takes away.
pub(crate) async fn update(tx: &mut Writer, before: &Organization, after: &Organization, entry: Entry) -> Result<()> {
    let slug = &after.slug;
    queries::update(tx, after).await?;

    let is_suspended_now = after.status == Status::Suspended && before.status == Status::Active;
    if is_suspended_now || (after.require_mfa && !before.require_mfa) {
        revocations::narrow_members(tx, slug).await?;
    }
    if is_suspended_now {
        revocations::narrow_agents(tx, slug, None).await?;
        revocations::narrow_services(tx, slug).await?;
    }
    let detail = serde_json::to_string(&Organization { branding: None, ..after.clone() })?;
    tx.audit(&entry.target(slug).org(slug).detail(detail)).await
}

/// Whether a user may be signed in for this organization.
pub(crate) async fn check_access(db: Reader<'_>, account: &Account, org: &str) -> Result<Result<(), Refusal>> {
    Ok(queries::role_in(db, account, org).await?.map(drop))
}
