//! Telling a machine that this instance has revoked from one that it never knew.

use base::{Result, clock::Timestamp};
use identity::{Core, tokens};
use rules::wire::AgentRefresh;
use serde::Deserialize;
use store::Reader;

pub(super) struct Origin {
    /// A restored backup has the same one. An instance that is set up anew has another, even with the same key.
    pub id: String,
    began_at: Timestamp,
}

#[derive(Deserialize)]
struct Issued {
    iat: i64,
}

pub(super) async fn origin(core: &Core, db: Reader<'_>) -> Result<Origin> {
    let began_at: i64 = store::instance::claimed_at(db).await?.map_or(0, Timestamp::millis);
    let id = core.key.hash("instance id", began_at.to_string()).to_hex();
    Ok(Origin { id, began_at: Timestamp::from_millis(began_at) })
}

/// For a refresh token that is not known here. A machine that offers no evidence counts as this instance's.
pub(super) async fn paired_elsewhere(core: &Core, request: &AgentRefresh) -> Result<bool> {
    let origin = origin(core, core.read()).await?;
    Ok(match (&request.instance_id, &request.access_token) {
        (Some(id), _) => *id != origin.id,
        // Its signing key may have been replaced since. Unverified, the time only chooses between two refusals.
        (None, Some(token)) if tokens::signed_claims::<Issued>(core, token).is_none() => {
            jsonwebtoken::dangerous::insecure_decode_claims::<Issued>(token)
                .is_ok_and(|claims| claims.iat <= origin.began_at.seconds())
        }
        (None, _) => false,
    })
}
