//! A user's own data as one JSON file. Their activity has no bound, so it is read as it is sent.

use super::{Activity, queries};
use crate::{
    Engine, Error, Result,
    access::{Client, Confirmed},
    paging::ListQuery,
};

const ENTRIES_PER_PART: u32 = 1000;

/// A download that is under way.
pub struct AccountDownload {
    client: Client,
    session_id: String,
    /// What comes before the first entry, until that is written.
    start: Vec<u8>,
    /// `None` once all is written.
    query: Option<ListQuery>,
}

impl Engine {
    /// A [`crate::users::Export`] with all of its activity.
    pub async fn download_account(&self, user: &Confirmed<'_>) -> Result<AccountDownload> {
        let export = serde_json::to_string(&self.export_account(user).await?)?;
        let start = export.strip_suffix("]}").filter(|start| start.ends_with(r#""activity":["#));
        Ok(AccountDownload {
            client: user.client.clone(),
            session_id: user.id.clone(),
            start: start.ok_or_else(|| Error::internal("an export must end with its activity, still empty"))?.into(),
            query: Some(ListQuery::new(None, ENTRIES_PER_PART, None)),
        })
    }
}

impl AccountDownload {
    /// The next part of the file, or `None` after the last. It ends with the session that asked for it.
    pub async fn next(&mut self, engine: &Engine) -> Result<Option<Vec<u8>>> {
        let Some(query) = self.query.take() else { return Ok(None) };
        let user_id = engine.session(&self.client, &self.session_id).await?.account.id;
        let page =
            query.page(queries::concerning(engine.read_slowly(&user_id), &user_id, &query).await?, |entry| &entry.id);
        let mut out = std::mem::take(&mut self.start);
        for (index, entry) in page.items.into_iter().enumerate() {
            if index > 0 || query.cursor.is_some() {
                out.push(b',');
            }
            serde_json::to_writer(&mut out, &Activity::of(entry, &user_id))?;
        }
        self.query = page.next_cursor.map(|cursor| ListQuery::new(None, ENTRIES_PER_PART, Some(cursor)));
        if self.query.is_none() {
            out.extend(b"]}");
        }
        Ok(Some(out))
    }
}
