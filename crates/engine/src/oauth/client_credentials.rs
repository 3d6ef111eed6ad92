//! The token that a service gets for itself.

use std::{sync::Arc, time::Duration};

use super::{
    CLIENT_TOKEN_LIFETIME, Parameters, TokenAnswer,
    clients::KnownService,
    issuing::{access_claims, token_type},
};
use crate::{
    Engine, Refusal, Result,
    access::Client,
    clock::Timestamp,
    services::{self, GrantType, Service},
    tokens::Draft,
};

/// For how long tokens are signed from one reading, and so how much older than its request a token can be.
const READING_LASTS: Duration = Duration::from_secs(1);

/// A service as a write transaction saw it, and when that began. A change of policy that it did not see
/// began after it, and so outlasts every token that is dated `at`, however long the change takes to commit.
pub(super) struct Reading {
    service: Service,
    at: Timestamp,
    /// Later than `at` only if a narrowing is.
    issued_at: Timestamp,
}

impl Engine {
    pub(super) async fn issue_for_client(
        &self,
        client: &Client,
        authorization: Option<&str>,
        request: &Parameters,
    ) -> Result<TokenAnswer> {
        let caller = self.known_service(client, authorization, request, Refusal::GrantTypeNotAllowed).await?;
        caller.service.check_may_use(GrantType::ClientCredentials)?;
        let sid = caller.service.secret_id.as_deref().ok_or(Refusal::GrantTypeNotAllowed)?;
        let reading = self.recent_reading(&caller, sid).await?;
        let (service, id, issued_at) = (&reading.service, &reading.service.client_id, reading.issued_at);

        let proof = self.read_proof(client, None)?;
        if let Some(proof) = &proof {
            let mut tx = self.write().await?;
            self.spend_proof(&mut tx, id, proof).await?;
            tx.commit().await?;
        }
        let key = proof.as_ref().map(|proof| proof.thumbprint.as_str());
        let (lifetime, rest) = (CLIENT_TOKEN_LIFETIME, access_claims(service, key));
        Ok(TokenAnswer {
            access_token: self.sign(Draft { kind: "at+jwt", aud: id, sub: id, sid, issued_at, lifetime, rest })?,
            token_type: token_type(key),
            expires_in: lifetime.as_secs(),
            refresh_token: None,
            id_token: None,
            // It has none, and a client that asked for one is told so (RFC 6749, section 3.3).
            scope: request.has("scope").then(String::new),
        })
    }

    /// One request renews it, and the others wait for that.
    async fn recent_reading(&self, caller: &KnownService, secret_id: &str) -> Result<Arc<Reading>> {
        let mut latest = caller.reading.lock().await;
        let now = self.now();
        if let Some(reading) = latest.as_ref().filter(|reading| (reading.at..reading.at + READING_LASTS).contains(&now))
        {
            return Ok(Arc::clone(reading));
        }
        let renew = async {
            let not_before = self.narrowed_until(secret_id).await?;
            self.outlast(not_before).await;
            self.read_as_writer(&caller.service.client_id, secret_id, not_before).await
        };
        // Boxed, so that a request that needs none does not carry its size.
        let reading = Arc::new(Box::pin(renew).await?);
        *latest = Some(Arc::clone(&reading));
        Ok(reading)
    }

    async fn read_as_writer(&self, client_id: &str, secret_id: &str, not_before: Option<Timestamp>) -> Result<Reading> {
        let mut tx = self.write().await?;
        let service = services::queries::by_client_id(tx.read(), client_id).await?.ok_or(Refusal::UnknownClient)?;
        if service.secret_id.as_deref() != Some(secret_id) {
            return Err(Refusal::WrongClientSecret.into());
        }
        service.check_may_use(GrantType::ClientCredentials)?;
        let (at, issued_at) = (tx.now, tx.now.max(not_before.unwrap_or(tx.now)));
        services::queries::note_token_date(&mut tx, client_id, issued_at).await?;
        tx.commit().await.map(|()| Reading { service, at, issued_at })
    }
}
