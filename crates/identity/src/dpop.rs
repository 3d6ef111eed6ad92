//! Key binding: DPoP proofs, each of which works once on the whole instance.

use base::{Refusal, Result, clock::Timestamp, request::RequestInfo};
use macros::use_case;
use rules::{
    dpop::{self, Proof},
    public_url::is_loopback,
    rate_limits::Limit,
};
use store::{Actor, Housekeeping, Tx};
use url::Url;

use crate::Core;

/// Checks the client's proof, if it sent one. It is not spent yet.
pub fn read_proof(core: &Core, client: &RequestInfo, access_token: Option<&str>) -> Result<Option<Proof>> {
    let Some(sent) = &client.proof else { return Ok(None) };
    // Believed only on loopback: any other `Host` would let a proof for another server pass here.
    let is_local = client.address.is_some_and(|address| address.is_loopback());
    let local = sent.host.as_ref().filter(|_| is_local).map(|host| format!("http://{host}{}", sent.path));
    let local = local.filter(|url| Url::parse(url).is_ok_and(|url| is_loopback(&url) && url.path() == sent.path));
    let own = if sent.path.starts_with('/') { core.settings.public_url.join(&sent.path) } else { sent.path.clone() };
    let urls: Vec<String> = [own].into_iter().chain(local).collect();
    let request = dpop::Request { method: &sent.method, urls: &urls, access_token };
    Ok(Some(dpop::check(&sent.jwt, &request, core.now().seconds()).map_err(Refusal::BadProof)?))
}

/// Refuses unless the client sent a new proof by the key with this thumbprint.
pub async fn demand_proof(
    core: &Core,
    client: &RequestInfo,
    holder: &str,
    key: &str,
    access_token: Option<&str>,
) -> Result<()> {
    let proof = read_proof(core, client, access_token)?.ok_or(Refusal::ProofMissing)?;
    if proof.thumbprint != key {
        return Err(Refusal::ProofOfAnotherKey.into());
    }
    commit_proof(core, holder, &proof).await
}

/// Spends a proof in a transaction of its own.
#[use_case]
pub async fn commit_proof(core: &Core, holder: &str, proof: &Proof) -> Result<()> {
    let mut tx = core.begin(&Actor::Anonymous).await?;
    spend_proof(core, &mut tx, holder, proof).await?;
    tx.commit(Housekeeping::SpendOnce).await
}

/// Each spent proof is a row, so the user, machine or service `holder` may spend only so many.
pub async fn spend_proof(core: &Core, tx: &mut Tx, holder: &str, proof: &Proof) -> Result<()> {
    // First, so that replaying someone's proof uses up none of theirs.
    spend(tx, proof).await?;
    let rule = core.settings.limits.rules(Limit::DpopProofs).first();
    match rule.and_then(|rule| core.rates.take(&format!("proofs/{holder}"), *rule, core.now())) {
        Some(retry_after) => Err(Refusal::Limited { limit: Limit::DpopProofs, retry_after }.into()),
        None => Ok(()),
    }
}

/// Of two racing requests, on any replicas, one succeeds.
pub async fn spend(tx: &mut Tx, proof: &Proof) -> Result<()> {
    let is_first = store::one_time::spend(tx, &proof.id, Timestamp::from_millis(proof.expires_at * 1000)).await?;
    if is_first { Ok(()) } else { Err(Refusal::ProofReplayed.into()) }
}
