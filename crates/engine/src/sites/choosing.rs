//! A few of a user's sites, for pages that must not list them all.

use sqlx::AssertSqlSafe;

use super::{Site, queries::select_sites_of_user};
use crate::{
    Engine, Result,
    access::User,
    agents::{self, SiteMachines},
    db::{placeholders, sql},
    paging::{ListQuery, Page},
};

impl Engine {
    /// The first that match, by name. The one whose id is the search leads, so that each can be reached.
    pub async fn find_sites(&self, user: &User, org: Option<&str>, query: &ListQuery) -> Result<Page<Site>> {
        let select = sql(select_sites_of_user!(
            r"s.org = COALESCE($2, s.org) AND s.search_key LIKE $3 ESCAPE '\'
              ORDER BY CASE WHEN s.id = $4 THEN 0 ELSE 1 END, LOWER(s.name), s.id LIMIT $5"
        ))
        .bind(&user.account.id)
        .bind(org)
        .bind(&query.pattern())
        .bind(&query.q.as_deref().unwrap_or_default().trim().to_lowercase())
        .bind(query.rows_to_fetch()?);
        Ok(query.page(select.all(self.read_for(&user.account.id, query)).await?, |site: &Site| &site.id))
    }

    /// Those of `ids` that are the user's, by name.
    pub async fn sites_among(&self, user: &User, ids: &[String]) -> Result<Vec<Site>> {
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        let (start, list) = (select_sites_of_user!("s.id IN"), placeholders(2, ids.len()));
        let select = sql(AssertSqlSafe(format!("{start} ({list}) ORDER BY LOWER(s.name), s.id")));
        let select = ids.iter().fold(select.bind(&user.account.id), |select, id| select.bind(id));
        select.all(self.read()).await
    }

    /// A page of the user's sites in one organization or in any, with their machines counted.
    pub async fn counted_sites(&self, user: &User, org: Option<&str>, query: &ListQuery) -> Result<Page<SiteMachines>> {
        let select = sql(select_sites_of_user!(
            r"s.org = COALESCE($2, s.org) AND s.id > $3 AND s.search_key LIKE $4 ESCAPE '\' ORDER BY s.id LIMIT $5"
        ))
        .bind(&user.account.id)
        .bind(org)
        .bind(query.cursor().unwrap_or_default())
        .bind(&query.pattern())
        .bind(query.rows_to_fetch()?);
        let sites = query.page(select.all(self.read_for(&user.account.id, query)).await?, |site: &Site| &site.id);
        let mut items = Vec::new();
        for site in sites.items {
            let machine_count = agents::count_machines(self.read(), &site.id).await?;
            items.push(SiteMachines { site, machine_count, newest: Vec::new() });
        }
        Ok(Page { items, next_cursor: sites.next_cursor })
    }
}
