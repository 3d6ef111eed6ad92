//! The token that a service gets for itself.

use std::{sync::Arc, time::Duration};

use base::{Refusal, Result, clock::Timestamp, ids::ClientId, request::RequestInfo};
use identity::{
    Core, dpop,
    tokens::{self, Draft},
};
use rules::parameters::Parameters;
use store::{
    Actor, Housekeeping,
    services::{CLIENT_TOKEN_LIFETIME, GrantType, Service},
};

use super::{
    clients::{self, KnownService},
    issuing::{TokenResponse, access_claims, token_type},
};

/// For how long tokens are signed from one reading, and so how much older than its request a token can be.
const READING_LASTS: Duration = Duration::from_secs(1);

/// A service as a write transaction saw it, and when that began. A change of policy that it did not see
/// began after it, and so outlasts every token that is dated `at`, however long the change takes to commit.
pub struct Reading {
    service: Service,
    at: Timestamp,
    /// Later than `at` only if a narrowing is.
    issued_at: Timestamp,
}

pub(super) async fn issue_for_client(
    core: &Core,
    client: &RequestInfo,
    authorization: Option<&str>,
    request: &Parameters,
) -> Result<TokenResponse> {
    let caller = clients::known_service(core, client, authorization, request, Refusal::GrantTypeNotAllowed).await?;
    caller.service.check_may_use(GrantType::ClientCredentials)?;
    let sid = caller.service.secret_id.as_deref().ok_or(Refusal::GrantTypeNotAllowed)?;
    let reading = recent_reading(core, &caller, sid).await?;
    let (service, id, issued_at) = (&reading.service, &reading.service.client_id, reading.issued_at);

    let proof = dpop::read_proof(core, client, None)?;
    if let Some(proof) = &proof {
        dpop::commit_proof(core, id, proof).await?;
    }
    let key = proof.as_ref().map(|proof| proof.thumbprint.as_str());
    let (lifetime, rest) = (CLIENT_TOKEN_LIFETIME, access_claims(service, key));
    Ok(TokenResponse {
        access_token: tokens::sign(core, Draft { kind: "at+jwt", aud: id, sub: id, sid, issued_at, lifetime, rest })?,
        token_type: token_type(key),
        expires_in: lifetime.as_secs(),
        refresh_token: None,
        id_token: None,
        // It has none, and a client that asked for one is told so (RFC 6749, section 3.3).
        scope: request.has("scope").then(String::new),
    })
}

/// One request renews it, and the others wait for that.
async fn recent_reading(core: &Core, caller: &KnownService, secret_id: &str) -> Result<Arc<Reading>> {
    let is_recent = |reading: &Arc<Reading>| (reading.at..reading.at + READING_LASTS).contains(&core.now());
    // Shared, since requests that queue for one lock go on to sign on one core.
    if let Some(reading) = caller.reading.read().await.clone().filter(is_recent) {
        return Ok(reading);
    }
    let mut latest = caller.reading.write().await;
    if let Some(reading) = latest.clone().filter(is_recent) {
        return Ok(reading);
    }
    let renew = async {
        let not_before = store::revocations::latest_not_before(core.read(), secret_id).await?;
        tokens::wait_until_not_before(core, not_before).await;
        read_as_writer(core, &caller.service.client_id, secret_id, not_before).await
    };
    // Boxed, so that a request that needs none does not carry its size.
    let reading = Arc::new(Box::pin(renew).await?);
    *latest = Some(Arc::clone(&reading));
    Ok(reading)
}

async fn read_as_writer(
    core: &Core,
    client_id: &ClientId,
    secret_id: &str,
    not_before: Option<Timestamp>,
) -> Result<Reading> {
    let mut tx = core.begin(&Actor::Anonymous).await?;
    let service = store::services::by_client_id(tx.read(), client_id).await?.ok_or(Refusal::UnknownClient)?;
    if service.secret_id.as_deref() != Some(secret_id) {
        return Err(Refusal::WrongClientSecret.into());
    }
    service.check_may_use(GrantType::ClientCredentials)?;
    let (at, issued_at) = (tx.now, tx.now.max(not_before.unwrap_or(tx.now)));
    store::services::note_token_date(&mut tx, client_id, issued_at).await?;
    tx.commit(Housekeeping::IssueTokens).await.map(|()| Reading { service, at, issued_at })
}
