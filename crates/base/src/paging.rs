//! Searching and paging, the same for every list.

use rules::names;
use serde::{Deserialize, Serialize};

use crate::{Refusal, Result};

const DEFAULT_LIMIT: u32 = 100;
const MAX_LIMIT: u32 = 1000;

#[derive(Debug, Clone, Default, Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ListQuery {
    /// Text to look for, in any case.
    pub q: Option<String>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    pub limit: Option<u32>,
    /// The `next_cursor` of the page before.
    pub cursor: Option<String>,
    #[serde(skip)]
    is_whole_by_default: bool,
}

#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
pub struct Page<T> {
    pub items: Vec<T>,
    pub next_cursor: Option<String>,
}

impl ListQuery {
    pub fn new(q: Option<String>, limit: u32, cursor: Option<String>) -> Self {
        Self { q, limit: Some(limit), cursor, is_whole_by_default: false }
    }

    /// Without a `limit`, gives every row in place of a first page.
    pub fn whole_by_default(self) -> Self {
        Self { is_whole_by_default: true, ..self }
    }

    fn page_size(&self) -> u32 {
        self.limit.unwrap_or(if self.is_whole_by_default { u32::MAX } else { DEFAULT_LIMIT })
    }

    pub fn is_search(&self) -> bool {
        names::non_blank(self.q.as_deref()).is_some()
    }

    /// A pattern for `LIKE … ESCAPE '\'` on a lower-case column.
    pub fn pattern(&self) -> String {
        self.pattern_as_typed().to_lowercase()
    }

    /// For `LOWER(column) LIKE LOWER(…)`. SQLite lowers only ASCII, and must treat both sides alike.
    pub fn pattern_as_typed(&self) -> String {
        let text = self.q.as_deref().unwrap_or_default().trim();
        format!("%{}%", text.replace('\\', "\\\\").replace('%', "\\%").replace('_', "\\_"))
    }

    pub fn cursor(&self) -> Option<&str> {
        names::non_blank(self.cursor.as_deref())
    }

    /// For a list of ids, newest first. "g" sorts after every id.
    pub fn cursor_going_back(&self) -> &str {
        self.cursor().unwrap_or("g")
    }

    /// One more than a page, which shows whether another follows.
    pub fn rows_to_fetch(&self) -> Result<i64> {
        match self.limit {
            None | Some(1..=MAX_LIMIT) => Ok(i64::from(self.page_size()) + 1),
            _ => Err(Refusal::malformed(crate::messages::bad_page_limit("limit")).into()),
        }
    }

    pub fn page<T>(&self, mut rows: Vec<T>, cursor_of: impl Fn(&T) -> &str) -> Page<T> {
        let limit = self.page_size() as usize;
        let has_more = rows.len() > limit;
        rows.truncate(limit);
        let next_cursor = rows.last().filter(|_| has_more).map(|row| cursor_of(row).to_owned());
        Page { items: rows, next_cursor }
    }
}
