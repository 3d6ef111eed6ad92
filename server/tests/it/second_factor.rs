use futures_util::future::join_all;

use crate::support::*;

async fn with_totp() -> (TestApp, Visitor, String, Vec<String>) {
    let app = TestApp::start().await;
    let ana = app.user("ana", Role::Member).await;
    let (secret, codes) = app.enable_totp(&ana).await;
    (app, ana, secret, codes)
}

async fn preauth(app: &TestApp) -> String {
    app.stranger().sign_in("ana", PASSWORD).await.ok().text("access_token").to_owned()
}

async fn verify(app: &TestApp, preauth: &str, code: &str) -> Reply {
    app.stranger().post("/api/auth/mfa/verify", json!({ "preauth_token": preauth, "code": code })).await
}

#[tokio::test]
async fn a_password_alone_gives_a_token_that_opens_nothing_and_works_once() {
    let (app, _, secret, codes) = with_totp().await;
    let due = app.stranger().sign_in("ana", PASSWORD).await.ok();
    assert_eq!(
        [&due["mfa_required"], &due["refresh_token"], &due["expires_in"]],
        [&json!(true), &json!(""), &json!(600)]
    );
    let token = due.text("access_token");
    app.bearing(token).me().await.refused(401, "bad_token");
    app.stranger().post("/api/auth/session", json!({ "access_token": token })).await.refused(401, "bad_token");

    verify(&app, token, &app.totp(&secret, 2)).await.refused(400, "wrong_totp");
    let tokens = verify(&app, token, &app.totp(&secret, 0)).await.ok();
    app.bearing(tokens.text("access_token")).me().await.ok();
    verify(&app, token, &codes[0]).await.refused(401, "no_sign_in_pending");
}

#[tokio::test]
async fn a_half_signed_in_browser_opens_nothing_and_its_cookie_dies_with_the_step() {
    let (app, _, secret, _) = with_totp().await;
    let browser = app.browser("ana").await;
    let onlooker = browser.copy();
    browser.get("/account").await.goes_to("/mfa?returnUrl=%2Faccount");
    browser.me().await.refused(401, "sign_in_unfinished");
    browser.post("/auth/passkeys/register/start", json!({})).await.refused(401, "sign_in_unfinished");

    browser.submit("/mfa", "verify-code", &[("code", &app.totp(&secret, 0))]).await.goes_to("/");
    browser.me().await.ok();
    onlooker.me().await.refused(401, "no_credential");
}

#[tokio::test]
async fn a_sign_in_waits_ten_minutes_for_its_code() {
    let (app, _, _, codes) = with_totp().await;
    let tokens = [preauth(&app).await, preauth(&app).await];
    app.pass(minutes(10) - INSTANT);
    verify(&app, &tokens[0], &codes[0]).await.ok();
    app.pass(INSTANT);
    verify(&app, &tokens[1], &codes[1]).await.refused(401, "no_sign_in_pending");
}

#[tokio::test]
async fn codes_may_drift_one_step_and_a_step_is_accepted_once() {
    let (app, _, secret, _) = with_totp().await;
    app.pass(minutes(5));
    let attempt = async |steps| verify(&app, &preauth(&app).await, &app.totp(&secret, steps)).await.outcome();
    let mut outcomes = Vec::new();
    for steps in [-2, 2, -1, -1, 1, 0] {
        outcomes.push(attempt(steps).await);
    }
    assert_eq!(outcomes, ["wrong_totp", "wrong_totp", "200", "totp_replayed", "200", "totp_replayed"]);
}

#[tokio::test]
async fn a_pasted_code_keeps_its_leading_zero() {
    let (app, _, secret, codes) = with_totp().await;
    while !app.totp(&secret, 0).starts_with('0') {
        app.pass(seconds(30));
    }
    let code = app.totp(&secret, 0);
    verify(&app, &preauth(&app).await, &format!("{} {}", &code[..3], &code[3..])).await.ok();
    verify(&app, &preauth(&app).await, &format!(" {} ", codes[0].to_uppercase())).await.ok();
}

#[tokio::test]
async fn one_code_used_at_the_same_instant_has_one_winner() {
    let (app, _, secret, codes) = with_totp().await;
    for (code, losers) in [(app.totp(&secret, 0), "totp_replayed"), (codes[0].clone(), "wrong_backup_code")] {
        let tokens = join_all((0..4).map(|_| preauth(&app))).await;
        let replies = join_all(tokens.iter().map(|token| verify(&app, token, &code))).await;
        assert_eq!(tally(&replies), format!("200 ×1, {losers} ×3"));
        app.pass(minutes(5));
    }
}

#[tokio::test]
async fn a_user_gets_five_wrong_codes_in_five_minutes_across_sign_ins() {
    let (app, _, secret, _) = with_totp().await;
    let tokens = join_all((0..8).map(|_| preauth(&app))).await;
    let replies = join_all(tokens.iter().map(|token| verify(&app, token, "aaaaa-aaaaa"))).await;
    assert_eq!(tally(&replies), "limited ×3, wrong_backup_code ×5");

    app.pass(minutes(5) - INSTANT);
    verify(&app, &tokens[0], &app.totp(&secret, 0)).await.limited("second_factor", 1);
    app.pass(INSTANT);
    verify(&app, &tokens[0], &app.totp(&secret, 0)).await.ok();
}

#[tokio::test]
async fn a_code_can_come_with_the_password() {
    let (app, _, secret, _) = with_totp().await;
    let visitor = app.stranger();
    let sign_in =
        |totp| visitor.post("/api/auth/login", json!({ "username": "ana", "password": PASSWORD, "totp": totp }));
    sign_in(app.totp(&secret, 9)).await.refused(401, "wrong_code_with_password");
    assert!(sign_in(app.totp(&secret, 0)).await.ok().get("mfa_required").is_none());
}

#[tokio::test]
async fn a_new_secret_is_pending_for_ten_minutes() {
    let app = TestApp::start().await;
    let ana = app.user("ana", Role::Member).await;
    let confirm = |code: String| ana.post("/api/mfa/verify-setup", json!({ "code": code }));
    ana.post("/api/mfa/backup-codes", json!({})).await.refused(409, "backup_codes_unneeded");
    ana.post("/api/mfa/disable", json!({ "code": "123456" })).await.refused(409, "totp_off");

    let pending = ana.post("/api/mfa/setup", json!({})).await.ok();
    assert!(pending.text("qr_code_url").starts_with("data:image/"));
    assert!(app.stranger().sign_in("ana", PASSWORD).await.ok().get("mfa_required").is_none());
    app.pass(minutes(10) - INSTANT);
    confirm(app.totp(pending.text("secret"), 4)).await.refused(400, "wrong_totp");
    app.pass(INSTANT);
    confirm(app.totp(pending.text("secret"), 0)).await.refused(400, "no_totp_pending");
}

#[tokio::test]
async fn new_backup_codes_replace_the_old_and_turning_totp_off_takes_a_code() {
    let (app, ana, _, old) = with_totp().await;
    ana.post("/api/mfa/setup", json!({})).await.refused(409, "totp_already_on");
    let new = ana.post("/api/mfa/backup-codes", json!({})).await.ok().texts("backup_codes");
    assert_eq!(new.len(), 8);

    ana.post("/api/mfa/disable", json!({ "code": old[0] })).await.refused(400, "wrong_backup_code");
    ana.post("/api/mfa/disable", json!({ "code": new[0] })).await.ok();
    assert!(app.stranger().sign_in("ana", PASSWORD).await.ok().get("mfa_required").is_none());
    assert_eq!(app.database.count("backup_codes").await, 0);
}

#[tokio::test]
async fn an_owner_without_totp_is_asked_to_enrol_at_each_browser_sign_in() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Owner, &[]).await;
    let fields = [("username", "ana"), ("password", PASSWORD), ("return_url", "/add")];
    for _ in 0..2 {
        app.stranger().submit("/login", "sign-in", &fields).await.goes_to("/account/totp?returnUrl=%2Fadd");
    }
}

#[tokio::test]
async fn backup_codes_outlast_the_app_for_someone_with_a_passkey() {
    let app = TestApp::start().await;
    let ana = app.user("ana", Role::Owner).await;
    Authenticator::added_by(&ana).await;
    let (_, codes) = app.enable_totp(&ana).await;
    ana.post("/api/mfa/disable", json!({ "code": codes[0] })).await.ok();
    let by_mail = async |code: &str| {
        let due = app.stranger().use_magic_link(&app.magic_link("ana").await).await.ok();
        verify(&app, due.text("preauth_token"), code).await
    };
    by_mail(&codes[1]).await.ok();

    ana.get("/account").await.says("6 codes left");
    let renewed = ana.post("/api/mfa/backup-codes", json!({})).await.ok().texts("backup_codes");
    by_mail(&codes[2]).await.refused(400, "wrong_backup_code");
    by_mail(&renewed[0]).await.ok();
}
