//! Signing in with GitHub, Google, Microsoft or any OpenID provider: the instance's, or an organization's own.

mod accounts;
mod config;
mod flow;
mod github;
mod oidc;
mod upstream;

use base::{InField, Refusal, Result, new_id, outbound::Reach, secrets::Hash};
use identity::{
    Core,
    access::{OrgAdmin, Owner, User},
};
use macros::use_case;
use rules::{names::SiteId, roles::Role};
use serde::Serialize;
pub use store::providers::{Kind, LinkedAccount};
use store::{
    Tx,
    audit::{Action, Event},
    cascade,
    providers::{MAX_PER_ORG, ProviderRow, ProviderSettings},
};

pub use accounts::{linked_accounts, unlink_account};
pub use config::{Intent, ProviderConfig};
pub use flow::{
    Arrived, AuthorizationRedirect, WayBack, admin_destination, begin_admin_sign_in, begin_linking, begin_sign_in,
    destination, finish_sign_in, way_back,
};

/// Other routes under `/auth/`.
const RESERVED_NAMES: [&str; 8] = ["admin", "device", "orgs", "passkeys", "sessions", "setup", "token", "verify-email"];

pub(super) struct Provider {
    pub(super) id: String,
    /// `None` for the instance's own.
    pub(super) org: Option<String>,
    pub(super) name: String,
    pub(super) settings: ProviderSettings,
    reach: Reach,
    /// Differs after each save.
    version: String,
}

impl Provider {
    /// An organization's has one of its own. If it shared the instance's, its admin could have
    /// a code from the instance's provider delivered to their own token endpoint (RFC 9700, section 4.4).
    fn callback_path(&self, is_for_admins: bool) -> String {
        match &self.org {
            Some(org) => format!("/auth/orgs/{org}/{}/callback", self.name),
            None if is_for_admins => format!("/auth/admin/{}/callback", self.name),
            None => format!("/auth/{}/callback", self.name),
        }
    }

    /// What a provider has said counts only if it has not been removed or changed while it was asked.
    async fn check_unchanged(&self, tx: &mut Tx) -> Result<()> {
        let sealed = store::providers::by_id(tx.read(), &self.id)
            .await?
            .map(|row| row.sealed_config)
            .ok_or(Refusal::NoSuchProvider)?;
        if version(&sealed) == self.version { Ok(()) } else { Err(Refusal::BadProviderState.into()) }
    }
}

/// A provider, without its secret.
#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
pub struct ProviderSummary {
    pub name: String,
    /// Null for the instance's own.
    pub org: Option<String>,
    pub kind: Kind,
    pub label: String,
    pub client_id: String,
    pub issuer: String,
    pub api_url: Option<String>,
    pub trust_email: bool,
    /// What to register at the provider.
    pub redirect_uri: String,
}

fn version(sealed_config: &str) -> String {
    Hash::of(sealed_config).to_hex()
}

/// Sets or removes one of the instance's own, and gives them all.
#[use_case]
pub async fn set(
    core: &Core,
    owner: &Owner<'_>,
    name: &str,
    config: Option<ProviderConfig>,
) -> Result<Vec<ProviderSummary>> {
    let mut tx = core.begin_policy_change(&owner.actor()).await?;
    let event = save(core, &mut tx, owner, None, name, config, Reach::Anywhere).await?;
    tx.commit(event).await?;
    offered(core, None).await
}

/// Call it in a change of policy.
///
/// Removing one, or giving it another issuer, ends its sessions.
pub async fn save(
    core: &Core,
    tx: &mut Tx,
    by: &User,
    org: Option<&str>,
    name: &str,
    config: Option<ProviderConfig>,
    reach: Reach,
) -> Result<Event> {
    let name = SiteId::parse(name).map_err(|_| rules::Invalid::Slug).in_field("name")?;
    let (name, scope) = (name.as_str(), org.unwrap_or_default());
    if RESERVED_NAMES.contains(&name) {
        return Err(Refusal::malformed(base::messages::provider_name_reserved(name)).into());
    }
    let mut others = store::providers::offered(tx.read(), scope).await?;
    others.retain(|row| row.org == scope);
    let known = others.extract_if(.., |row| row.name == name).next();
    let detail = if let Some(config) = config {
        let stored = known.as_ref().map(|row| row.settings(&core.key)).transpose()?;
        let (config, has_unseen_address) = config.applied_to(stored.as_ref())?;
        if known.is_none() && others.len() as u64 >= MAX_PER_ORG {
            return Err(Refusal::malformed(base::messages::too_many_providers()).into());
        }
        let is_entered_by_owner = by.account().role == Role::Owner
            && (!has_unseen_address || stored.as_ref().is_some_and(|stored| stored.is_entered_by_owner));
        let settings = config.checked(name, &core.settings.public_url, reach, is_entered_by_owner)?;
        let id = known.map_or_else(new_id, |row| row.id);
        store::providers::save(tx, &core.key, (&id, scope, name), stored.as_ref(), &settings, by.id()).await?;
        settings.issuer
    } else {
        cascade::delete_provider(tx, &known.ok_or(Refusal::NoSuchProvider)?.id).await?;
        "removed".to_owned()
    };
    let event = by.event(Action::ChangeProvider).target(name).detail(detail);
    Ok(org.map_or(event.clone(), |org| event.org(org)))
}

#[use_case]
pub async fn of_organization(core: &Core, admin: &OrgAdmin<'_>) -> Result<Vec<ProviderSummary>> {
    Ok(offered(core, Some(admin.org())).await?.into_iter().filter(|provider| provider.org.is_some()).collect())
}

/// The instance's, and the organization's own, which take the place of any with the same name.
#[use_case]
pub async fn offered(core: &Core, org: Option<&str>) -> Result<Vec<ProviderSummary>> {
    let summary = |provider: Provider| ProviderSummary {
        redirect_uri: core.settings.public_url.join(&provider.callback_path(false)),
        name: provider.name,
        org: provider.org,
        kind: provider.settings.kind,
        label: provider.settings.label,
        client_id: provider.settings.client_id,
        issuer: provider.settings.issuer,
        api_url: provider.settings.api_url,
        trust_email: provider.settings.trust_email,
    };
    Ok(providers_for(core, org).await?.into_iter().map(summary).collect())
}

/// Those that this user could link.
#[use_case]
pub async fn linkable(core: &Core, user: &User) -> Result<Vec<ProviderSummary>> {
    offered(core, user.account().sole_org.as_deref()).await
}

async fn providers_for(core: &Core, org: Option<&str>) -> Result<Vec<Provider>> {
    let rows = store::providers::offered(core.read(), org.unwrap_or_default()).await?;
    let mut providers = rows.into_iter().map(|row| open_provider(core, row)).collect::<Result<Vec<_>>>()?;
    providers.dedup_by(|later, first| later.name == first.name);
    Ok(providers)
}

async fn provider_named(core: &Core, name: &str, org: Option<&str>) -> Result<Provider> {
    Ok(providers_for(core, org)
        .await?
        .into_iter()
        .find(|provider| provider.name == name)
        .ok_or(Refusal::NoSuchProvider)?)
}

async fn find(core: &Core, id: &str) -> Result<Provider> {
    open_provider(core, store::providers::by_id(core.read(), id).await?.ok_or(Refusal::NoSuchProvider)?)
}

fn open_provider(core: &Core, row: ProviderRow) -> Result<Provider> {
    let (settings, version) = (row.settings(&core.key)?, version(&row.sealed_config));
    let reach = Reach::new(settings.is_entered_by_owner || row.allows_private);
    Ok(Provider {
        id: row.id,
        org: Some(row.org).filter(|org| !org.is_empty()),
        name: row.name,
        settings,
        reach,
        version,
    })
}
