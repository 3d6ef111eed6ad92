//! Applications that sign users in through Doorward: OAuth clients, proxied hosts, or both.

pub(crate) mod addresses;
mod admission;
pub(crate) mod queries;
mod settings;

pub use admission::ServiceLink;
pub(crate) use admission::Standing;
use rules::{names::SiteId, roles::Role};
use serde::Serialize;
pub use settings::{GrantType, OpenTo, RemoteUser, ServiceSettings};

use crate::{
    Engine, Refusal, Result,
    access::Admin,
    audit::{Action, Entry},
    checks::Cacheable,
    clock::Timestamp,
    db::Writer,
    error::InField,
    grants::{self, Which},
    jobs::{BATCH, Job, Progress},
    new_id, oauth, orgs,
    outbound::Reach,
    paging::{ListQuery, Page},
    revocations,
    secrets::Secret,
    sites::{self, Site},
};

#[derive(Clone, Serialize, utoipa::ToSchema)]
pub struct Service {
    pub client_id: String,
    pub org: String,
    pub slug: String,
    pub created_at: Timestamp,
    #[serde(flatten)]
    pub settings: ServiceSettings,
    #[serde(skip)]
    pub(crate) secret_id: Option<String>,
    #[serde(skip)]
    pub(crate) secret_hash: Option<String>,
    #[serde(skip)]
    logout_by_owner: bool,
    #[serde(skip)]
    is_org_active: bool,
    #[serde(skip)]
    allows_private: bool,
}

#[derive(Serialize, utoipa::ToSchema)]
pub struct ServiceWithSecret {
    #[serde(flatten)]
    pub service: Service,
    /// Shown this once. Null for a public client.
    pub client_secret: Option<String>,
}

impl Service {
    pub(crate) fn check_active(&self) -> Result<(), Refusal> {
        if self.is_org_active { Ok(()) } else { Err(Refusal::OrganizationSuspended) }
    }

    pub(crate) fn check_may_use(&self, grant_type: GrantType) -> Result<(), Refusal> {
        self.check_active()?;
        if self.settings.grant_types.contains(&grant_type) { Ok(()) } else { Err(Refusal::GrantTypeNotAllowed) }
    }

    pub(crate) fn redirects_to(&self, uri: &str) -> bool {
        self.settings.redirect_uris.iter().any(|registered| addresses::matches(registered, uri))
    }

    pub(crate) fn state_plan(&self, claims: &mut serde_json::Value) {
        claims["plan"] = self.settings.plan.clone().into();
        claims["features"] = Some(self.settings.features.clone()).filter(|features| !features.is_empty()).into();
    }

    fn logout_reach(&self) -> Reach {
        Reach::new(self.logout_by_owner || self.allows_private)
    }

    fn with_new_secret(mut self) -> ServiceWithSecret {
        let secret = (!self.settings.public).then(|| Secret::alphanumeric("doorward_client_"));
        self.secret_id = secret.as_ref().map(|_| new_id());
        self.secret_hash = secret.as_ref().map(|secret| secret.hash().to_hex());
        ServiceWithSecret { service: self, client_secret: secret.map(|secret| secret.expose().to_owned()) }
    }
}

impl Cacheable for Service {
    fn sids(&self) -> impl Iterator<Item = &String> {
        self.secret_id.iter().chain([&self.client_id])
    }

    /// Lifting a suspension revokes nothing, so a suspended one is not kept.
    fn expires_at(&self) -> Option<Timestamp> {
        (!self.is_org_active).then_some(self.created_at)
    }
}

impl Engine {
    pub async fn add_service(
        &self,
        admin: &Admin<'_>,
        org: &str,
        slug: &str,
        settings: ServiceSettings,
    ) -> Result<ServiceWithSecret> {
        let entry = Action::AddService.by(admin);
        self.check_admin_of(admin, org, &entry).await?;
        let mut tx = self.change_policy(&admin.authority_over(org)).await?;
        let added =
            self.store_new_service(&mut tx, (org, slug), settings, admin.account.role == Role::Owner, entry).await?;
        tx.commit().await.map(|()| added)
    }

    pub(crate) async fn store_new_service(
        &self,
        tx: &mut Writer,
        (org, slug): (&str, &str),
        settings: ServiceSettings,
        is_by_owner: bool,
        entry: Entry,
    ) -> Result<ServiceWithSecret> {
        let slug = SiteId::parse(slug).map_err(|_| rules::Invalid::Slug).in_field("slug")?;
        let organization = orgs::queries::by_slug(tx.read(), org).await?.ok_or(Refusal::NoSuchOrganization)?;
        if queries::by_slug(tx.read(), org, slug.as_str()).await?.is_some() {
            return Err(Refusal::ServiceTaken.into());
        }
        let added = Service {
            client_id: uuid::Uuid::new_v4().simple().to_string(),
            org: organization.slug,
            slug: slug.as_str().to_owned(),
            created_at: tx.now,
            settings: settings.checked(&self.settings.public_url)?,
            secret_id: None,
            secret_hash: None,
            logout_by_owner: is_by_owner,
            is_org_active: organization.status == orgs::Status::Active,
            allows_private: organization.allow_private_addresses,
        }
        .with_new_secret();
        save(tx, &added.service).await?;
        tx.audit(&entry.target(&added.service.client_id).org(org).detail(slug.as_str())).await?;
        Ok(added)
    }

    pub async fn services(&self, admin: &Admin<'_>, org: &str, query: &ListQuery) -> Result<Page<Service>> {
        self.check_admin_of(admin, org, &Action::UseAdminArea.by(admin)).await?;
        Ok(query
            .page(queries::list(self.read_for(&admin.account.id, query), org, query).await?, |service| &service.slug))
    }

    pub async fn service(&self, admin: &Admin<'_>, org: &str, slug: &str) -> Result<Service> {
        self.check_admin_of(admin, org, &Action::UseAdminArea.by(admin)).await?;
        Ok(queries::by_slug(self.read(), org, slug).await?.ok_or(Refusal::NoSuchService)?)
    }

    /// `changes` holds some fields of [`ServiceSettings`]. The others stay as they are.
    pub async fn change_service(
        &self,
        admin: &Admin<'_>,
        org: &str,
        slug: &str,
        changes: serde_json::Map<String, serde_json::Value>,
    ) -> Result<Service> {
        let entry = Action::ChangeService.by(admin);
        let (mut tx, before) = self.lock_service(admin, org, slug, &entry).await?;
        let after = self.update_service(&mut tx, &before, changes, admin.account.role == Role::Owner, entry).await?;
        self.commit_policy(tx).await.map(|()| after)
    }

    /// Call it in a change of policy.
    pub(crate) async fn update_service(
        &self,
        tx: &mut Writer,
        before: &Service,
        changes: serde_json::Map<String, serde_json::Value>,
        is_by_owner: bool,
        entry: Entry,
    ) -> Result<Service> {
        let mut after =
            Service { settings: before.settings.with(changes)?.checked(&self.settings.public_url)?, ..before.clone() };
        if after.settings == before.settings {
            return Ok(after);
        }
        if after.settings.public != before.settings.public {
            return Err(Refusal::malformed("`public` cannot be changed. Add another service.").into());
        }
        if after.settings.backchannel_logout_uri != before.settings.backchannel_logout_uri {
            after.logout_by_owner = is_by_owner;
        }
        save(tx, &after).await?;
        if after.settings.terms() == before.settings.terms() {
            revocations::forget(tx, &after.client_id);
        } else {
            revocations::narrow_service(tx, &after).await?;
        }
        tx.audit(&entry.target(&after.client_id).org(&after.org).detail(serde_json::to_string(&after.settings)?))
            .await?;
        Ok(after)
    }

    /// The old secret, and the client-credentials tokens that it got, stop at once. Users stay signed in.
    pub async fn replace_client_secret(&self, admin: &Admin<'_>, org: &str, slug: &str) -> Result<ServiceWithSecret> {
        let entry = Action::ReplaceClientSecret.by(admin);
        let (mut tx, service) = self.lock_service(admin, org, slug, &entry).await?;
        if service.settings.public {
            return Err(Refusal::PublicClient.into());
        }
        revoke_secret(&mut tx, &service).await?;
        let renewed = service.with_new_secret();
        queries::save(&mut tx, &renewed.service).await?;
        tx.commit_as(entry.target(&renewed.service.client_id).org(org).detail(slug)).await?;
        Ok(renewed)
    }

    pub async fn delete_service(&self, admin: &Admin<'_>, org: &str, slug: &str) -> Result<()> {
        let entry = Action::DeleteService.by(admin);
        let (mut tx, service) = self.lock_service(admin, org, slug, &entry).await?;
        remove(&mut tx, &service).await?;
        tx.audit(&entry.target(&service.client_id).org(org).detail(slug)).await?;
        self.commit_policy(tx).await
    }

    async fn lock_service(&self, admin: &Admin<'_>, org: &str, slug: &str, entry: &Entry) -> Result<(Writer, Service)> {
        self.check_admin_of(admin, org, entry).await?;
        let mut tx = self.change_policy(&admin.authority_over(org)).await?;
        let service = queries::by_slug(tx.read(), org, slug).await?.ok_or(Refusal::NoSuchService)?;
        Ok((tx, service))
    }

    /// Whether a script at this origin belongs to a service.
    pub async fn is_service_origin(&self, origin: &str) -> Result<bool> {
        Ok(!queries::at_origin(self.read(), origin).await?.is_empty())
    }
}

async fn save(tx: &mut Writer, service: &Service) -> Result<()> {
    if let Some(url) = service.settings.logout_url()? {
        service.logout_reach().check(&url)?;
    }
    for site_ids in [&service.settings.sites, &service.settings.agent_sites] {
        sites::check_all_of(tx, &service.org, site_ids).await?;
    }
    queries::save(tx, service).await?;
    queries::save_addresses(tx, service).await
}

async fn revoke_secret(tx: &mut Writer, service: &Service) -> Result<()> {
    let (secret, now) = (revocations::secret_of(tx, &service.client_id).await?, tx.now);
    tx.revoke(secret.map(|secret| secret.revoked(now, oauth::CLIENT_TOKEN_LIFETIME)));
    Ok(())
}

/// It is gone at once, and its grants follow in batches.
pub(crate) async fn remove(tx: &mut Writer, service: &Service) -> Result<()> {
    revoke_secret(tx, service).await?;
    revocations::forget(tx, &service.client_id);
    queries::mark_deleted(tx, &service.client_id).await?;
    Job::DeleteService { client_id: service.client_id.clone() }.start(tx).await
}

pub(crate) async fn delete_next_rows(tx: &mut Writer, client_id: &str) -> Result<Progress> {
    let ids = grants::queries::ids_at(tx.read(), client_id, "", BATCH).await?;
    grants::end(tx, Which::Among(&ids)).await?;
    if queries::delete_consents(tx, client_id, BATCH).await? == BATCH as u64 || ids.len() == BATCH {
        return Ok(Progress::MoreLeft);
    }
    queries::delete(tx, client_id).await.map(|()| Progress::Done)
}

/// Takes a deleted site off its organization's services, without opening any to more people.
pub(crate) async fn forget_site(tx: &mut Writer, site: &Site) -> Result<()> {
    for mut service in queries::all_of(tx.read(), &site.org).await? {
        let settings = &mut service.settings;
        let was_chosen = settings.sites.contains(&site.id);
        if !was_chosen && !settings.agent_sites.contains(&site.id) {
            continue;
        }
        settings.sites.retain(|id| *id != site.id);
        settings.agent_sites.retain(|id| *id != site.id);
        if was_chosen && settings.sites.is_empty() && !settings.roles.contains(&Role::Admin) {
            settings.roles.push(Role::Admin);
        }
        queries::save(tx, &service).await?;
        if was_chosen {
            revocations::narrow_service(tx, &service).await?;
        } else {
            revocations::forget(tx, &service.client_id);
        }
    }
    Ok(())
}
