use engine::{background, instance};
use identity::tokens;
use store::Operator;

use crate::support::*;

#[tokio::test]
async fn a_new_key_signs_once_every_replica_has_it_and_the_old_one_lasts_as_long_as_its_tokens() {
    let app = TestApp::start().await;
    let (earlier, replica) = (app.user("ana", Role::Member).await, app.replica().await);
    let kid = async || jsonwebtoken::decode_header(app.program("ana").await.token()).unwrap().kid.unwrap();
    let published = async || app.stranger().get("/.well-known/jwks.json").await.ok()["keys"].each("kid");
    let (old, (new, _)) = (kid().await, tokens::rotate_signing_key(&app.engine, &Operator, false).await.unwrap());
    app.keep_up().await;
    assert_eq!((kid().await, published().await), (old.clone(), vec![json!(new), json!(old)]));

    replica.keep_up().await;
    app.pass(seconds(1));
    assert_eq!(kid().await, new);
    replica.adopt(&app.program("ana").await).me().await.ok();
    app.pass(days(1) - seconds(2));
    background::sweep(&app.engine).await.unwrap();
    app.replica().await.adopt(&earlier).me().await.ok();
    app.pass(minutes(2));
    assert_eq!(published().await, [new]);
}

#[tokio::test]
async fn a_withdrawn_key_opens_nothing_and_signs_nobody_out() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    let tokens = app.stranger().sign_in("ana", PASSWORD).await.ok();
    let mut socket = Socket::identified(&app.listen(), tokens.text("access_token")).await;
    let command = app.replica().await;
    let (new, _) = tokens::rotate_signing_key(&command.engine, &Operator, true).await.unwrap();
    app.keep_up().await;

    assert_eq!(app.stranger().get("/.well-known/jwks.json").await.ok()["keys"].each("kid"), [new]);
    app.bearing(tokens.text("access_token")).me().await.refused(401, "bad_token");
    assert_eq!(socket.next().await, 1013);
    let fresh = app.stranger().post("/api/auth/refresh", json!({ "refresh_token": tokens["refresh_token"] })).await;
    app.bearing(fresh.ok().text("access_token")).me().await.ok();
}

#[tokio::test]
async fn a_replica_that_has_missed_a_rotation_never_calls_a_new_token_bad() {
    let app = TestApp::start().await;
    let (behind, also_behind, cut_off) = (app.replica().await, app.replica().await, app.replica().await);
    tokens::rotate_signing_key(&app.engine, &Operator, false).await.unwrap();
    app.keep_up().await;
    app.pass(seconds(1));
    let ana = app.user("ana", Role::Member).await;
    behind.adopt(&ana).me().await.ok();
    also_behind.adopt(&ana).get("/api/v1/account").await.ok();
    instance::close(&cut_off.engine).await;
    cut_off.adopt(&ana).me().await.status(503);
}
