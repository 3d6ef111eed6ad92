use std::{sync::Arc, time::Duration};

use base::{
    Refusal,
    clock::{hours, minutes},
    request::RequestInfo,
};
use doorward_engine::{Engine, authentication};
use identity::{key_ring::TIME_TO_SPREAD, sessions, tokens};
use rules::roles::Role;
use store::Operator;

use crate::support::{Instance, refusal};

const MOMENT: Duration = Duration::from_millis(1);

fn signer(engine: &Engine) -> String {
    engine.key_ring.signer(engine.now()).unwrap().id.clone()
}

#[tokio::test]
async fn a_new_key_signs_once_it_has_spread_and_the_old_one_outlasts_its_tokens() {
    let instance = Instance::new().await;
    let (engine, old) = (&instance.engine, signer(&instance.engine));
    instance.clock.advance(hours(1));
    let (new, until) = tokens::rotate_signing_key(engine, &Operator, false).await.unwrap();
    assert_eq!(until, engine.now() + hours(24) + minutes(1));
    tokens::follow_signing_keys(engine).await.unwrap();
    for (later, expected) in [(TIME_TO_SPREAD - MOMENT, old), (MOMENT, new)] {
        instance.clock.advance(later);
        assert_eq!(signer(engine), expected);
    }
    assert_eq!([until - MOMENT, until, until + MOMENT].map(|at| engine.key_ring.published(at).len()), [2, 1, 1]);
}

#[tokio::test]
async fn only_a_withdrawal_ends_cached_answers() {
    let (instance, client) = (Instance::new().await, RequestInfo::default());
    let (engine, admission) = (&instance.engine, instance.sign_in(Role::Member).await);
    let token = sessions::issue_tokens(engine, &admission).await.unwrap().access_token;
    let first = authentication::check_token(engine, &client, &token).await.unwrap();
    tokens::rotate_signing_key(engine, &Operator, false).await.unwrap();
    tokens::follow_signing_keys(engine).await.unwrap();
    assert!(Arc::ptr_eq(&first, &authentication::check_token(engine, &client, &token).await.unwrap()));

    tokens::rotate_signing_key(engine, &Operator, true).await.unwrap();
    tokens::follow_signing_keys(engine).await.unwrap();
    assert_eq!(refusal(authentication::check_token(engine, &client, &token).await), Some(Refusal::BadToken));
}

#[tokio::test]
async fn a_process_that_missed_a_rotation_learns_of_it_from_a_token() {
    let instance = Instance::new().await;
    let (engine, behind) = (&instance.engine, instance.replica().await);
    tokens::rotate_signing_key(engine, &Operator, true).await.unwrap();
    tokens::follow_signing_keys(engine).await.unwrap();
    let admission = instance.sign_in(Role::Member).await;
    let token = sessions::issue_tokens(engine, &admission).await.unwrap().access_token;
    assert_eq!(refusal(authentication::check_token(&behind.engine, &RequestInfo::default(), &token).await), None);
}

#[tokio::test]
async fn a_sealed_key_opens_only_in_its_own_row() {
    let instance = Instance::new().await;
    let (engine, id) = (&instance.engine, signer(&instance.engine));
    let (_, sealed, ..) = store::signing_keys::all(engine.read()).await.unwrap().remove(0);
    assert_eq!(
        [&id, "other"].map(|id| engine.key.unseal::<String>(&format!("signing_keys/{id}"), &sealed).is_ok()),
        [true, false]
    );
}
