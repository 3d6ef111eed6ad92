//! Organizations and their policies.

mod members;

use base::{
    InField, Refusal, Result,
    paging::{ListQuery, Page},
};
use macros::use_case;
use rules::names::{self, SiteId};
pub use store::orgs::{Branding, DEFAULT_ORG, Organization, Status};
use store::{
    Tx,
    audit::{Action, Event},
    cascade,
};

use crate::{
    Core,
    access::{Admin, OrgAdmin, Owner},
};
pub use members::{
    MembershipChange, admin_for_change, change_membership, invitation_to_join, inviting_organization,
    join_organization, member, remove_member,
};

/// The organization that a request means, when it may leave it out.
pub fn or_default(slug: Option<&str>) -> &str {
    names::non_blank(slug).unwrap_or(DEFAULT_ORG)
}

/// Its sites, machines, services and providers go with it. Its members keep their accounts.
#[use_case]
pub async fn delete(core: &Core, owner: &Owner<'_>, slug: &str) -> Result<()> {
    if slug == DEFAULT_ORG {
        return Err(Refusal::DefaultOrganization.into());
    }
    let mut tx = core.begin_policy_change(&owner.actor()).await?;
    let org = store::orgs::by_slug(tx.read(), slug).await?.ok_or(Refusal::NoSuchOrganization)?;
    cascade::delete_organization(&mut tx, &org, &owner.account.id).await?;
    tx.commit(owner.event(Action::DeleteOrganization).target(slug).detail(org.name)).await
}

#[use_case]
pub async fn add(core: &Core, owner: &Owner<'_>, slug: &str, name: &str) -> Result<Organization> {
    let mut tx = core.begin(&owner.actor()).await?;
    let (org, event) = create(&mut tx, slug, name, owner.event(Action::AddOrganization)).await?;
    tx.commit(event).await.map(|()| org)
}

/// Those that the caller administers.
#[use_case]
pub async fn list(core: &Core, admin: &Admin<'_>, query: &ListQuery) -> Result<Page<Organization>> {
    Ok(query.page(
        store::orgs::administered(core.store.read_for(&admin.account.id, query), &admin.account, query).await?,
        |org| &org.slug,
    ))
}

#[use_case]
pub async fn get(core: &Core, admin: &OrgAdmin<'_>) -> Result<Organization> {
    Ok(store::orgs::by_slug(core.read(), admin.org()).await?.ok_or(Refusal::NoSuchOrganization)?)
}

/// With only one, pages do not mention organizations.
#[use_case]
pub async fn are_several(core: &Core) -> Result<bool> {
    Ok(store::orgs::count(core.read()).await? > 1)
}

pub async fn create(tx: &mut Tx, slug: &str, name: &str, event: Event) -> Result<(Organization, Event)> {
    let slug = SiteId::parse(slug).map_err(|_| rules::Invalid::Slug).in_field("slug")?;
    let name = names::label(rules::messages::a_name(), name).in_field("name")?;
    let Some(org) = store::orgs::insert(tx, slug.as_str(), name).await? else {
        let holder = store::orgs::by_slug(tx.read(), slug.as_str()).await?;
        return Err(holder.map_or(Refusal::OrganizationBeingDeleted, |_| Refusal::OrganizationTaken).into());
    };
    let event = event.target(&org.slug).org(&org.slug).detail(name);
    Ok((org, event))
}

/// Stores an organization's new state in a change of policy.
pub async fn save(tx: &mut Tx, before: &Organization, after: &Organization, event: Event) -> Result<Event> {
    let slug = &after.slug;
    store::orgs::update(tx, before, after).await?;
    let detail = serde_json::to_string(&Organization { branding: None, ..after.clone() })?;
    Ok(event.target(slug).org(slug).detail(detail))
}
