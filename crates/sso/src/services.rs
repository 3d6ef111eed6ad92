//! Applications that sign users in through Doorward: OAuth clients, proxied hosts, or both.

use base::{
    Error, InField, Refusal, Result,
    paging::{ListQuery, Page},
};
use identity::{
    Core,
    access::{OrgAdmin, User},
};
use macros::use_case;
use rules::{addresses, names::SiteId, roles::Role};
pub use store::services::{OpenTo, RemoteUser, Service, ServiceSettings, ServiceWithSecret};
use store::{
    Tx,
    audit::{Action, Event},
    cascade,
    orgs::Status,
};

const MAX_LINKS: i64 = 100;

/// A service that a user can open.
#[derive(Clone)]
pub struct ServiceLink {
    pub name: String,
    pub url: String,
}

/// The services of the user's organizations that let them in and have an address to open.
#[use_case]
pub async fn links(core: &Core, user: &User) -> Result<Vec<ServiceLink>> {
    let scheme = core.settings.public_url.url().scheme();
    let mut links = Vec::new();
    for service in store::services::of_member(core.read(), &user.account().id, MAX_LINKS).await? {
        let proxied = service.settings.proxy_hosts.first().map(|host| format!("{scheme}://{host}"));
        let url = proxied.or_else(|| service.settings.redirect_uris.iter().find_map(|uri| addresses::origin(uri)));
        match (service.authorize_user(core.read(), user.account()).await, url) {
            (Ok(_), Some(url)) => links.push(ServiceLink { name: service.settings.name, url }),
            (Err(fault @ Error::Fault(_)), _) => return Err(fault),
            _ => {}
        }
    }
    Ok(links)
}

#[use_case]
pub async fn add(
    core: &Core,
    admin: &OrgAdmin<'_>,
    slug: &str,
    settings: ServiceSettings,
) -> Result<ServiceWithSecret> {
    let event = admin.event(Action::AddService);
    let mut tx = core.begin_policy_change(&admin.actor()).await?;
    let (added, event) =
        create(core, &mut tx, (admin.org(), slug), settings, admin.account().role == Role::Owner, event).await?;
    tx.commit(event).await.map(|()| added)
}

pub async fn create(
    core: &Core,
    tx: &mut Tx,
    (org, slug): (&str, &str),
    settings: ServiceSettings,
    is_by_owner: bool,
    event: Event,
) -> Result<(ServiceWithSecret, Event)> {
    let slug = SiteId::parse(slug).map_err(|_| rules::Invalid::Slug).in_field("slug")?;
    let organization = store::orgs::by_slug(tx.read(), org).await?.ok_or(Refusal::NoSuchOrganization)?;
    if store::services::by_slug(tx.read(), org, slug.as_str()).await?.is_some() {
        return Err(Refusal::ServiceTaken.into());
    }
    let added = Service {
        client_id: uuid::Uuid::new_v4().simple().to_string().into(),
        org: organization.slug,
        slug: slug.as_str().to_owned(),
        created_at: tx.now,
        settings: settings.checked(&core.settings.public_url)?,
        secret_id: None,
        secret_hash: None,
        logout_by_owner: is_by_owner,
        is_org_active: organization.status == Status::Active,
        allows_private: organization.allow_private_addresses,
    }
    .with_new_secret();
    check(tx, &added.service).await?;
    store::services::insert(tx, &added.service).await?;
    let event = event.target(&added.service.client_id).org(org).detail(slug.as_str());
    Ok((added, event))
}

#[use_case]
pub async fn list(core: &Core, admin: &OrgAdmin<'_>, query: &ListQuery) -> Result<Page<Service>> {
    Ok(query.page(
        store::services::list(core.store.read_for(&admin.account().id, query), admin.org(), query).await?,
        |service| &service.slug,
    ))
}

#[use_case]
pub async fn get(core: &Core, admin: &OrgAdmin<'_>, slug: &str) -> Result<Service> {
    Ok(store::services::by_slug(core.read(), admin.org(), slug).await?.ok_or(Refusal::NoSuchService)?)
}

/// `changes` holds some fields of [`ServiceSettings`]. The others stay as they are.
#[use_case]
pub async fn change(
    core: &Core,
    admin: &OrgAdmin<'_>,
    slug: &str,
    changes: serde_json::Map<String, serde_json::Value>,
) -> Result<Service> {
    let event = admin.event(Action::ChangeService);
    let (mut tx, before) = lock_service(core, admin, slug).await?;
    let (after, event) = update(core, &mut tx, &before, changes, admin.account().role == Role::Owner, event).await?;
    tx.commit_if_any(event).await.map(|()| after)
}

/// Call it in a change of policy.
pub async fn update(
    core: &Core,
    tx: &mut Tx,
    before: &Service,
    changes: serde_json::Map<String, serde_json::Value>,
    is_by_owner: bool,
    event: Event,
) -> Result<(Service, Option<Event>)> {
    let mut after =
        Service { settings: before.settings.with(changes)?.checked(&core.settings.public_url)?, ..before.clone() };
    if after.settings == before.settings {
        return Ok((after, None));
    }
    if after.settings.public != before.settings.public {
        return Err(Refusal::malformed(base::messages::service_type_fixed("public")).into());
    }
    if after.settings.backchannel_logout_uri != before.settings.backchannel_logout_uri {
        after.logout_by_owner = is_by_owner;
    }
    check(tx, &after).await?;
    store::services::update(tx, before, &after).await?;
    let event = event.target(&after.client_id).org(&after.org).detail(serde_json::to_string(&after.settings)?);
    Ok((after, Some(event)))
}

/// The old secret, and the client-credentials tokens that it got, stop at once. Users stay signed in.
#[use_case]
pub async fn replace_client_secret(core: &Core, admin: &OrgAdmin<'_>, slug: &str) -> Result<ServiceWithSecret> {
    let event = admin.event(Action::ReplaceClientSecret);
    let (mut tx, service) = lock_service(core, admin, slug).await?;
    if service.settings.public {
        return Err(Refusal::PublicClient.into());
    }
    let renewed = cascade::replace_secret(&mut tx, service).await?;
    tx.commit(event.target(&renewed.service.client_id).org(admin.org()).detail(slug)).await?;
    Ok(renewed)
}

#[use_case]
pub async fn delete(core: &Core, admin: &OrgAdmin<'_>, slug: &str) -> Result<()> {
    let event = admin.event(Action::DeleteService);
    let (mut tx, service) = lock_service(core, admin, slug).await?;
    cascade::delete_service(&mut tx, &service).await?;
    tx.commit(event.target(&service.client_id).org(admin.org()).detail(slug)).await
}

async fn lock_service(core: &Core, admin: &OrgAdmin<'_>, slug: &str) -> Result<(Tx, Service)> {
    let mut tx = core.begin_policy_change(&admin.actor()).await?;
    let service = store::services::by_slug(tx.read(), admin.org(), slug).await?.ok_or(Refusal::NoSuchService)?;
    Ok((tx, service))
}

/// Whether a script at this origin belongs to a service.
#[use_case]
pub async fn is_service_origin(core: &Core, origin: &str) -> Result<bool> {
    Ok(!store::services::at_origin(core.read(), origin).await?.is_empty())
}

async fn check(tx: &mut Tx, service: &Service) -> Result<()> {
    if let Some(url) = service.settings.logout_url()? {
        service.logout_reach().check(&url)?;
    }
    for site_ids in [&service.settings.sites, &service.settings.agent_sites] {
        store::sites::check_all_of(tx, &service.org, site_ids).await?;
    }
    Ok(())
}
