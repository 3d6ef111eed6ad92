use futures_util::future::join_all;
use identity::{recovery, users};
use store::Operator;

use crate::support::*;

async fn link(app: &TestApp, reset: bool) -> String {
    recovery::issue_recovery_link(&app.engine, &Operator, "ana", reset).await.unwrap().path.expose().to_owned()
}

async fn follow(browser: &Visitor, link: &str) -> Reply {
    browser.submit("/recover", "recover-with-link", &[("token", link.split_once('=').unwrap().1)]).await
}

async fn recover(browser: &Visitor, name: &str, code: &str) -> Reply {
    browser.submit("/recover", "recover-with-code", &[("username", name), ("code", code)]).await
}

/// Gives a user whose one method is a passkey, and their backup codes.
async fn passkey_only(app: &TestApp) -> (Visitor, Vec<String>) {
    app.add_user("ana", Role::Member, &[]).await;
    let browser = app.stranger();
    follow(&browser, &link(app, true).await).await.goes_to("/recover");
    let codes = Authenticator::new().register(&browser).await.ok().texts("backup_codes");
    (browser, codes)
}

#[tokio::test]
async fn a_backup_code_lets_a_passkey_only_user_do_nothing_but_add_a_method() {
    let app = TestApp::start().await;
    let (lost_device, codes) = passkey_only(&app).await;
    let browser = app.stranger();
    recover(&browser, "ana", &codes[0]).await.goes_to("/recover");
    browser.me().await.refused(401, "sign_in_unfinished");
    browser.post("/api/mfa/backup-codes", json!({})).await.refused(401, "sign_in_unfinished");

    Authenticator::added_by(&browser).await;
    browser.me().await.ok();
    lost_device.me().await.refused(401, "no_credential");
    recover(&app.stranger(), "ana", &codes[0]).await.refused(401, "wrong_recovery_code");
}

#[tokio::test]
async fn a_backup_code_has_one_winner() {
    let app = TestApp::start().await;
    let (_, codes) = passkey_only(&app).await;
    let replies = join_all((0..4).map(async |_| recover(&app.stranger(), "ana", &codes[0]).await)).await;
    assert_eq!(tally(&replies), "303 ×1, wrong_recovery_code ×3");
}

#[tokio::test]
async fn with_a_password_a_backup_code_is_only_the_second_factor() {
    let app = TestApp::start().await;
    let (_, codes) = app.enable_totp(&app.user("ana", Role::Member).await).await;
    recover(&app.stranger(), "ana", &codes[0]).await.refused(401, "recovery_with_password");
    recover(&app.stranger(), "nobody", &codes[0]).await.refused(401, "recovery_of_unknown_account");
}

#[tokio::test]
async fn a_link_survives_being_opened_works_once_and_lifts_locks() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    for _ in 0..5 {
        app.stranger().sign_in("ana", "not the password").await.status(401);
    }
    let link = link(&app, false).await;
    app.stranger().get(&link).await.status(200).says("ana");

    let browser = app.stranger();
    follow(&browser, &link).await.goes_to("/recover");
    follow(&app.stranger(), &link).await.refused(400, "unknown_link");
    browser.submit("/recover", "set-password", &[("new_password", "another dull one")]).await.goes_to("/");
    app.stranger().sign_in("ana", "another dull one").await.ok();
}

#[tokio::test]
async fn a_link_lasts_an_hour_or_until_the_next() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    let (replaced, link) = (link(&app, false).await, link(&app, false).await);
    app.stranger().get(&replaced).await.refused(400, "unknown_link");
    app.pass(hours(1) - INSTANT);
    app.stranger().get(&link).await.status(200);
    app.pass(INSTANT);
    follow(&app.stranger(), &link).await.refused(400, "unknown_link");
}

#[tokio::test]
async fn a_link_leaves_totp_in_force_unless_it_resets_the_account() {
    let app = TestApp::start().await;
    let ana = app.user("ana", Role::Member).await;
    let passkey = Authenticator::added_by(&ana).await;
    app.enable_totp(&ana).await;
    let browser = app.stranger();
    follow(&browser, &link(&app, false).await).await.goes_to("/mfa");
    browser.call("set-password", &[("new_password", "another dull one")]).await.refused(401, "sign_in_unfinished");

    follow(&browser, &link(&app, true).await).await.goes_to("/recover");
    ana.me().await.refused(401, "session_ended");
    passkey.sign_in(&app.stranger()).await.refused(401, "unknown_passkey");
    app.stranger().sign_in("ana", PASSWORD).await.refused(401, "no_password");
}

#[tokio::test]
async fn a_backup_code_is_also_only_the_second_factor_of_someone_who_signs_in_by_mail() {
    let app = TestApp::start().await;
    let (_, codes) = app.enable_totp(&app.user("ana", Role::Member).await).await;
    app.database.execute("UPDATE users SET password_hash = NULL").await;
    recover(&app.stranger(), "ana", &codes[0]).await.refused(401, "recovery_without_passkey");
}

#[tokio::test]
async fn recovery_lists_the_old_passkeys_and_removes_those_that_stay_ticked() {
    let app = TestApp::start().await;
    let ana = app.user("ana", Role::Member).await;
    let (kept, lost) = (Authenticator::added_by(&ana).await, Authenticator::added_by(&ana).await);
    let listed = ana.get("/api/passkeys/list").await.ok();
    let lost_id = listed["passkeys"][1].text("id");
    let browser = app.stranger();
    follow(&browser, &link(&app, false).await).await.goes_to("/recover");
    let ticked = |page: Reply| page.says("Remove these passkeys").body.matches(" checked").count();
    assert_eq!(ticked(browser.get("/recover").await), 2);

    let finish = async |password| {
        browser.submit("/recover", "set-password", &[("remove_passkeys[1]", lost_id), ("new_password", password)]).await
    };
    assert_eq!(ticked(finish("short").await), 1);
    finish("another dull one").await.goes_to("/");
    lost.sign_in(&app.stranger()).await.refused(401, "unknown_passkey");
    kept.sign_in(&app.stranger()).await.ok();
    assert!(app.audit_trail().await.contains(&"remove_passkey".to_owned()));
}

#[tokio::test]
async fn a_program_that_recovers_removes_every_old_passkey_unless_it_names_some() {
    let app = TestApp::start().await;
    let (first_device, codes) = passkey_only(&app).await;
    let old = Authenticator::added_by(&first_device).await;
    let finish = async |browser: &Visitor, remove_passkeys: Value| {
        let begun = browser.post("/auth/passkeys/register/start", json!({})).await.ok();
        let credential = Authenticator::new().create(&begun["options"]);
        let answer = json!({ "challenge_id": begun["challenge_id"], "credential": credential, "remove_passkeys": remove_passkeys });
        browser.post("/auth/passkeys/register/finish", answer).await
    };
    finish(&first_device, json!(["any"])).await.refused(400, "malformed");

    let browser = app.stranger();
    recover(&browser, "ana", &codes[0]).await.goes_to("/recover");
    let begun = browser.post("/auth/passkeys/register/start", json!({})).await.ok();
    assert_eq!(begun["old_passkeys"].each("name"), ["Laptop"; 2]);
    finish(&browser, json!(["mistyped"])).await.refused(404, "no_such_passkey");
    finish(&browser, json!([begun["old_passkeys"][0]["id"]])).await.ok();
    old.sign_in(&app.stranger()).await.ok();
    assert_eq!(app.database.count("passkeys").await, 2);

    let browser = app.stranger();
    recover(&browser, "ana", &codes[1]).await.goes_to("/recover");
    let new = Authenticator::added_by(&browser).await;
    old.sign_in(&app.stranger()).await.refused(401, "unknown_passkey");
    new.sign_in(&app.stranger()).await.ok();
    assert_eq!(app.database.count("passkeys").await, 1);
}

#[tokio::test]
async fn a_backup_code_whose_sign_in_is_refused_is_not_spent() {
    let app = TestApp::start().await;
    let (_, codes) = passkey_only(&app).await;
    users::set_disabled(&app.engine, &Operator, "ana", true).await.unwrap();
    recover(&app.stranger(), "ana", &codes[0]).await.refused(401, "account_disabled");
    users::set_disabled(&app.engine, &Operator, "ana", false).await.unwrap();
    recover(&app.stranger(), "ana", &codes[0]).await.goes_to("/recover");
}
