//! Key binding: DPoP proofs, each of which works once on the whole instance.

use rules::dpop::{self, Proof};
use url::Url;

use crate::{
    Engine, Refusal, Result, access::Client, clock::Timestamp, db::Writer, limits::Limit, settings::is_loopback,
};

/// A proof as it arrived, and the request that it came with.
pub struct SentProof {
    pub jwt: String,
    pub method: String,
    pub host: Option<String>,
    /// On this server, or else a whole address.
    pub path: String,
}

impl SentProof {
    /// The same proof, as it came with a request to a proxied application.
    pub(crate) fn for_request(&self, method: &str, url: &str) -> Self {
        Self { jwt: self.jwt.clone(), method: method.to_owned(), host: None, path: url.to_owned() }
    }
}

impl Engine {
    /// Checks the client's proof, if it sent one. It is not spent yet.
    pub(crate) fn read_proof(&self, client: &Client, access_token: Option<&str>) -> Result<Option<Proof>> {
        let Some(sent) = &client.proof else { return Ok(None) };
        // Believed only on loopback: any other `Host` would let a proof for another server pass here.
        let is_local = client.address.is_some_and(|address| address.is_loopback());
        let local = sent.host.as_ref().filter(|_| is_local).map(|host| format!("http://{host}{}", sent.path));
        let local = local.filter(|url| Url::parse(url).is_ok_and(|url| is_loopback(&url) && url.path() == sent.path));
        let own =
            if sent.path.starts_with('/') { self.settings.public_url.join(&sent.path) } else { sent.path.clone() };
        let urls: Vec<String> = [own].into_iter().chain(local).collect();
        let request = dpop::Request { method: &sent.method, urls: &urls, access_token };
        Ok(Some(dpop::check(&sent.jwt, &request, self.now().seconds()).map_err(Refusal::BadProof)?))
    }

    /// Refuses unless the client sent a new proof by the key with this thumbprint.
    pub(crate) async fn demand_proof(
        &self,
        client: &Client,
        holder: &str,
        key: &str,
        access_token: Option<&str>,
    ) -> Result<()> {
        let proof = self.read_proof(client, access_token)?.ok_or(Refusal::ProofMissing)?;
        if proof.thumbprint != key {
            return Err(Refusal::ProofOfAnotherKey.into());
        }
        Box::pin(async {
            let mut tx = self.write().await?;
            self.spend_proof(&mut tx, holder, &proof).await?;
            tx.commit().await
        })
        .await
    }

    /// Each spent proof is a row, so the user, machine or service `holder` may spend only so many.
    pub(crate) async fn spend_proof(&self, tx: &mut Writer, holder: &str, proof: &Proof) -> Result<()> {
        // First, so that replaying someone's proof uses up none of theirs.
        spend(tx, proof).await?;
        let rule = self.settings.limits.rules(Limit::DpopProofs).first();
        match rule.and_then(|rule| self.rates.take(&format!("proofs/{holder}"), *rule, self.now())) {
            Some(retry_after) => Err(Refusal::Limited { limit: Limit::DpopProofs, retry_after }.into()),
            None => Ok(()),
        }
    }
}

/// Of two racing requests, on any replicas, one succeeds.
pub(crate) async fn spend(tx: &mut Writer, proof: &Proof) -> Result<()> {
    let is_first = crate::one_time::spend(tx, &proof.id, Timestamp::from_millis(proof.expires_at * 1000)).await?;
    if is_first { Ok(()) } else { Err(Refusal::ProofReplayed.into()) }
}

#[cfg(test)]
mod tests {
    use std::{sync::Arc, time::Duration};

    use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
    use base64::{Engine as _, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
    use rules::{dpop::Flaw, wire::Identity};
    use serde_json::json;

    use super::*;
    use crate::{
        checks::Checked,
        testing::{Instance, PUBLIC_URL, refusal},
    };

    const TOKEN: &str = "a token";

    /// A request for `/ws`, with a proof that names `origin`.
    fn sending(engine: &Engine, origin: &str, address: [u8; 4], host: &str) -> Client {
        let key = Ed25519KeyPair::from_seed_unchecked(&[1; 32]).unwrap();
        let jwk = json!({ "kty": "OKP", "crv": "Ed25519", "x": BASE64.encode(key.public_key()) });
        let header = json!({ "typ": dpop::TYPE, "alg": "EdDSA", "jwk": jwk });
        let (htu, iat, ath) = (format!("{origin}/ws"), engine.now().seconds(), dpop::hash(TOKEN));
        let claims = json!({ "jti": "one", "htm": "GET", "htu": htu, "iat": iat, "ath": ath });
        let signed = [header, claims].map(|part| BASE64.encode(part.to_string())).join(".");
        let jwt = format!("{signed}.{}", BASE64.encode(key.sign(signed.as_bytes())));
        let sent = SentProof { jwt, method: "GET".into(), host: Some(host.into()), path: "/ws".into() };
        Client { address: Some(address.into()), proof: Some(Arc::new(sent)), ..Client::default() }
    }

    #[tokio::test]
    async fn the_host_header_is_believed_only_from_and_for_loopback() {
        let instance = Instance::new().await;
        let read = |origin, address, host| {
            let outcome = instance.engine.read_proof(&sending(&instance.engine, origin, address, host), None);
            refusal(outcome.map(|proof| proof.unwrap()))
        };
        let elsewhere = Some(Refusal::BadProof(Flaw::Request(format!("GET {PUBLIC_URL}/ws"))));
        assert_eq!(read("http://localhost:81", [127, 0, 0, 1], "localhost:81"), None);
        assert_eq!(read("http://localhost:81", [192, 0, 2, 1], "localhost:81"), elsewhere);
        assert_eq!(read("http://other.example", [127, 0, 0, 1], "other.example"), elsewhere);
        assert_eq!(read("http://localhost/other", [127, 0, 0, 1], "localhost/other"), elsewhere);
    }

    #[tokio::test]
    async fn a_bound_token_needs_a_new_proof_by_its_own_key() {
        let instance = Instance::new().await;
        let (engine, client) = (&instance.engine, sending(&instance.engine, PUBLIC_URL, [192, 0, 2, 1], ""));
        let own = engine.read_proof(&client, None).unwrap().unwrap().thumbprint;
        let used = async |client: &Client, key: &str| {
            let identity = Identity::Service { id: "id".into(), org: "org".into(), service: "app".into() };
            let checked = Checked { bound_key: Some(key.into()), ..Checked::new(identity, "sid".into(), None) };
            refusal(engine.check_use(client, TOKEN, &checked).await)
        };
        assert_eq!(used(&Client::default(), &own).await, Some(Refusal::ProofMissing));
        assert_eq!(used(&client, "another").await, Some(Refusal::ProofOfAnotherKey));
        assert_eq!(used(&client, &own).await, None);

        // It stays spent for as long as its time would pass.
        instance.clock.advance(Duration::from_secs(300));
        engine.sweep().await.unwrap();
        assert_eq!(used(&client, &own).await, Some(Refusal::ProofReplayed));
    }
}
