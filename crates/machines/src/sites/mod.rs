//! Sites: the places that machines belong to.

mod choosing;

use base::{
    InField, Refusal, Result,
    clock::days,
    paging::{ListQuery, Page},
};
use identity::{
    Core,
    access::{self, Attempt, OrgAdmin, User},
    refusals,
};
use macros::use_case;
use rules::names::{self, SiteId};
pub use store::sites::Site;
use store::{
    Reader, Tx,
    audit::{Action, Event},
    cascade,
};

pub use choosing::{SiteMachines, among, counted, search};

const MAX_TOKEN_LIFETIME: std::time::Duration = days(36_500);

/// What is left out stays as it is.
#[derive(Default, serde::Deserialize, utoipa::ToSchema)]
pub struct SiteChange {
    pub name: Option<String>,
    pub require_key_binding: Option<bool>,
    /// Seconds until a new refresh token expires, or null for never.
    #[serde(default, with = "serde_with::rust::double_option")]
    #[schema(value_type = Option<i64>)]
    pub token_lifetime: Option<Option<i64>>,
}

pub struct NewSite<'a> {
    /// Follows from the name when it is left out.
    pub id: Option<&'a str>,
    pub name: &'a str,
}

impl SiteChange {
    pub fn applied_to(self, site: &Site) -> Result<Site> {
        if let Some(Some(seconds)) = self.token_lifetime {
            rules::limits::within(rules::messages::named("token_lifetime"), seconds, MAX_TOKEN_LIFETIME.as_secs())
                .in_field("token_lifetime")?;
        }
        Ok(Site {
            name: names::label(rules::messages::a_name(), self.name.as_ref().unwrap_or(&site.name))
                .in_field("name")?
                .to_owned(),
            require_key_binding: self.require_key_binding.unwrap_or(site.require_key_binding),
            token_lifetime: self.token_lifetime.unwrap_or(site.token_lifetime),
            ..site.clone()
        })
    }
}

#[use_case]
pub async fn add(core: &Core, admin: &OrgAdmin<'_>, new: NewSite<'_>) -> Result<Site> {
    let event = admin.event(Action::AddSite);
    let mut tx = core.begin(&admin.actor()).await?;
    store::orgs::by_slug(tx.read(), admin.org()).await?.ok_or(Refusal::NoSuchOrganization)?;
    let (site, event) = create(&mut tx, admin.org(), &new, event).await?;
    tx.commit(event).await.map(|()| site)
}

#[use_case]
pub async fn change(core: &Core, admin: &OrgAdmin<'_>, id: &str, change: SiteChange) -> Result<Site> {
    let event = admin.event(Action::ChangeSite);
    let mut tx = core.begin_policy_change(&admin.actor()).await?;
    let before = find(tx.read(), admin, id).await?;
    let after = change.applied_to(&before)?;
    let event = save(&mut tx, &before, &after, event).await?;
    tx.commit(event).await.map(|()| after)
}

/// Revokes its tokens, and counts them.
#[use_case]
pub async fn delete(core: &Core, admin: &OrgAdmin<'_>, id: &str) -> Result<usize> {
    let event = admin.event(Action::DeleteSite);
    let mut tx = core.begin_policy_change(&admin.actor()).await?;
    let site = find(tx.read(), admin, id).await?;
    let (count, event) = cascade::delete_site(&mut tx, &site, event).await?;
    tx.commit(event).await.map(|()| count)
}

/// Authority over the organization that a site belongs to.
#[use_case]
pub async fn admin_of<'a>(core: &Core, user: &'a User, id: &str, attempt: Attempt) -> Result<OrgAdmin<'a>> {
    // First, so that a member does not learn whether the site exists.
    access::as_admin(core, user).await?;
    let site = store::sites::by_id(core.read(), id).await?.ok_or(Refusal::NoSuchSite)?;
    access::as_admin_of(core, user, &site.org, attempt).await
}

#[use_case]
pub async fn administered(core: &Core, admin: &OrgAdmin<'_>, id: &str) -> Result<Site> {
    find(core.read(), admin, id).await
}

async fn find(db: Reader<'_>, admin: &OrgAdmin<'_>, id: &str) -> Result<Site> {
    Ok(store::sites::by_id(db, id).await?.filter(|site| site.org == admin.org()).ok_or(Refusal::NoSuchSite)?)
}

/// One of those that [`list`] gives.
#[use_case]
pub async fn own(core: &Core, user: &User, id: &str) -> Result<Site> {
    site_of(core, user, id, &user.event(Action::UseSite)).await
}

/// Only an owner learns that a site does not exist.
pub(crate) async fn site_of(core: &Core, user: &User, id: &str, event: &Event) -> Result<Site> {
    match store::sites::one_of_user(core.read(), &user.account().id, id).await? {
        Some(site) => Ok(site),
        None if user.account().role == rules::roles::Role::Owner => Err(Refusal::NoSuchSite.into()),
        None => Err(refusals::refuse(core, event, Refusal::NotTheirSite).await),
    }
}

/// The sites on which this user may see and pair machines.
#[use_case]
pub async fn list(core: &Core, user: &User, query: &ListQuery) -> Result<Page<Site>> {
    let rows =
        store::sites::of_user(core.store.read_for(&user.account().id, query), &user.account().id, None, query).await?;
    Ok(query.page(rows, |site| &site.id))
}

pub async fn create(tx: &mut Tx, org: &str, new: &NewSite<'_>, event: Event) -> Result<(Site, Event)> {
    let name = names::label(rules::messages::a_name(), new.name).in_field("name")?;

    let id = match names::non_blank(new.id) {
        Some(id) => SiteId::parse(id),
        None => SiteId::from_name(name).ok_or(rules::Invalid::SiteId),
    };
    let site = Site {
        id: id.in_field("id")?.as_str().to_owned(),
        name: name.to_owned(),
        org: org.to_owned(),
        created_at: tx.now,
        require_key_binding: false,
        token_lifetime: None,
    };
    if !store::sites::insert(tx, &site).await? {
        return Err(Refusal::SiteTaken.into());
    }
    let event = event.target(&site.id).org(&site.org).detail(name);
    Ok((site, event))
}

/// Call it in a change of policy.
pub async fn save(tx: &mut Tx, before: &Site, after: &Site, event: Event) -> Result<Event> {
    store::sites::update(tx, before, after).await?;
    Ok(event.target(&after.id).org(&after.org).detail(serde_json::to_string(after)?))
}
