//! Ending grants, and having their services told.

use base::{
    Result,
    clock::days,
    ids::{ClientId, GrantId, UserId},
};

use crate::{
    Tx,
    changes::Revoked,
    db::placeholders,
    grants::{self, Which},
    services::{self, Service},
};

/// Ends those of a user's grants whose service would no longer let them in.
pub(super) async fn end_unadmitted_of_user(tx: &mut Tx, user_id: &UserId) -> Result<()> {
    let user_ids = [user_id.to_owned()];
    for client_id in grants::parties::<ClientId>(tx.read(), "client_id", &Which::OfUsers(&user_ids)).await? {
        if let Some(service) = services::by_client_id(tx.read(), &client_id).await? {
            end_unadmitted(tx, &service, &user_ids).await?;
        }
    }
    Ok(())
}

/// Likewise for the users of some of a service's grants.
pub(super) async fn end_unadmitted_among(tx: &mut Tx, service: &Service, ids: &[GrantId]) -> Result<()> {
    let user_ids = grants::parties(tx.read(), "user_id", &Which::Among(ids)).await?;
    end_unadmitted(tx, service, &user_ids).await
}

/// A suspension only pauses grants, and their service is told all the same.
async fn end_unadmitted(tx: &mut Tx, service: &Service, user_ids: &[UserId]) -> Result<()> {
    let client_id = &service.client_id;
    let refused = service.refused_among(tx, user_ids).await?;
    if !refused.is_empty() {
        end_grants(tx, Which::OfUsersAt { user_ids: &refused, client_id }).await?;
    }
    if service.check_active().is_err() {
        queue_logouts(tx, &Which::OfUsersAt { user_ids, client_id }).await?;
    }
    Ok(())
}

/// Ends grants, and has their services told.
pub async fn end_grants(tx: &mut Tx, which: Which<'_>) -> Result<()> {
    queue_logouts(tx, &which).await?;
    let delete =
        |condition: &str, _| format!("DELETE FROM grants WHERE {condition} RETURNING id AS sid, tokens_expire_at");
    let ended: Vec<Revoked> = which.statement(delete).all(tx.read()).await?;
    tx.revoke(ended);
    Ok(())
}

/// Queues a back-channel logout for each grant whose service wants one.
async fn queue_logouts(tx: &mut Tx, which: &Which<'_>) -> Result<()> {
    let queue = which.statement(|condition, next| {
        format!(
            "INSERT INTO logout_queue (grant_id, client_id, user_id, uri, may_be_private, attempts, due_at, expires_at)
             SELECT g.id, g.client_id, g.user_id, s.logout_uri, s.logout_by_owner | o.allow_private_addresses, 0, {}
             FROM (SELECT * FROM grants WHERE {condition}) g
             JOIN services s ON s.client_id = g.client_id JOIN organizations o ON o.slug = s.org
             WHERE g.host IS NULL AND g.redeemed_at IS NOT NULL AND s.logout_uri IS NOT NULL
             ON CONFLICT DO NOTHING",
            placeholders(next, 2)
        )
    });
    queue.bind(tx.now).bind(tx.now + days(1)).execute(tx).await.map(drop)
}
