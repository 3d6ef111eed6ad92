use std::time::Duration;

use base::{Refusal, clock::minutes, request::RequestInfo};
use doorward_engine::authentication;
use identity::{access, sessions};
use rules::{
    roles::Role,
    sign_in::{AuthMethod, Stage},
};
use store::{Actor, Housekeeping};

use crate::support::{Instance, refusal};

#[tokio::test]
async fn each_role_opens_only_its_own_areas() {
    let instance = Instance::new().await;
    for (role, as_admin, as_owner) in [
        (Role::Member, Some(Refusal::NotAnAdmin), Some(Refusal::NotAnOwner)),
        (Role::Admin, None, Some(Refusal::NotAnOwner)),
        (Role::Owner, None, None),
    ] {
        let user = instance.session(&instance.sign_in(role).await).await.into_user().unwrap();
        assert_eq!(refusal(access::as_admin(&instance.engine, &user).await), as_admin);
        assert_eq!(refusal(access::as_owner(&instance.engine, &user).await), as_owner);
    }
}

#[tokio::test]
async fn an_unfinished_sign_in_is_no_user() {
    let instance = Instance::new().await;
    let admission = instance.sign_in(Role::Member).await;
    let unfinished = || Some(Refusal::SignInUnfinished);
    for (stage, enrolling) in [(Stage::SecondFactor, unfinished()), (Stage::NewMethod, None)] {
        let (engine, client) = (&instance.engine, RequestInfo::default());
        let mut tx = engine.begin(&Actor::Anonymous).await.unwrap();
        let id = store::sessions::insert(&mut tx, &client, &admission.account.id, None, AuthMethod::Password, stage)
            .await
            .unwrap();
        tx.commit(Housekeeping::CarrySession).await.unwrap();
        let session = sessions::find(engine, &client, &id).await.unwrap();
        assert_eq!(session.id(), &id);
        assert!(session.began_with(AuthMethod::Password) && !session.began_with(AuthMethod::MailedLink));
        assert_eq!(refusal(session.can_add_credential()), enrolling);
        assert_eq!(refusal(session.can_enroll_mfa()), unfinished());
        assert_eq!(refusal(session.into_user()), unfinished());
    }
}

#[tokio::test]
async fn a_sign_in_is_recent_for_less_than_fifteen_minutes() {
    let (instance, moment) = (Instance::new().await, Duration::from_millis(1));
    let admission = instance.sign_in(Role::Member).await;
    for (later, expected) in [(minutes(15) - moment, None), (moment, Some(Refusal::StaleSignIn))] {
        instance.clock.advance(later);
        let user = instance.session(&admission).await.into_user().unwrap();
        let refusals = [
            refusal(user.recently_authenticated()),
            refusal(user.can_enroll_mfa()),
            refusal(user.can_add_credential()),
        ];
        assert_eq!(refusals, [(); 3].map(|()| expected.clone()));
    }
}

#[tokio::test]
async fn only_a_users_token_names_a_session() {
    let (instance, client) = (Instance::new().await, RequestInfo::default());
    let (engine, admission) = (&instance.engine, instance.sign_in(Role::Member).await);
    let jwt = sessions::issue_tokens(engine, &admission).await.unwrap().access_token;
    let opaque = sessions::issue_bearer_token(engine, &admission).await.unwrap().token;
    for token in [&jwt, opaque.expose()] {
        assert_eq!(authentication::session_id_of(engine, &client, token).await.unwrap(), admission.session_id);
    }
    assert_eq!(refusal(authentication::session_id_of(engine, &client, "nonsense").await), Some(Refusal::BadToken));
}
