//! Sites: the places that machines belong to.

mod choosing;
pub(crate) mod queries;

use crate::given;
use crate::{agents, audit::Entry, revocations};
use rules::names::{self, SiteId};
use serde::Serialize;

use crate::{
    Engine, Refusal, Result,
    access::{Admin, User},
    audit::Action,
    clock::Timestamp,
    db::Writer,
    error::InField,
    paging::{ListQuery, Page},
};

/// The organization that always exists.
pub const DEFAULT_ORG: &str = "default";
const SITES_PER_STATEMENT: usize = 400;
const LONGEST_TOKEN_LIFETIME: std::time::Duration = crate::clock::days(36_500);

#[derive(Debug, Clone, PartialEq, Serialize, sqlx::FromRow, utoipa::ToSchema)]
pub struct Site {
    pub id: String,
    pub name: String,
    pub org: String,
    pub created_at: Timestamp,
    /// Whether machines must prove a key, with their access tokens too.
    #[sqlx(try_from = "i64")]
    pub require_key_binding: bool,
    /// Seconds until a new refresh token expires. Null for never.
    pub token_lifetime: Option<i64>,
}

/// What is left out stays as it is.
#[derive(Default, serde::Deserialize, utoipa::ToSchema)]
pub struct SiteChange {
    pub name: Option<String>,
    pub require_key_binding: Option<bool>,
    /// Seconds until a new refresh token expires, or null for never.
    #[serde(default, deserialize_with = "given")]
    #[schema(value_type = Option<i64>)]
    pub token_lifetime: Option<Option<i64>>,
}

pub struct NewSite<'a> {
    /// Follows from the name when it is left out.
    pub id: Option<&'a str>,
    pub name: &'a str,
    pub org: Option<&'a str>,
}

impl NewSite<'_> {
    fn org(&self) -> &str {
        names::non_blank(self.org).unwrap_or(DEFAULT_ORG)
    }
}

impl SiteChange {
    pub(crate) fn applied_to(self, site: &Site) -> Result<Site> {
        if let Some(Some(seconds)) = self.token_lifetime {
            rules::limits::within("`token_lifetime`", seconds, LONGEST_TOKEN_LIFETIME.as_secs())
                .in_field("token_lifetime")?;
        }
        Ok(Site {
            name: names::label("A name", self.name.as_ref().unwrap_or(&site.name)).in_field("name")?.to_owned(),
            require_key_binding: self.require_key_binding.unwrap_or(site.require_key_binding),
            token_lifetime: self.token_lifetime.unwrap_or(site.token_lifetime),
            ..site.clone()
        })
    }
}

impl Engine {
    pub async fn add_site(&self, admin: &Admin<'_>, new: NewSite<'_>) -> Result<Site> {
        let entry = Action::AddSite.by(admin);
        self.check_admin_of(admin, new.org(), &entry).await?;
        let mut tx = self.write_as(&admin.authority_over(new.org())).await?;
        crate::orgs::queries::by_slug(tx.read(), new.org()).await?.ok_or(Refusal::NoSuchOrganization)?;
        let site = add(&mut tx, &new, entry).await?;
        tx.commit().await.map(|()| site)
    }

    pub async fn change_site(&self, admin: &Admin<'_>, id: &str, change: SiteChange) -> Result<Site> {
        let entry = Action::ChangeSite.by(admin);
        let (mut tx, before) = self.lock_administered_site(admin, id, &entry).await?;
        let after = change.applied_to(&before)?;
        update(&mut tx, &before, &after, entry).await?;
        self.commit_policy(tx).await.map(|()| after)
    }

    /// Revokes its tokens, and counts them.
    pub async fn delete_site(&self, admin: &Admin<'_>, id: &str) -> Result<usize> {
        let entry = Action::DeleteSite.by(admin);
        let (mut tx, site) = self.lock_administered_site(admin, id, &entry).await?;
        let count = delete(&mut tx, &site, entry).await?;
        self.commit_policy(tx).await.map(|()| count)
    }

    pub async fn administered_site(&self, admin: &Admin<'_>, id: &str) -> Result<Site> {
        self.check_admin_of_site(admin, id, &Action::UseAdminArea.by(admin)).await
    }

    async fn check_admin_of_site(&self, admin: &Admin<'_>, id: &str, entry: &Entry) -> Result<Site> {
        let site = queries::by_id(self.read(), id).await?.ok_or(Refusal::NoSuchSite)?;
        self.check_admin_of(admin, &site.org, entry).await?;
        Ok(site)
    }

    async fn lock_administered_site(&self, admin: &Admin<'_>, id: &str, entry: &Entry) -> Result<(Writer, Site)> {
        let org = self.check_admin_of_site(admin, id, entry).await?.org;
        let mut tx = self.change_policy(&admin.authority_over(&org)).await?;
        let site = queries::by_id(tx.read(), id).await?.filter(|site| site.org == org).ok_or(Refusal::NoSuchSite)?;
        Ok((tx, site))
    }

    /// One of [`Self::sites`].
    pub async fn own_site(&self, user: &User, id: &str) -> Result<Site> {
        self.site_of(user, id, &Action::UseSite.by(user)).await
    }

    /// Only an owner learns that a site does not exist.
    pub(crate) async fn site_of(&self, user: &User, id: &str, entry: &Entry) -> Result<Site> {
        match queries::one_of_user(self.read(), &user.account.id, id).await? {
            Some(site) => Ok(site),
            None if user.account.role == rules::roles::Role::Owner => Err(Refusal::NoSuchSite.into()),
            None => Err(self.refuse(entry, Refusal::NotTheirSite).await),
        }
    }

    /// The sites on which this user may see and pair machines.
    pub async fn sites(&self, user: &User, query: &ListQuery) -> Result<Page<Site>> {
        let rows = queries::of_user(self.read_for(&user.account.id, query), &user.account.id, query).await?;
        Ok(query.page(rows, |site| &site.id))
    }
}

pub(crate) async fn add(tx: &mut Writer, new: &NewSite<'_>, entry: Entry) -> Result<Site> {
    let name = names::label("A name", new.name).in_field("name")?;
    let id = match names::non_blank(new.id) {
        Some(id) => SiteId::parse(id),
        None => SiteId::from_name(name).ok_or(rules::Invalid::SiteId),
    };
    let site = Site {
        id: id.in_field("id")?.as_str().to_owned(),
        name: name.to_owned(),
        org: new.org().to_owned(),
        created_at: tx.now,
        require_key_binding: false,
        token_lifetime: None,
    };
    if !queries::insert(tx, &site).await? {
        return Err(Refusal::SiteTaken.into());
    }
    tx.audit(&entry.target(&site.id).org(&site.org).detail(name)).await?;
    Ok(site)
}

/// Call it in a change of policy.
pub(crate) async fn update(tx: &mut Writer, before: &Site, after: &Site, entry: Entry) -> Result<()> {
    queries::update(tx, after).await?;
    if after.require_key_binding != before.require_key_binding {
        revocations::narrow_agents(tx, &after.org, Some(&after.id)).await?;
    }
    tx.audit(&entry.target(&after.id).org(&after.org).detail(serde_json::to_string(after)?)).await
}

/// Deletes a site and takes it off its organization's services. Counts the tokens that this revokes.
pub(crate) async fn delete(tx: &mut Writer, site: &Site, entry: Entry) -> Result<usize> {
    let count = remove(tx, &site.id, &entry).await?;
    crate::services::forget_site(tx, site).await?;
    tx.audit(&entry.target(&site.id).org(&site.org).detail(format!("{} ({count} tokens)", site.name))).await?;
    Ok(count)
}

/// Replaces the sites that a member has in one organization.
pub(crate) async fn assign(tx: &mut Writer, user_id: &str, org: &str, site_ids: &[String]) -> Result<()> {
    check_all_of(tx, org, site_ids).await?;
    queries::unassign_all(tx, user_id, org).await?;
    for site_ids in site_ids.chunks(SITES_PER_STATEMENT) {
        queries::assign(tx, user_id, site_ids).await?;
    }
    Ok(())
}

pub(crate) async fn check_all_of(tx: &mut Writer, org: &str, site_ids: &[String]) -> Result<()> {
    for site_ids in site_ids.chunks(SITES_PER_STATEMENT) {
        let distinct = site_ids.iter().collect::<std::collections::HashSet<_>>().len();
        if queries::count_of_org(tx.read(), org, site_ids).await? < distinct as u64 {
            return Err(Refusal::NoSuchSite.into());
        }
    }
    Ok(())
}

/// Deletes a site, and counts the tokens that this revokes.
pub(crate) async fn remove(tx: &mut Writer, id: &str, entry: &Entry) -> Result<usize> {
    let count = agents::revoke_all(tx, id, entry).await?;
    queries::delete(tx, id).await?;
    Ok(count)
}
