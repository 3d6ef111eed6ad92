//! Sealed notes about what a session has begun and not finished.

use base::{Result, clock::Timestamp, ids::SessionId};
use serde::{Serialize, de::DeserializeOwned};
use store::{Reader, Tx};

use crate::Core;

pub trait Draft: Serialize + DeserializeOwned {
    const PURPOSE: &'static str;
}

fn place<D: Draft>(session_id: &SessionId) -> String {
    format!("drafts/{session_id}/{}", D::PURPOSE)
}

pub async fn save<D: Draft>(
    core: &Core,
    tx: &mut Tx,
    session_id: &SessionId,
    draft: &D,
    expires_at: Timestamp,
) -> Result<()> {
    let sealed = core.key.seal(&place::<D>(session_id), draft)?;
    store::drafts::save(tx, session_id, D::PURPOSE, &sealed, expires_at).await
}

pub async fn find<D: Draft>(core: &Core, db: Reader<'_>, session_id: &SessionId) -> Result<Option<D>> {
    store::drafts::find(db, session_id, D::PURPOSE, core.now())
        .await?
        .map(|sealed| core.key.unseal(&place::<D>(session_id), &sealed))
        .transpose()
}

pub async fn discard<D: Draft>(tx: &mut Tx, session_id: &SessionId) -> Result<()> {
    store::drafts::delete(tx, session_id, D::PURPOSE).await
}
