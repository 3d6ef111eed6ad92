use engine::background;

use crate::support::*;

async fn login(app: &TestApp, more: Value) -> Reply {
    let mut body = json!({ "username": "ana", "password": PASSWORD });
    body.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    app.stranger().post("/api/users/login", body).await
}

async fn device(app: &TestApp) -> Visitor {
    app.bearing(login(app, json!({})).await.ok().text("token"))
}

#[tokio::test]
async fn registering_by_name_gives_an_opaque_token_at_once() {
    let app = TestApp::open_to_all().await;
    let register = async |name: &str| {
        let body = json!({ "username": name, "password": PASSWORD, "displayName": "Zoë 山田" });
        app.stranger().post("/api/users/register", body).await
    };
    let account = register("Ana").await.ok();
    assert_eq!([account.text("username"), account.text("displayName")], ["Ana", "Zoë 山田"]);
    assert_eq!(account["expiresAt"], (app.engine.now() + days(3650)).millis());
    let token = account.text("token");
    assert!(token.len() == 64 && token.bytes().all(|byte| byte.is_ascii_hexdigit()));
    assert_eq!(app.bearing(token).id().await, account.text("id"));
    assert!(!app.database.dump().await.contains(token));

    register(" ANA ").await.refused(409, "username_taken");
    register("ana@example.com").await.refused(400, "invalid_input");
}

#[tokio::test]
async fn each_sign_in_is_a_device_of_its_own() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    let (laptop, phone) = (device(&app).await, device(&app).await);
    laptop.post("/api/users/logout", json!({})).await.status(204);
    laptop.me().await.refused(401, "session_ended").code("TOKEN_REVOKED");
    phone.me().await.ok();
    app.bearing(&"0".repeat(64)).me().await.refused(401, "session_ended");
}

#[tokio::test]
async fn a_second_factor_comes_with_the_password() {
    let app = TestApp::start().await;
    let (secret, _) = app.enable_totp(&app.user("ana", Role::Member).await).await;
    login(&app, json!({})).await.refused(401, "second_factor_due").code("MFA_REQUIRED");
    login(&app, json!({ "totp": app.totp(&secret, 5) })).await.refused(401, "wrong_code_with_password");
    login(&app, json!({ "totp": app.totp(&secret, 0) })).await.ok();
}

#[tokio::test]
async fn a_token_ends_after_ninety_days_unused_and_at_its_lifetime_however_used() {
    let app = TestApp::with(|settings, _| settings.bearer_token_ttl = days(100)).await;
    app.add_user("ana", Role::Member, &[]).await;
    let (used, unused) = (device(&app).await, device(&app).await);
    app.pass(days(90) - INSTANT);
    used.me().await.ok();
    background::sweep(&app.engine).await.unwrap();
    app.pass(INSTANT);
    unused.me().await.refused(401, "session_ended");

    app.pass(days(10) - INSTANT);
    used.me().await.ok();
    app.pass(INSTANT);
    used.me().await.refused(401, "session_ended");
}
