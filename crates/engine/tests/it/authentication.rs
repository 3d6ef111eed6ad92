use std::{sync::Arc, time::Duration};

use base::{Refusal, request::RequestInfo};
use doorward_engine::authentication;
use identity::{
    access::{self, Attempt},
    sessions,
    tokens::{self, Draft},
};
use rules::roles::Role;
use serde_json::json;
use sso::{grants, services};
use store::{
    grants::NewGrant,
    orgs::DEFAULT_ORG,
    revocations::FIXED_LIFETIME,
    services::{GrantType, ServiceSettings},
    sessions::MAX_UNUSED,
};

use crate::support::{Instance, refusal};

#[tokio::test]
async fn a_cached_answer_ends_with_its_session() {
    let (instance, client) = (Instance::new().await, RequestInfo::default());
    let (engine, admission) = (&instance.engine, instance.sign_in(Role::Member).await);
    let jwt = sessions::issue_tokens(engine, &admission).await.unwrap().access_token;
    let first = authentication::check_token(engine, &client, &jwt).await.unwrap();
    assert_eq!(first.identity.id(), admission.account.id.as_str());
    assert!(Arc::ptr_eq(&first, &authentication::check_token(engine, &client, &jwt).await.unwrap()));

    sessions::sign_out(engine, &client, &admission.session_id).await.unwrap();
    assert_eq!(refusal(authentication::check_token(engine, &client, &jwt).await), Some(Refusal::SessionEnded));
}

#[tokio::test]
async fn a_cached_answer_ends_with_its_token() {
    let (instance, client) = (Instance::new().await, RequestInfo::default());
    let (engine, admission) = (&instance.engine, instance.sign_in(Role::Member).await);
    let jwt = sessions::issue_tokens(engine, &admission).await.unwrap().access_token;
    let second = Duration::from_secs(1);
    for (later, expected) in [(engine.settings.access_token_ttl - second, None), (second, Some(Refusal::TokenExpired))]
    {
        instance.clock.advance(later);
        engine.follower.follow(&engine.store).await.unwrap();
        assert_eq!(refusal(authentication::check_token(engine, &client, &jwt).await), expected);
    }
}

#[tokio::test]
async fn a_services_bound_tokens_are_refused_without_a_proof() {
    let instance = Instance::new().await;
    let engine = &instance.engine;
    let user = instance.session(&instance.sign_in(Role::Owner).await).await.into_user().unwrap();
    let grant_types = vec![GrantType::ClientCredentials];
    let settings = ServiceSettings { name: "App".into(), grant_types, ..ServiceSettings::default() };
    let admin = access::as_admin_of(engine, &user, DEFAULT_ORG, Attempt::AddService).await.unwrap();
    let service = &services::add(engine, &admin, "app", settings).await.unwrap().service;
    let grant = NewGrant { service, scope: "", host: None, params: "{}".into() };
    let (grant_id, _) = grants::commit_grant(engine, &user, grant).await.unwrap();

    let aud = &service.client_id;
    for (sub, sid) in
        [(user.account().id.as_str(), grant_id.as_str()), (aud.as_str(), service.secret_id.as_deref().unwrap())]
    {
        for (cnf, expected) in [(json!(null), None), (json!({ "jkt": "key" }), Some(Refusal::ProofMissing))] {
            let (issued_at, rest) = (engine.now(), json!({ "client_id": aud, "cnf": cnf }));
            let draft = Draft { kind: "at+jwt", aud, sub, sid, issued_at, lifetime: FIXED_LIFETIME, rest };
            let token = tokens::sign(engine, draft).unwrap();
            assert_eq!(refusal(authentication::check_token(engine, &RequestInfo::default(), &token).await), expected);
        }
    }
}

#[tokio::test]
async fn an_opaque_token_is_good_for_as_long_as_it_may_go_unused() {
    let instance = Instance::new().await;
    let (engine, admission) = (&instance.engine, instance.sign_in(Role::Member).await);
    let token = sessions::issue_bearer_token(engine, &admission).await.unwrap().token;
    let principal = authentication::check_token(engine, &RequestInfo::default(), token.expose()).await.unwrap();
    assert_eq!(principal.expires_at, Some(engine.now() + MAX_UNUSED));
}
