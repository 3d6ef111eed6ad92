//! tower-sessions' view of the sessions table.

use std::{fmt, sync::Arc};

use async_trait::async_trait;
use base::{Error, Refusal, Result, clock::Timestamp, ids::SessionId, request::RequestInfo, secrets::Hash};
use store::{Actor, Housekeeping};
use tower_sessions::{
    SessionStore,
    session::{Id, Record},
    session_store,
};

use crate::{Core, access::Session};

/// The entry of a cookie's data that names its row.
pub const SESSION_ID_KEY: &str = "session_id";

/// Ties cookies to rows that use cases have made.
///
/// It only ever updates, so a request in flight cannot revive a session that has just ended.
#[derive(Clone)]
pub struct CookieStore(pub Arc<Core>);

impl fmt::Debug for CookieStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("CookieStore")
    }
}

fn hash(id: &Id) -> Hash {
    Hash::of(id.0.to_le_bytes())
}

fn place(session_id: &SessionId) -> String {
    format!("sessions/{session_id}")
}

impl CookieStore {
    async fn write(&self, record: &Record, is_new: bool) -> Result<()> {
        let Some(session_id) = record.data.get(SESSION_ID_KEY).and_then(|id| id.as_str()).map(SessionId::from) else {
            return Ok(());
        };
        let sealed = self.0.key.seal(&place(&session_id), &record.data)?;
        let mut tx = self.0.begin(&Actor::Anonymous).await?;
        if is_new {
            store::sessions::attach_cookie(&mut tx, &session_id, &hash(&record.id), &sealed).await?;
        } else {
            store::sessions::save_cookie_data(&mut tx, &session_id, &hash(&record.id), &sealed).await?;
        }
        tx.commit(Housekeeping::CarrySession).await
    }

    async fn read(&self, id: &Id) -> Result<Option<Record>> {
        let Some(row) = store::sessions::by_cookie(self.0.read(), &hash(id), self.0.now()).await? else {
            return Ok(None);
        };
        let data = self.0.key.unseal(&place(&row.id), &row.sealed_cookie_data)?;
        Ok(Some(Record { id: *id, data, expiry_date: row.cookie_expires_at.to_utc() }))
    }

    async fn detach(&self, id: &Id) -> Result<()> {
        // Cycling a cookie that never was, as at each first sign-in, should not cost a write.
        if self.read(id).await?.is_none() {
            return Ok(());
        }
        let mut tx = self.0.begin(&Actor::Anonymous).await?;
        store::sessions::detach_cookie(&mut tx, &hash(id)).await?;
        tx.commit(Housekeeping::CarrySession).await
    }
}

/// The session that a cookie's value names, and when that cookie expires.
pub async fn session_of_cookie(core: &Core, client: &RequestInfo, value: &str) -> Result<(Session, Timestamp)> {
    let id = value.parse().map_err(|_| Refusal::NoCredential)?;
    let row =
        store::sessions::live_by_cookie(core.read(), &hash(&id), core.now()).await?.ok_or(Refusal::NoCredential)?;
    let expires_at = row.cookie_expires_at.unwrap_or(row.expires_at);
    Ok((super::session_of_row(core, client, row).await?, expires_at))
}

fn backend(error: Error) -> session_store::Error {
    session_store::Error::Backend(error.to_string())
}

#[async_trait]
impl SessionStore for CookieStore {
    async fn create(&self, record: &mut Record) -> session_store::Result<()> {
        self.write(record, true).await.map_err(backend)
    }

    async fn save(&self, record: &Record) -> session_store::Result<()> {
        self.write(record, false).await.map_err(backend)
    }

    async fn load(&self, id: &Id) -> session_store::Result<Option<Record>> {
        self.read(id).await.map_err(backend)
    }

    async fn delete(&self, id: &Id) -> session_store::Result<()> {
        self.detach(id).await.map_err(backend)
    }
}
