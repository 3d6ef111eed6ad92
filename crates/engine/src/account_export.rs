//! A user's own data as one JSON file. Their activity has no bound, so it is read as it is sent.

use base::{Error, Result, ids::SessionId, paging::ListQuery, request::RequestInfo};
use identity::{
    access::RecentlyAuthenticated,
    account::{self, Methods},
    audit::Activity,
    devices::{self, TrustedDevice},
    sessions::{self, ListedSession},
    users::Profile,
};
use machines::api_keys;
use macros::use_case;
use serde::Serialize;
use sso::consent::{self, Connected};
use store::{api_keys::ApiKey, audit::Action};

use crate::Engine;

const ENTRIES_PER_PART: u32 = 1000;

/// A download that is under way.
pub struct AccountDownload {
    client: RequestInfo,
    session_id: SessionId,
    /// What comes before the first entry, until that is written.
    start: Vec<u8>,
    /// `None` once all is written.
    query: Option<ListQuery>,
}

impl AccountDownload {
    /// The next part of the file, or `None` after the last. It ends with the session that asked for it.
    pub async fn next(&mut self, engine: &Engine) -> Result<Option<Vec<u8>>> {
        let Some(query) = self.query.take() else { return Ok(None) };
        let user_id = sessions::find(engine, &self.client, &self.session_id).await?.account().id.clone();
        let page = query
            .page(store::audit::concerning(engine.store.read_slowly(&user_id), &user_id, &query).await?, |entry| {
                &entry.id
            });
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

/// All that is kept about a user, secrets aside.
#[derive(Serialize, utoipa::ToSchema)]
pub struct Export {
    pub profile: Profile,
    pub methods: Methods,
    pub sessions: Vec<ListedSession>,
    pub trusted_devices: Vec<TrustedDevice>,
    pub api_keys: Vec<ApiKey>,
    pub services: Vec<Connected>,
    // Last, since `download` writes it as it is sent.
    pub activity: Vec<Activity>,
}

/// A [`Export`] with all of its activity.
#[use_case]
pub async fn download(engine: &Engine, user: &RecentlyAuthenticated<'_>) -> Result<AccountDownload> {
    let export = serde_json::to_string(&export_account(engine, user).await?)?;
    let start = export.strip_suffix("]}").filter(|start| start.ends_with(r#""activity":["#));
    Ok(AccountDownload {
        client: user.client().clone(),
        session_id: user.id().to_owned(),
        start: start.ok_or_else(|| Error::internal("an export must end with its activity, still empty"))?.into(),
        query: Some(ListQuery::new(None, ENTRIES_PER_PART, None)),
    })
}

/// Without the activity.
async fn export_account(engine: &Engine, user: &RecentlyAuthenticated<'_>) -> Result<Export> {
    sessions::add_to_account(engine, user).await?.0.commit(user.event(Action::ExportAccount)).await?;
    Ok(Export {
        profile: account::profile(engine, user).await?,
        methods: account::methods(engine, user).await?,
        sessions: sessions::list(engine, user).await?,
        trusted_devices: devices::list(engine, user).await?,
        api_keys: api_keys::list(engine, user, &ListQuery::default().whole_by_default()).await?.items,
        services: consent::connected_services(engine, user).await?,
        activity: Vec::new(),
    })
}
