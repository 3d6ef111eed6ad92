//! Telling a machine that this instance has revoked from one that it never knew.

use rules::wire::AgentRefresh;
use serde::Deserialize;

use crate::{
    Engine, Result,
    clock::Timestamp,
    db::{Reader, sql},
};

pub(super) struct Origin {
    /// A restored backup has the same one. An instance that is set up anew has another, even with the same key.
    pub id: String,
    began_at: Timestamp,
}

#[derive(Deserialize)]
struct Issued {
    iat: i64,
}

impl Engine {
    pub(super) async fn origin(&self, db: Reader<'_>) -> Result<Origin> {
        let began_at: i64 = sql("SELECT COALESCE(claimed_at, 0) FROM instance").value(db).await?.unwrap_or_default();
        let id = self.key.hash("instance id", began_at.to_string()).to_hex();
        Ok(Origin { id, began_at: Timestamp::from_millis(began_at) })
    }

    /// For a refresh token that is not known here. A machine that offers no evidence counts as this instance's.
    pub(super) async fn paired_elsewhere(&self, request: &AgentRefresh) -> Result<bool> {
        let origin = self.origin(self.read()).await?;
        Ok(match (&request.instance_id, &request.access_token) {
            (Some(id), _) => *id != origin.id,
            // Its signing key may have been replaced since. Unverified, the time only chooses between two refusals.
            (None, Some(token)) if self.signed_claims::<Issued>(token).is_none() => {
                jsonwebtoken::dangerous::insecure_decode_claims::<Issued>(token)
                    .is_ok_and(|claims| claims.iat <= origin.began_at.seconds())
            }
            (None, _) => false,
        })
    }
}
