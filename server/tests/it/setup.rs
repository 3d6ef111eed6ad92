use federation::import;
use futures_util::future::join_all;
use identity::setup;
use store::Operator;

use crate::support::*;

async fn begin(app: &TestApp, name: &str) -> (Visitor, Value) {
    let browser = app.stranger();
    let body = json!({ "setup_token": setup::setup_token(&app.engine).expose(), "username": name, "email": "Ana@Example.com" });
    let begun = browser.post("/auth/setup", body).await.ok();
    (browser, begun)
}

async fn with_passkey(browser: &Visitor, begun: &Value) -> Reply {
    let credential = Authenticator::new().create(&begun["passkey_challenge"]);
    browser.post("/auth/setup/passkey", json!({ "credential": credential })).await
}

#[tokio::test]
async fn the_wizard_makes_an_owner_with_one_set_of_backup_codes() {
    let app = TestApp::start().await;
    let (browser, begun) = begin(&app, "Ana").await;
    browser.me().await.refused(401, "no_credential");

    let codes = with_passkey(&browser, &begun).await.ok().texts("backup_codes");
    let fallback = json!({ "password": PASSWORD, "totp": app.totp(begun.text("totp_secret"), 0) });
    let after_password = browser.post("/auth/setup/password", fallback.clone()).await.ok();

    assert_eq!((codes.len(), &after_password["backup_codes"]), (8, &json!(codes)));
    let me = browser.me().await.ok();
    assert_eq!([&me["id"], &me["role"], &me["email"]], [&begun["user_id"], &json!("owner"), &json!("ana@example.com")]);
    browser.post("/auth/setup/password", fallback).await.refused(409, "password_already_set");
}

#[tokio::test]
async fn the_first_visitor_cannot_claim_the_instance_without_the_token() {
    let app = TestApp::start().await;
    let visitor = app.stranger();
    for body in [json!({ "username": "eve" }), json!({ "username": "eve", "setup_token": "guess" })] {
        visitor.post("/auth/setup", body).await.refused(403, "wrong_setup_token");
    }
    let step = json!({ "password": PASSWORD, "totp": "123456" });
    visitor.post("/auth/setup/password", step).await.refused(401, "setup_not_begun");
    visitor.get("/setup").await.says("Set-up token").omits(setup::setup_token(&app.engine).expose());
}

#[tokio::test]
async fn an_abandoned_wizard_leaves_no_user_and_can_start_again() {
    let app = TestApp::start().await;
    let (first, begun) = begin(&app, "ana").await;
    let step = |password, totp| first.post("/auth/setup/password", json!({ "password": password, "totp": totp }));
    step("only 15 letters", app.totp(begun.text("totp_secret"), 0)).await.refused(400, "invalid_input").says("16");
    step(PASSWORD, app.totp(begun.text("totp_secret"), 5)).await.refused(400, "wrong_totp");
    assert_eq!(app.database.count("users").await, 0);

    let (second, begun_again) = begin(&app, "ana").await;
    with_passkey(&second, &begun_again).await.ok();
    with_passkey(&first, &begun).await.refused(404, "setup_closed");
}

#[tokio::test]
async fn set_up_is_gone_once_there_is_an_owner() {
    let app = TestApp::start().await;
    app.stranger().get("/login").await.goes_to("/setup");
    app.add_user("ana", Role::Owner, &[]).await;
    for route in ["/auth/setup", "/auth/setup/passkey", "/auth/setup/password"] {
        app.stranger().post(route, json!({})).await.refused(404, "setup_closed");
    }
    let link = format!("/setup?token={}", setup::setup_token(&app.engine).expose());
    app.stranger().get(&link).await.refused(404, "setup_closed");
}

#[tokio::test]
async fn set_up_stays_open_to_its_token_while_there_are_users_but_no_owner() {
    let app = TestApp::start().await;
    app.add_user("bo", Role::Member, &[]).await;
    let file = b"email,role,disabled\ncy@example.com,admin,\nleft@example.com,owner,true";
    let plan = import::plan(&app.engine, &Operator, file, &Default::default()).await.unwrap();
    import::users(&app.engine, &Operator, &plan, false, |_| {}).await.unwrap();
    app.stranger().get("/login").await.status(200);
    let (member, token) = (app.browser("bo").await, setup::setup_token(&app.engine));
    member.get("/setup").await.says("Set-up token").omits(token.expose());
    member.post("/auth/setup", json!({ "username": "eve" })).await.refused(403, "wrong_setup_token");
    let step = json!({ "password": PASSWORD, "totp": "123456" });
    member.post("/auth/setup/password", step).await.refused(401, "setup_not_begun");
    for (username, email, cause) in [("Bo", "", "username_taken"), ("cy", "cy@example.com", "email_taken")] {
        let body = json!({ "setup_token": token.expose(), "username": username, "email": email });
        app.stranger().post("/auth/setup", body).await.refused(409, cause);
    }

    let (browser, begun) = begin(&app, "ana").await;
    with_passkey(&browser, &begun).await.ok();
    assert_eq!(browser.me().await.ok()["role"], "owner");
    member.get("/setup").await.refused(404, "setup_closed");
}

#[tokio::test]
async fn a_server_that_awaits_its_backup_calls_no_credential_dead() {
    let app = TestApp::start().await;
    let (owner, service, _) = app.with_service(json!({})).await;
    let (machine, key) = (app.pair(&owner, "lab", "kiosk").await, owner.add_key(json!({})).await.0);
    let tokens = app.stranger().sign_in("ana", PASSWORD).await.ok();
    let opaque = app.stranger().post("/api/users/login", json!({ "username": "ana", "password": PASSWORD })).await.ok();
    let phrase = owner.phrase("lab", json!({ "uses": 2 })).await;

    let empty = app.moved_to(TestDatabase::create().await).await;
    let (machine, address) = (empty.machine("kiosk", machine.tokens), empty.listen());
    for has_a_member in [false, true] {
        if has_a_member {
            empty.add_user("bo", Role::Member, &[]).await;
        }
        machine.refresh().await.refused(503, "not_set_up");
        empty.stranger().enrol(&phrase, "till").await.refused(503, "not_set_up");
        for token in [machine.agent.token(), owner.token(), &key, opaque.text("token")] {
            for path in ["/api/v1/me", "/api/v1/account", "/api/v1/revocations"] {
                empty.bearing(token).get(path).await.refused(503, "not_set_up");
            }
            assert_eq!(Socket::offering(&address, json!({ "token": token })).await.next().await, 1013);
        }
        let refresh = json!({ "refresh_token": tokens["refresh_token"] });
        empty.stranger().post("/api/auth/refresh", refresh).await.refused(503, "not_set_up");
        let grant = json!({ "grant_type": "client_credentials", "client_id": service.id, "client_secret": service.secret, "token": key });
        for path in ["/auth/token", "/oauth/introspect"] {
            empty.stranger().post(path, grant.clone()).await.oauth(503, "temporarily_unavailable", "not_set_up");
        }
    }

    // People who use it without an owner learn of their own sign-out. Machines still wait.
    let member = empty.program("bo").await;
    member.post("/api/auth/logout", json!({})).await;
    member.me().await.refused(401, "session_ended");
    machine.refresh().await.refused(503, "not_set_up");
}

#[tokio::test]
async fn of_racing_wizards_one_makes_the_owner() {
    let app = TestApp::start().await;
    let wizards = join_all(["a", "b", "c", "d"].map(|name| begin(&app, name))).await;
    let replies = join_all(wizards.iter().map(|(browser, begun)| with_passkey(browser, begun))).await;
    assert_eq!(tally(&replies), "200 ×1, setup_closed ×3");
    assert_eq!(app.database.count("users").await, 1);
}

#[tokio::test]
async fn a_wizard_lasts_an_hour() {
    let app = TestApp::start().await;
    let (browser, _) = begin(&app, "ana").await;
    app.pass(hours(1) - INSTANT);
    browser.call("setup-passkey-options", &[]).await.ok();
    app.pass(INSTANT);
    browser.call("setup-passkey-options", &[]).await.refused(401, "setup_not_begun");
}

#[tokio::test]
async fn once_the_owner_exists_the_wizard_needs_a_recent_sign_in_like_any_other_change() {
    let app = TestApp::start().await;
    let (browser, begun) = begin(&app, "Ana").await;
    with_passkey(&browser, &begun).await.ok();
    app.pass(minutes(15));
    let fallback = json!({ "password": PASSWORD, "totp": app.totp(begun.text("totp_secret"), 0) });
    browser.post("/auth/setup/password", fallback).await.refused(403, "stale_sign_in");
}
