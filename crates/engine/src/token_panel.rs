//! Seeing a site's machines.

use base::{
    Refusal, Result,
    paging::{ListQuery, Page},
};
use identity::access::{Owner, User};
use machines::sites::{self, SiteMachines};
use macros::use_case;
pub use store::agents::AgentToken;
use store::sites::Site;

use crate::{Engine, sockets};

pub struct TokenList {
    pub site: Site,
    pub page: Page<AgentToken>,
    /// Tokens that match the search, on all pages.
    pub matching: u64,
}

/// A site's tokens, newest first.
#[use_case]
pub async fn agent_tokens(engine: &Engine, owner: &Owner<'_>, site_id: &str, query: &ListQuery) -> Result<TokenList> {
    let site = find_site(engine, site_id).await?;
    engine.store.save_last_used().await?;
    let rows = with_presence(
        engine,
        store::agents::list(engine.store.read_for(&owner.account().id, query), site_id, query).await?,
    )
    .await?;
    Ok(TokenList {
        site,
        page: query.page(rows, |token| &token.id),
        matching: store::agents::count(engine.store.read_for(&owner.account().id, query), site_id, query).await?,
    })
}

/// How many machines would have to pair again if all of a site's tokens were revoked.
#[use_case]
pub async fn machine_count(engine: &Engine, _owner: &Owner<'_>, site_id: &str) -> Result<u64> {
    store::agents::count_machines(engine.read(), site_id).await
}

/// A page of the user's sites, each with up to `max` of its machines.
#[use_case]
pub async fn site_machines(engine: &Engine, user: &User, query: &ListQuery, max: u32) -> Result<Page<SiteMachines>> {
    let sites = sites::list(engine, user, query).await?;
    let mut items = Vec::new();
    for site in sites.items {
        items.push(SiteMachines {
            machine_count: store::agents::count_machines(engine.read(), &site.id).await?,
            newest: with_presence(engine, store::agents::newest_machines(engine.read(), &site.id, max).await?).await?,
            site,
        });
    }
    Ok(Page { items, next_cursor: sites.next_cursor })
}

async fn with_presence(engine: &Engine, mut tokens: Vec<AgentToken>) -> Result<Vec<AgentToken>> {
    let online = sockets::online_among(engine, tokens.iter().map(|token| token.id.as_str()).collect()).await?;
    tokens.iter_mut().for_each(|token| token.online = online.contains(&token.id));
    Ok(tokens)
}

async fn find_site(engine: &Engine, id: &str) -> Result<Site> {
    Ok(store::sites::by_id(engine.read(), id).await?.ok_or(Refusal::NoSuchSite)?)
}
