//! Seeing a site's machines.

use serde::Serialize;

use super::queries;
use crate::{
    Engine, Refusal, Result,
    access::{Owner, User},
    clock::Timestamp,
    paging::{ListQuery, Page},
    sites::{self, Site},
};

#[derive(Debug, Clone, Serialize, sqlx::FromRow, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct AgentToken {
    pub id: String,
    pub machine_id: String,
    pub version: Option<String>,
    /// The id of the user who paired it.
    pub created_by: Option<String>,
    pub created_by_name: Option<String>,
    pub created_at: Timestamp,
    pub last_used: Option<Timestamp>,
    pub expires_at: Option<Timestamp>,
    /// The `sub` of its access tokens.
    pub agent_uid: String,
    /// How many tokens this machine has on the site, this one included.
    pub machine_token_count: i64,
    /// Whether its refresh token is bound to a key.
    #[sqlx(try_from = "i64")]
    pub key_bound: bool,
    /// Whether it has a socket open.
    #[sqlx(skip)]
    pub online: bool,
}

pub struct TokenList {
    pub site: Site,
    pub page: Page<AgentToken>,
    /// Tokens that match the search, on all pages.
    pub matching: u64,
}

/// A site with its newest machines.
#[derive(Debug, Clone)]
pub struct SiteMachines {
    pub site: Site,
    pub machine_count: u64,
    pub newest: Vec<AgentToken>,
}

impl Engine {
    /// A site's tokens, newest first.
    pub async fn agent_tokens(&self, owner: &Owner<'_>, site_id: &str, query: &ListQuery) -> Result<TokenList> {
        let site = self.site(site_id).await?;
        self.save_last_used().await?;
        let rows =
            self.with_presence(queries::list(self.read_for(&owner.account.id, query), site_id, query).await?).await?;
        Ok(TokenList {
            site,
            page: query.page(rows, |token| &token.id),
            matching: queries::count(self.read_for(&owner.account.id, query), site_id, query).await?,
        })
    }

    /// How many machines would have to pair again if all of a site's tokens were revoked.
    pub async fn machine_count(&self, _owner: &Owner<'_>, site_id: &str) -> Result<u64> {
        queries::count_machines(self.read(), site_id).await
    }

    /// A page of the user's sites, each with up to `most` of its machines.
    pub async fn site_machines(&self, user: &User, query: &ListQuery, most: u32) -> Result<Page<SiteMachines>> {
        let sites = self.sites(user, query).await?;
        let mut items = Vec::new();
        for site in sites.items {
            items.push(SiteMachines {
                machine_count: queries::count_machines(self.read(), &site.id).await?,
                newest: self.with_presence(queries::newest_machines(self.read(), &site.id, most).await?).await?,
                site,
            });
        }
        Ok(Page { items, next_cursor: sites.next_cursor })
    }

    async fn with_presence(&self, mut tokens: Vec<AgentToken>) -> Result<Vec<AgentToken>> {
        let online = self.online_among(tokens.iter().map(|token| token.id.as_str()).collect()).await?;
        tokens.iter_mut().for_each(|token| token.online = online.contains(&token.id));
        Ok(tokens)
    }

    async fn site(&self, id: &str) -> Result<Site> {
        Ok(sites::queries::by_id(self.read(), id).await?.ok_or(Refusal::NoSuchSite)?)
    }
}
