use base::{Refusal, Result};
use doorward_engine::Engine;
use identity::{
    sessions,
    tokens::{self, Bearer},
};
use rules::roles::Role;
use serde_json::{Value, json};

use crate::support::{Instance, PUBLIC_URL, refusal};

/// What a token with these claims, beside those of a user's, is taken for.
fn taken_for(engine: &Engine, changes: &Value) -> Result<&'static str> {
    let mut claims = json!({ "iss": PUBLIC_URL, "aud": PUBLIC_URL, "sub": "ana", "sid": "one", "exp": i32::MAX });
    claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    let token = engine.key_ring.signer(engine.now())?.sign("JWT", &claims)?;
    Ok(match tokens::verify_access_token(engine, &token)?.0 {
        Bearer::Session(_) => "session",
        Bearer::Agent { .. } => "agent",
        Bearer::Grant { .. } => "grant",
        Bearer::Client { .. } => "client",
    })
}

#[tokio::test]
async fn no_kind_of_token_passes_for_another() {
    let instance = Instance::new().await;
    for (claims, kind) in [
        (json!({}), "session"),
        (json!({ "role": "agent", "aud": "org:acme" }), "agent"),
        (json!({ "client_id": "app" }), "grant"),
        (json!({ "client_id": "app", "sub": "app" }), "client"),
    ] {
        assert_eq!(taken_for(&instance.engine, &claims).unwrap(), kind);
    }
    for claims in [
        json!({ "iss": "https://other.example" }),
        json!({ "aud": "app" }),
        json!({ "role": "agent" }),
        json!({ "role": "owner", "aud": "org:acme" }),
        json!({ "role": "agent", "aud": "org:acme", "client_id": "app" }),
    ] {
        assert_eq!(refusal(taken_for(&instance.engine, &claims)), Some(Refusal::BadToken), "{claims}");
    }
}

#[tokio::test]
async fn a_users_token_names_an_organization_unless_they_own_the_instance() {
    let instance = Instance::new().await;
    for (role, is_owner, org) in [(Role::Owner, true, None), (Role::Admin, false, Some("acme"))] {
        let (engine, account) = (&instance.engine, instance.sign_in(role).await.account);
        let token = sessions::user_token(engine, &account, &"one".into(), Some("acme"), engine.now()).unwrap();
        let claims: Value = tokens::signed_claims(engine, &token).unwrap();
        assert_eq!((&claims["is_platform_owner"], &claims["org"]), (&json!(is_owner), &json!(org)));
    }
}

#[tokio::test]
async fn the_published_key_verifies_a_token() {
    let instance = Instance::new().await;
    let (engine, admission) = (&instance.engine, instance.sign_in(Role::Member).await);
    let token = sessions::issue_tokens(engine, &admission).await.unwrap().access_token;
    let jwk = serde_json::from_value(tokens::jwks(engine)["keys"][0].clone()).unwrap();
    let (signed, signature) = token.rsplit_once('.').unwrap();
    let key = jsonwebtoken::DecodingKey::from_jwk(&jwk).unwrap();
    assert!(jsonwebtoken::crypto::verify(signature, signed.as_bytes(), &key, jsonwebtoken::Algorithm::RS256).unwrap());
}
