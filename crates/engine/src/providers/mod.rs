//! Signing in with GitHub, Google, Microsoft or any OpenID provider: the instance's, or an organization's own.

mod accounts;
mod config;
mod flow;
mod github;
mod links;
mod oidc;
mod removal;
mod sessions;
mod upstream;

use config::Settings;
pub use config::{Intent, Kind, ProviderConfig};
pub use flow::{Arrived, Departure, WayBack};
pub use links::LinkedAccount;
pub(crate) use links::unlink_all;
pub(crate) use removal::{delete_next_rows, remove_all_of};
use rules::{names::SiteId, roles::Role};
use serde::Serialize;
pub(crate) use sessions::{inherit_provider, note_session};

use crate::{
    Engine, Refusal, Result,
    access::{Admin, Owner, User},
    audit::Action,
    db::{Statement, Writer, sql},
    error::InField,
    new_id,
    outbound::Reach,
    secrets::Hash,
};

/// Other routes under `/auth/`.
const RESERVED_NAMES: [&str; 8] = ["admin", "device", "orgs", "passkeys", "sessions", "setup", "token", "verify-email"];
const MOST_PER_ORG: u64 = 20;

macro_rules! select_providers {
    ($rest:literal) => {
        sql(concat!(
            "SELECT p.id, p.org, p.name, p.sealed_config, COALESCE(o.allow_private_addresses, 0)
             FROM providers p LEFT JOIN organizations o ON o.slug = p.org WHERE p.is_deleted = 0 AND ",
            $rest
        ))
    };
}

pub(crate) struct Provider {
    id: String,
    /// `None` for the instance's own.
    org: Option<String>,
    name: String,
    settings: Settings,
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
    async fn check_unchanged(&self, tx: &mut Writer) -> Result<()> {
        let select = sql("SELECT sealed_config FROM providers WHERE id = $1 AND is_deleted = 0").bind(&self.id);
        let sealed: String = select.value(tx.read()).await?.ok_or(Refusal::NoSuchProvider)?;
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

fn place(id: &str) -> String {
    format!("providers/{id}")
}

fn version(sealed_config: &str) -> String {
    Hash::of(sealed_config).to_hex()
}

impl Engine {
    /// Sets or removes one of the instance's own, and gives them all.
    pub async fn set_provider(
        &self,
        owner: &Owner<'_>,
        name: &str,
        config: Option<ProviderConfig>,
    ) -> Result<Vec<ProviderSummary>> {
        let mut tx = self.change_policy(&owner.authority()).await?;
        self.store_provider(&mut tx, owner, None, name, config, Reach::Anywhere).await?;
        self.commit_policy(tx).await?;
        self.offered_providers(None).await
    }

    /// Call it in a change of policy, and end that with [`Engine::commit_policy`].
    ///
    /// Removing one, or giving it another issuer, ends its sessions.
    pub(crate) async fn store_provider(
        &self,
        tx: &mut Writer,
        by: &User,
        org: Option<&str>,
        name: &str,
        config: Option<ProviderConfig>,
        reach: Reach,
    ) -> Result<()> {
        let name = SiteId::parse(name).map_err(|_| rules::Invalid::Slug).in_field("name")?;
        let (name, scope) = (name.as_str(), org.unwrap_or_default());
        if RESERVED_NAMES.contains(&name) {
            return Err(
                Refusal::malformed(format!("A provider cannot be named {name}, which is another route.")).into()
            );
        }
        tx.lock("providers").await?;
        let select = sql("SELECT id, sealed_config FROM providers WHERE org = $1 AND name = $2");
        let known: Option<(String, String)> = select.bind(scope).bind(name).optional(tx.read()).await?;
        let detail = if let Some(config) = config {
            let stored: Option<Settings> =
                known.as_ref().map(|(id, sealed)| self.key.unseal(&place(id), sealed)).transpose()?;
            let (config, has_unseen_address) = config.applied_to(stored.as_ref())?;
            if known.is_none()
                && sql("SELECT COUNT(*) FROM providers WHERE org = $1 AND is_deleted = 0")
                    .bind(scope)
                    .count(tx.read())
                    .await?
                    >= MOST_PER_ORG
            {
                return Err(Refusal::malformed("There can be at most 20 providers.").into());
            }
            let is_entered_by_owner = by.account.role == Role::Owner
                && (!has_unseen_address || stored.as_ref().is_some_and(|stored| stored.is_entered_by_owner));
            let settings = config.checked(name, &self.settings.public_url, reach, is_entered_by_owner)?;
            let id = known.map_or_else(new_id, |(id, _)| id);
            if let Some(former) = stored {
                let has_moved = former.issuer != settings.issuer;
                if settings.kind == Kind::Microsoft && (has_moved || former.client_id != settings.client_id) {
                    links::note_former(tx, &id, &former).await?;
                }
                if has_moved {
                    // Not the caller's own, or they could not undo a slip.
                    sessions::end_all(tx, &id, Some(&by.id)).await?;
                }
            }
            let save = sql("INSERT INTO providers (id, org, name, sealed_config) VALUES ($1, $2, $3, $4)
                            ON CONFLICT (id) DO UPDATE SET sealed_config = $4");
            save.bind(&id).bind(scope).bind(name).bind(&self.key.seal(&place(&id), &settings)?).execute(tx).await?;
            settings.issuer
        } else {
            removal::remove(tx, &known.ok_or(Refusal::NoSuchProvider)?.0).await?;
            "removed".to_owned()
        };
        let entry = Action::ChangeProvider.by(by).target(name).detail(detail);
        tx.audit(&org.map_or(entry.clone(), |org| entry.org(org))).await
    }

    pub async fn organizations_providers(&self, admin: &Admin<'_>, org: &str) -> Result<Vec<ProviderSummary>> {
        self.check_admin_of(admin, org, &Action::UseAdminArea.by(admin)).await?;
        Ok(self.offered_providers(Some(org)).await?.into_iter().filter(|provider| provider.org.is_some()).collect())
    }

    /// The instance's, and the organization's own, which take the place of any with the same name.
    pub async fn offered_providers(&self, org: Option<&str>) -> Result<Vec<ProviderSummary>> {
        let summary = |provider: Provider| ProviderSummary {
            redirect_uri: self.settings.public_url.join(&provider.callback_path(false)),
            name: provider.name,
            org: provider.org,
            kind: provider.settings.kind,
            label: provider.settings.label,
            client_id: provider.settings.client_id,
            issuer: provider.settings.issuer,
            api_url: provider.settings.api_url,
            trust_email: provider.settings.trust_email,
        };
        Ok(self.providers_for(org).await?.into_iter().map(summary).collect())
    }

    /// Those that this user could link.
    pub async fn linkable_providers(&self, user: &User) -> Result<Vec<ProviderSummary>> {
        self.offered_providers(user.account.sole_org.as_deref()).await
    }

    async fn providers_for(&self, org: Option<&str>) -> Result<Vec<Provider>> {
        let select = select_providers!("p.org IN ('', $1) ORDER BY p.name, p.org DESC").bind(org.unwrap_or_default());
        let mut providers = self.load_providers(select).await?;
        providers.dedup_by(|later, first| later.name == first.name);
        Ok(providers)
    }

    async fn provider_named(&self, name: &str, org: Option<&str>) -> Result<Provider> {
        Ok(self
            .providers_for(org)
            .await?
            .into_iter()
            .find(|provider| provider.name == name)
            .ok_or(Refusal::NoSuchProvider)?)
    }

    async fn provider(&self, id: &str) -> Result<Provider> {
        Ok(self.load_providers(select_providers!("p.id = $1").bind(id)).await?.pop().ok_or(Refusal::NoSuchProvider)?)
    }

    async fn load_providers(&self, select: Statement) -> Result<Vec<Provider>> {
        let open = |(id, org, name, sealed, allows_private): (String, String, String, String, i64)| {
            let settings: Settings = self.key.unseal(&place(&id), &sealed)?;
            let reach = Reach::new(settings.is_entered_by_owner || allows_private == 1);
            Ok(Provider {
                id,
                org: Some(org).filter(|org| !org.is_empty()),
                name,
                settings,
                reach,
                version: version(&sealed),
            })
        };
        select.all(self.read()).await?.into_iter().map(open).collect()
    }
}
