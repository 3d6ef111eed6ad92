//! The log as CSV.

use base::{Result, paging::ListQuery, text};
use macros::use_case;
use store::{
    Actor,
    audit::{Action, AuditFilter},
    users::Account,
};

use crate::{Core, access::AdminScope};

const COLUMNS: [&str; 11] = [
    "at",
    "action",
    "cause",
    "actor_id",
    "actor_name",
    "target",
    "target_name",
    "org",
    "address",
    "detail",
    "risk_score",
];
const ENTRIES_PER_PART: u32 = 1000;
/// So that a search which seldom matches stays within a read's time limit, however long the log is.
const MAX_LOOKED_AT_PER_PART: i64 = 20_000;

/// An export that is under way.
pub struct AuditExport {
    viewer: Account,
    actor: Actor,
    filter: AuditFilter,
    /// `None` once all is written.
    query: Option<ListQuery>,
}

/// All that `list` would list.
#[use_case]
pub async fn export(
    core: &Core,
    admin: &AdminScope<'_>,
    filter: AuditFilter,
    search: Option<String>,
) -> Result<AuditExport> {
    let (actor, filter) = (admin.actor(), super::within(admin, filter));
    core.begin(&actor).await?.commit(admin.event(Action::ExportAuditLog)).await?;
    Ok(AuditExport {
        viewer: admin.account.clone(),
        actor,
        filter,
        query: Some(ListQuery::new(search, ENTRIES_PER_PART, None)),
    })
}

impl AuditExport {
    /// The next part of the file, which may be empty, or `None` after the last.
    pub async fn next(&mut self, core: &Core) -> Result<Option<Vec<u8>>> {
        let Some(query) = self.query.take() else { return Ok(None) };
        let oldest =
            store::audit::id_before(core.store.read_slowly(&self.viewer.id), &query, MAX_LOOKED_AT_PER_PART).await?;
        let bound = oldest.as_deref().unwrap_or_default();
        let rows =
            store::audit::list(core.store.read_slowly(&self.viewer.id), &self.viewer, &self.filter, &query, bound)
                .await?;
        // After the read, which may have waited for its turn.
        self.actor.check(core.read(), core.now()).await?;
        let page = query.page(rows, |entry| &entry.id);
        let mut out = Vec::new();
        if query.cursor.is_none() {
            text::begin_csv(&mut out, &COLUMNS)?;
        }
        for entry in page.items {
            let fields = serde_json::to_value(&entry)?;
            let cells = COLUMNS.map(|name| {
                if fields[name].is_number() {
                    fields[name].to_string()
                } else {
                    fields[name].as_str().unwrap_or_default().to_owned()
                }
            });
            text::write_csv_row(&mut out, cells.iter().map(String::as_str))?;
        }
        self.query = page.next_cursor.or(oldest).map(|cursor| ListQuery::new(query.q, ENTRIES_PER_PART, Some(cursor)));
        Ok(Some(out))
    }
}
