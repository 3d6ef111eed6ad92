//! A few of a user's sites, for pages that must not list them all.

use base::{
    Result,
    paging::{ListQuery, Page},
};
use identity::{Core, access::User};
use macros::use_case;
use store::{agents::AgentToken, sites::Site};

/// A site with its newest machines.
#[derive(Debug, Clone)]
pub struct SiteMachines {
    pub site: Site,
    pub machine_count: u64,
    pub newest: Vec<AgentToken>,
}

/// The first that match, by name. The one whose id is the search leads, so that each can be reached.
#[use_case]
pub async fn search(core: &Core, user: &User, org: Option<&str>, query: &ListQuery) -> Result<Page<Site>> {
    let rows =
        store::sites::search(core.store.read_for(&user.account().id, query), &user.account().id, org, query).await?;
    Ok(query.page(rows, |site| &site.id))
}

/// Those of `ids` that are the user's, by name.
#[use_case]
pub async fn among(core: &Core, user: &User, ids: &[String]) -> Result<Vec<Site>> {
    store::sites::among(core.read(), &user.account().id, ids).await
}

/// A page of the user's sites in one organization or in any, with their machines counted.
#[use_case]
pub async fn counted(core: &Core, user: &User, org: Option<&str>, query: &ListQuery) -> Result<Page<SiteMachines>> {
    let rows =
        store::sites::of_user(core.store.read_for(&user.account().id, query), &user.account().id, org, query).await?;
    let sites = query.page(rows, |site| &site.id);
    let mut items = Vec::new();
    for site in sites.items {
        let machine_count = store::agents::count_machines(core.read(), &site.id).await?;
        items.push(SiteMachines { site, machine_count, newest: Vec::new() });
    }
    Ok(Page { items, next_cursor: sites.next_cursor })
}
