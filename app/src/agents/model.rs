//! What the token panel shows, as it travels to the island.

#[cfg(feature = "ssr")]
use engine::token_panel;
#[cfg(feature = "ssr")]
use machines::enrolments;
use rules::return_url::query_value;
use serde::{Deserialize, Serialize};

use crate::ui::Moment;

/// Which tokens are on show. It is also the page's query string.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Filter {
    pub site: String,
    pub q: String,
    pub cursor: String,
}

impl Filter {
    pub fn href(&self) -> String {
        let mut href = format!("/admin/tokens?site={}", query_value(&self.site));
        for (name, value) in [("q", &self.q), ("cursor", &self.cursor)] {
            if !value.is_empty() {
                href.push_str(&format!("&{name}={}", query_value(value)));
            }
        }
        href
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Listing {
    pub filter: Filter,
    pub site_name: String,
    pub tokens: Vec<TokenRow>,
    pub next_cursor: Option<String>,
    /// Tokens that match the search, on all pages.
    pub matching: u64,
    /// Machines on the site, whatever the search.
    pub machine_count: u64,
    /// HTML that the server has rendered and escaped, which keeps its code out of every page's WASM.
    pub open_commands: String,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct TokenRow {
    pub id: String,
    pub machine_id: String,
    pub version: Option<String>,
    pub paired_by: Option<String>,
    pub created: Moment,
    pub last_used: Option<Moment>,
    pub expires: Option<Moment>,
    pub machine_token_count: u64,
    pub is_long_unused: bool,
    pub is_online: bool,
    pub has_expired: bool,
}

/// A revocation that is waiting to be confirmed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Pending {
    Token(Box<TokenRow>),
    All,
}

/// How far a revocation reaches.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Reach {
    Token,
    Machine,
    All,
}

impl Reach {
    /// As a form sends it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Token => "token",
            Self::Machine => "machine",
            Self::All => "all",
        }
    }
}

#[cfg(feature = "ssr")]
impl Listing {
    const TOKENS_PER_PAGE: u32 = 50;
    const LONG_UNUSED: std::time::Duration = base::clock::days(30);

    pub async fn load(
        engine: &engine::Engine,
        owner: &identity::access::Owner<'_>,
        filter: Filter,
    ) -> base::Result<Self> {
        let query =
            base::paging::ListQuery::new(Some(filter.q.clone()), Self::TOKENS_PER_PAGE, Some(filter.cursor.clone()));
        let list = token_panel::agent_tokens(engine, owner, &filter.site, &query).await?;
        let now = engine.now();
        let row = |token: token_panel::AgentToken| TokenRow {
            is_long_unused: now.since(token.last_used.unwrap_or(token.created_at)) >= Self::LONG_UNUSED,
            is_online: token.online,
            has_expired: token.expires_at.is_some_and(|at| at <= now),
            created: Moment::ago(token.created_at, now),
            last_used: token.last_used.map(|at| Moment::ago(at, now)),
            expires: token.expires_at.map(Moment::date),
            machine_token_count: token.machine_token_count.unsigned_abs(),
            id: token.id,
            machine_id: token.machine_id,
            version: token.version,
            paired_by: token.created_by_name,
        };
        Ok(Self {
            open_commands: super::open_commands::render(
                enrolments::open_commands(engine, owner, &filter.site).await?,
                now,
            ),
            machine_count: token_panel::machine_count(engine, owner, &filter.site).await?,
            site_name: list.site.name,
            tokens: list.page.items.into_iter().map(row).collect(),
            next_cursor: list.page.next_cursor,
            matching: list.matching,
            filter,
        })
    }
}
