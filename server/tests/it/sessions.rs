use engine::background;
use futures_util::future::join_all;

use crate::support::*;

async fn signed_in() -> (TestApp, Value) {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    let tokens = app.stranger().sign_in("ana", PASSWORD).await.ok();
    (app, tokens)
}

async fn refresh(app: &TestApp, tokens: &Value) -> Reply {
    app.stranger().post("/api/auth/refresh", json!({ "refresh_token": tokens["refresh_token"] })).await
}

async fn exchange(app: &TestApp, tokens: &Value) -> Visitor {
    let browser = app.stranger();
    browser.post("/api/auth/session", json!({ "access_token": tokens["access_token"] })).await.ok();
    browser
}

#[tokio::test]
async fn signing_out_ends_the_cookie_the_jwt_and_the_refresh_token_alike() {
    let (app, tokens) = signed_in().await;
    let (browser, program) = (exchange(&app, &tokens).await, app.bearing(tokens.text("access_token")));
    let (copied_cookie, other_session) = (browser.copy(), app.program("ana").await);
    assert_eq!(browser.get("/api/auth/session").await.ok()["user"]["email"], "ana@example.com");

    browser.delete("/api/auth/session").await.status(204);

    assert_eq!(browser.cookie("doorward_session"), None);
    copied_cookie.get("/api/auth/session").await.refused(401, "no_credential");
    program.me().await.refused(401, "session_ended").code("TOKEN_REVOKED");
    refresh(&app, &tokens).await.refused(401, "unknown_refresh_token");
    assert_eq!(app.database.texts("SELECT sid FROM revocations").await, [tokens.claims("access_token").text("sid")]);
    other_session.post("/api/auth/logout", json!({})).await.status(204);
}

#[tokio::test]
async fn a_slow_request_that_ends_after_sign_out_revives_nothing() {
    use tower_sessions::SessionStore;
    let (app, _) = signed_in().await;
    let browser = app.browser("ana").await;
    let copied_cookie = browser.copy();
    let store = identity::sessions::CookieStore(app.engine.core.clone());
    let id = browser.cookie("doorward_session").unwrap().parse().unwrap();
    let mut in_flight = store.load(&id).await.unwrap().unwrap();

    browser.submit("/", "sign-out", &[]).await.goes_to("/login");
    store.save(&in_flight).await.unwrap();
    store.create(&mut in_flight).await.unwrap();

    copied_cookie.me().await.refused(401, "no_credential");
}

#[tokio::test]
async fn a_restart_signs_nobody_out() {
    let (app, tokens) = signed_in().await;
    let machine = app.pair(&app.owner_with_sites().await, "lab", "kiosk").await;
    let visitors = [app.browser("ana").await, app.bearing(tokens.text("access_token")), machine.agent];
    let app = app.restart().await;
    for visitor in visitors {
        app.adopt(&visitor).me().await.ok();
    }
    refresh(&app, &tokens).await.ok();
}

#[tokio::test]
async fn an_access_token_lasts_a_day_and_a_cookie_thirty() {
    let (app, tokens) = signed_in().await;
    let (program, browser) = (app.bearing(tokens.text("access_token")), app.browser("ana").await);
    app.pass(days(1) - INSTANT);
    program.me().await.ok();
    app.pass(INSTANT);
    program.me().await.refused(401, "token_expired").code("TOKEN_EXPIRED");
    app.pass(days(29) - INSTANT);
    browser.me().await.ok();
    app.pass(INSTANT);
    browser.me().await.refused(401, "no_credential");
}

#[tokio::test]
async fn a_refresh_token_lasts_thirty_days_from_its_last_use() {
    let (app, mut tokens) = signed_in().await;
    for _ in 0..2 {
        app.pass(days(30) - INSTANT);
        background::sweep(&app.engine).await.unwrap();
        tokens = refresh(&app, &tokens).await.ok();
    }
    app.pass(days(30));
    refresh(&app, &tokens).await.refused(401, "unknown_refresh_token");
}

#[tokio::test]
async fn two_tabs_that_refresh_together_get_the_same_successor() {
    let (app, tokens) = signed_in().await;
    let replies = join_all((0..4).map(|_| refresh(&app, &tokens))).await;
    app.pass(seconds(10));
    let successor = refresh(&app, &tokens).await.ok();
    assert_ne!(successor["refresh_token"], tokens["refresh_token"]);
    for reply in replies {
        assert_eq!(reply.ok()["refresh_token"], successor["refresh_token"]);
        app.bearing(reply.ok().text("access_token")).me().await.ok();
    }
}

#[tokio::test]
async fn a_spent_refresh_token_that_comes_back_late_ends_the_session() {
    let (app, tokens) = signed_in().await;
    let successor = refresh(&app, &tokens).await.ok();
    app.pass(seconds(10) + INSTANT);
    refresh(&app, &tokens).await.refused(401, "refresh_token_reused");
    refresh(&app, &successor).await.refused(401, "unknown_refresh_token");
    app.bearing(successor.text("access_token")).me().await.refused(401, "session_ended");
}

#[tokio::test]
async fn a_token_that_this_server_did_not_sign_is_refused() {
    use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine as _};
    let (app, tokens) = signed_in().await;
    let parts: Vec<_> = tokens.text("access_token").split('.').collect();
    let mut claims = tokens.claims("access_token");
    claims["is_platform_owner"] = json!(true);
    let (_, of_another_server) = signed_in().await;
    for token in [
        format!("{}.{}.{}", parts[0], BASE64.encode(claims.to_string()), parts[2]),
        format!("{}.{}.", BASE64.encode(r#"{"alg":"none"}"#), parts[1]),
        of_another_server.text("access_token").to_owned(),
        tokens.text("refresh_token").to_owned(),
    ] {
        app.bearing(&token).me().await.refused(401, "bad_token").code("JWT_ERROR");
    }
}

#[tokio::test]
async fn sensitive_changes_need_a_sign_in_from_the_last_fifteen_minutes() {
    let (app, tokens) = signed_in().await;
    let ana = app.bearing(tokens.text("access_token"));
    app.pass(minutes(15) - INSTANT);
    ana.post("/api/mfa/setup", json!({})).await.ok();
    app.pass(INSTANT);

    // Neither refreshing nor exchanging makes a sign-in newer.
    let refreshed = refresh(&app, &tokens).await.ok();
    let browser = exchange(&app, &refreshed).await;
    for user in [&ana, &app.bearing(refreshed.text("access_token")), &browser] {
        for route in ["/api/mfa/setup", "/api/mfa/backup-codes", "/api/mfa/disable", "/auth/passkeys/register/start"] {
            user.post(route, json!({ "code": "123456" })).await.refused(403, "stale_sign_in").code("REAUTH_REQUIRED");
        }
        user.delete("/api/passkeys/any").await.refused(403, "stale_sign_in");
    }
    browser.get("/account/totp").await.goes_to("/confirm?returnUrl=%2Faccount%2Ftotp");
}

#[tokio::test]
async fn confirming_takes_the_same_factors_as_signing_in() {
    let app = TestApp::start().await;
    let ana = app.user("ana", Role::Member).await;
    let passkey = Authenticator::added_by(&ana).await;
    let strangers_passkey = Authenticator::added_by(&app.user("bo", Role::Member).await).await;
    let (secret, _) = app.enable_totp(&ana).await;
    let confirm = |body| ana.post("/api/auth/reauthenticate", body);
    let renew_codes = || ana.post("/api/mfa/backup-codes", json!({}));

    app.pass(minutes(15));
    confirm(json!({})).await.refused(400, "malformed");
    confirm(json!({ "password": "not the password" })).await.refused(401, "wrong_current_password");
    confirm(json!({ "password": PASSWORD })).await.refused(401, "second_factor_due").code("MFA_REQUIRED");
    confirm(strangers_passkey.answer(&ana, json!({})).await).await.refused(401, "passkey_of_another_user");
    renew_codes().await.refused(403, "stale_sign_in");
    confirm(json!({ "password": PASSWORD, "totp": app.totp(&secret, 0) })).await.ok();
    renew_codes().await.ok();

    app.pass(minutes(15));
    confirm(passkey.answer(&ana, json!({})).await).await.ok();
    renew_codes().await.ok();
}

#[tokio::test]
async fn roles_and_being_disabled_are_read_from_the_database_and_not_from_a_token() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    app.database.execute("UPDATE users SET is_owner = 0").await;
    owner.get("/api/sites/lab/agent-tokens").await.refused(403, "not_an_owner");
    app.database.execute("UPDATE users SET disabled_at = 1").await;
    app.replica().await.adopt(&owner).me().await.refused(401, "account_disabled");
}

#[tokio::test]
async fn a_copy_of_the_cookie_gains_nothing_when_its_holder_confirms() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    let browser = app.browser("ana").await;
    let thief = browser.copy();
    app.pass(minutes(16));
    browser.call("confirm-with-password", &[("current_password", PASSWORD)]).await.ok();
    thief.post("/api/v1/keys", json!({ "name": "mine" })).await.refused(401, "no_credential");
    browser.add_key(json!({})).await;
}
