//! Nothing that a member can repeat adds to the database without bound.

use rules::limits::Rule;
use rules::rate_limits::Limit;

use crate::support::*;

async fn allowing(limit: Limit, count: usize) -> TestApp {
    TestApp::with(move |settings, _| settings.limits.set(limit, vec![Rule::rate(count, 60)])).await
}

#[tokio::test]
async fn a_refresh_over_the_limit_leaves_its_token_unspent() {
    let app = allowing(Limit::Refreshes, 1).await;
    let (_, service, ana) = app.with_service(json!({})).await;
    let refresh = async |tokens: &Value| app.stranger().post("/api/auth/refresh", tokens.clone()).await;
    let own = refresh(&app.stranger().sign_in("ana", PASSWORD).await.ok()).await.ok();
    let services = service.refresh(&service.tokens(&ana).await).await.ok();
    refresh(&own).await.limited("refreshes", 60);
    service.refresh(&services).await.oauth(429, "temporarily_unavailable", "limited");
    app.pass(minutes(1));
    refresh(&own).await.ok();
    service.refresh(&services).await.ok();
}

#[tokio::test]
async fn a_holder_spends_only_so_many_proofs_with_whatever_keys() {
    let app = allowing(Limit::DpopProofs, 2).await;
    let (_, service, _) = app.with_service(json!({})).await;
    let ask = async |key: &ProofKey| {
        let backend = service.backend.header("dpop", &key.proof(&app, "POST", "/auth/token", None));
        backend.form("/auth/token", &[("grant_type", "client_credentials")]).await
    };
    let key = ProofKey::new();
    let token = ask(&key).await.ok().text("access_token").to_owned();
    let proving = || app.bearing(&token).header("dpop", &key.proof(&app, "GET", "/api/v1/me", Some(&token)));
    proving().me().await.ok();
    proving().me().await.limited("dpop_proofs", 60);
    ask(&ProofKey::new()).await.oauth(429, "temporarily_unavailable", "limited");
    assert_eq!(app.database.count("spent_challenges").await, 2);
    app.pass(minutes(1));
    proving().me().await.ok();
}

#[tokio::test]
async fn a_member_over_their_limit_can_still_end_access_and_sign_in_another_way() {
    let app = allowing(Limit::AccountActions, 2).await;
    let ana = app.user("ana", Role::Member).await;
    let (passkey, (_, key_path)) = (Authenticator::added_by(&ana).await, ana.add_key(json!({})).await);
    ana.patch("/api/v1/account", json!({ "display_name": "Ana" })).await.limited("account_actions", 60);
    ana.delete(&key_path).await.status(204);

    app.stranger().sign_in("ana", PASSWORD).await.ok();
    app.stranger().sign_in("ana", PASSWORD).await.limited("account_actions", 60);
    passkey.sign_in(&app.stranger()).await.ok();
}

#[tokio::test]
async fn one_session_or_grant_too_many_ends_the_oldest() {
    let app = TestApp::with(|settings, _| (settings.caps.sessions, settings.caps.grants) = (2, 2)).await;
    let (_, service, oldest) = app.with_service(json!({})).await;
    let mut grants = Vec::new();
    for _ in 0..3 {
        app.pass(seconds(1));
        grants.push(service.tokens(&oldest).await);
    }
    for (tokens, is_active) in grants.iter().zip([false, true, true]) {
        assert_eq!(service.is_active(tokens.text("access_token")).await, is_active);
    }
    let answer = service.answer(&oldest, &[("nonce", &"n".repeat(17_000))]).await;
    assert_eq!(answer["error_description"], "The request is too long.");

    let later = [app.program("ana").await, app.program("ana").await];
    oldest.me().await.refused(401, "no_credential");
    for session in later {
        session.me().await.ok();
    }
}

#[tokio::test]
async fn a_member_pairs_only_so_many_machines_on_a_site() {
    let app = TestApp::with(|settings, _| settings.caps.members_machines = 1).await;
    let (owner, _, ana) = app.with_service(json!({})).await;
    app.pair(&ana, "lab", "first").await;
    app.stranger().enrol(&ana.phrase("lab", json!({})).await, "second").await.refused(409, "too_many_machines");
    for approver in [&owner, &app.user("boss", Role::Admin).await] {
        app.pair(approver, "lab", "first").await;
        app.pair(approver, "lab", "second").await;
    }
}
