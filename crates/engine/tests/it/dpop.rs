use std::{sync::Arc, time::Duration};

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use base::{
    Refusal,
    request::{RequestInfo, SentProof},
};
use base64::{Engine as _, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use doorward_engine::{Engine, authentication, background};
use identity::cache::Principal;
use rules::{
    dpop::{self, Flaw},
    wire::Identity,
};
use serde_json::json;

use crate::support::{Instance, PUBLIC_URL, refusal};

const TOKEN: &str = "a token";

/// A request for `/ws`, with a proof that names `origin`.
fn sending(engine: &Engine, origin: &str, address: [u8; 4], host: &str) -> RequestInfo {
    let key = Ed25519KeyPair::from_seed_unchecked(&[1; 32]).unwrap();
    let jwk = json!({ "kty": "OKP", "crv": "Ed25519", "x": BASE64.encode(key.public_key()) });
    let header = json!({ "typ": dpop::TYPE, "alg": "EdDSA", "jwk": jwk });
    let (htu, iat, ath) = (format!("{origin}/ws"), engine.now().seconds(), dpop::hash(TOKEN));
    let claims = json!({ "jti": "one", "htm": "GET", "htu": htu, "iat": iat, "ath": ath });
    let signed = [header, claims].map(|part| BASE64.encode(part.to_string())).join(".");
    let jwt = format!("{signed}.{}", BASE64.encode(key.sign(signed.as_bytes())));
    let sent = SentProof { jwt, method: "GET".into(), host: Some(host.into()), path: "/ws".into() };
    RequestInfo { address: Some(address.into()), proof: Some(Arc::new(sent)), ..RequestInfo::default() }
}

#[tokio::test]
async fn the_host_header_is_believed_only_from_and_for_loopback() {
    let instance = Instance::new().await;
    let read = |origin, address, host| {
        let outcome =
            identity::dpop::read_proof(&instance.engine, &sending(&instance.engine, origin, address, host), None);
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
    let own = identity::dpop::read_proof(engine, &client, None).unwrap().unwrap().thumbprint;
    let used = async |client: &RequestInfo, key: &str| {
        let identity = Identity::Service { id: "id".into(), org: "org".into(), service: "app".into() };
        let principal = Principal { bound_key: Some(key.into()), ..Principal::new(identity, "sid".into(), None) };
        refusal(authentication::check_use(engine, client, TOKEN, &principal).await)
    };
    assert_eq!(used(&RequestInfo::default(), &own).await, Some(Refusal::ProofMissing));
    assert_eq!(used(&client, "another").await, Some(Refusal::ProofOfAnotherKey));
    assert_eq!(used(&client, &own).await, None);

    // It stays spent for as long as its time would pass.
    instance.clock.advance(Duration::from_secs(300));
    background::sweep(engine).await.unwrap();
    assert_eq!(used(&client, &own).await, Some(Refusal::ProofReplayed));
}
