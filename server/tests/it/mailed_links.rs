use futures_util::future::join_all;
use identity::{passwords, users};
use store::Operator;

use crate::support::*;

const NEW_PASSWORD: &str = "another long and dull one";
const REQUESTS: [&str; 2] = ["/api/auth/forgot-password", "/api/auth/magic-link/request"];

async fn with_ana() -> (TestApp, Visitor) {
    let app = TestApp::start().await;
    let ana = app.user("ana", Role::Member).await;
    (app, ana)
}

#[tokio::test]
async fn known_unknown_and_disabled_addresses_get_the_same_answer() {
    let (app, _) = with_ana().await;
    app.add_user("gone", Role::Member, &[]).await;
    users::set_disabled(&app.engine, &Operator, "gone", true).await.unwrap();
    let hashed = passwords::hashes_done(&app.engine);
    for route in REQUESTS {
        let ask = async |name| app.stranger().post(route, json!({ "email": format!("{name}@example.com") })).await.ok();
        let known = ask("ana").await;
        assert_eq!([ask("nobody").await, ask("gone").await], [known.clone(), known]);
        app.mail("ana@example.com", "").await;
    }
    assert_eq!(passwords::hashes_done(&app.engine), hashed);
}

#[tokio::test]
async fn a_link_is_built_from_the_public_url_and_never_from_the_host() {
    let (app, _) = with_ana().await;
    let forger = app.stranger().header("host", "evil.example").header("x-forwarded-host", "evil.example");
    forger.post(REQUESTS[0], json!({ "email": "ana@example.com" })).await.ok();
    let mail = app.mail("ana@example.com", "Reset your password").await;
    assert!(mail.link().starts_with("/reset-password?token=") && !mail.raw.contains("evil"));
}

#[tokio::test]
async fn a_scanner_spends_no_link_and_the_user_then_opens_it_in_another_browser() {
    let (app, _) = with_ana().await;
    let token = app.magic_link("ana").await;
    let link = format!("/api/auth/magic-link/verify?token={token}");
    let scanner = app.stranger();
    scanner.get(&link).await.status(200).says("Continue as ana@example.com");
    scanner.header("accept", "text/html, application/json, */*").get(&link).await.status(200);
    scanner.header("accept", "application/json").send("HEAD", &link, "", "").await.status(200);
    scanner.me().await.refused(401, "no_credential");

    let browser = app.stranger();
    browser.submit(&link, "sign-in-with-magic-link", &[("token", &token)]).await.goes_to("/");
    browser.me().await.ok();

    let token = app.reset_link("ana").await;
    scanner.get(&format!("/reset-password?token={token}")).await.status(200);
    app.stranger().reset_password(&token, NEW_PASSWORD).await.ok();
}

#[tokio::test]
async fn a_link_works_once_even_in_a_race_and_only_for_its_purpose() {
    let (app, _) = with_ana().await;
    let (magic, reset) = (app.magic_link("ana").await, app.reset_link("ana").await);
    app.stranger().use_magic_link(&reset).await.refused(400, "unknown_link");
    app.stranger().reset_password(&magic, NEW_PASSWORD).await.refused(400, "unknown_link");

    let uses = join_all((0..6).map(|_| async { app.stranger().use_magic_link(&magic).await })).await;
    let resets = join_all((0..6).map(|_| async { app.stranger().reset_password(&reset, NEW_PASSWORD).await })).await;
    assert_eq!([tally(&uses), tally(&resets)], ["200 ×1, unknown_link ×5"; 2]);
}

#[tokio::test]
async fn a_magic_link_lasts_fifteen_minutes_and_a_reset_link_an_hour() {
    let (app, _) = with_ana().await;
    let (early, late) = (app.magic_link("ana").await, app.magic_link("ana").await);
    let reset = app.reset_link("ana").await;
    app.pass(minutes(15) - INSTANT);
    app.bearing(app.stranger().use_magic_link(&early).await.ok().text("access_token")).me().await.ok();
    app.pass(INSTANT);
    app.stranger().use_magic_link(&late).await.refused(400, "unknown_link");

    app.pass(minutes(45) - INSTANT);
    app.stranger().get(&format!("/reset-password?token={reset}")).await.status(200);
    app.pass(INSTANT);
    app.stranger().reset_password(&reset, NEW_PASSWORD).await.refused(400, "unknown_link");
}

#[tokio::test]
async fn a_magic_link_returns_to_a_local_page_only() {
    let (app, _) = with_ana().await;
    for (asked, reached) in [("/add?code=a-b-c", "/add?code=a-b-c"), ("https://evil.example/", "/")] {
        app.stranger().post(REQUESTS[1], json!({ "email": "ana@example.com", "redirect_uri": asked })).await.ok();
        let mail = app.mail("ana@example.com", "Your sign-in link").await;
        let fields = [("token", mail.token()), ("return_url", "//evil.example")];
        app.stranger().submit(mail.link(), "sign-in-with-magic-link", &fields).await.goes_to(reached);
    }
}

#[tokio::test]
async fn a_reset_ends_sessions_devices_and_links_and_leaves_totp_in_force() {
    let (app, ana) = with_ana().await;
    let browser = app.browser("ana").await;
    app.enable_totp(&ana).await;
    let (magic, token) = (app.magic_link("ana").await, app.reset_link("ana").await);
    app.stranger().reset_password(&token, "password").await.refused(400, "invalid_input");
    app.stranger().reset_password(&token, NEW_PASSWORD).await.ok();

    app.mail("ana@example.com", "Your password was changed").await;
    ana.me().await.refused(401, "session_ended");
    browser.me().await.refused(401, "no_credential");
    app.stranger().use_magic_link(&magic).await.refused(400, "unknown_link");
    assert_eq!(app.database.count("trusted_devices").await, 0);
    app.stranger().sign_in("ana", PASSWORD).await.refused(401, "wrong_password");
    assert_eq!(app.stranger().sign_in("ana", NEW_PASSWORD).await.ok()["mfa_required"], true);
}

#[tokio::test]
async fn mail_alone_does_not_open_the_account_of_an_admin_who_has_a_passkey() {
    let app = TestApp::start().await;
    for (name, role, is_guarded) in [("ana", Role::Member, false), ("boss", Role::Admin, true)] {
        let passkey = Authenticator::added_by(&app.user(name, role).await).await;
        let by_link = app.stranger().use_magic_link(&app.magic_link(name).await).await.ok();
        app.stranger().reset_password(&app.reset_link(name).await, NEW_PASSWORD).await.ok();
        let by_reset = app.stranger().sign_in(name, NEW_PASSWORD).await.ok();
        assert_eq!([by_link["requires_mfa"] == true, by_reset["mfa_required"] == true], [is_guarded; 2]);

        if is_guarded {
            let mut answer = passkey.answer(&app.stranger(), json!({})).await;
            answer["preauth_token"] = by_reset["access_token"].clone();
            app.stranger().post("/api/auth/mfa/verify", answer).await.ok();
            assert!(app.stranger().sign_in(name, NEW_PASSWORD).await.ok()["mfa_required"].is_null());
        }
    }
}

#[tokio::test]
async fn a_recipient_gets_five_mails_an_hour() {
    let (app, _) = with_ana().await;
    let ask = async || app.stranger().post(REQUESTS[1], json!({ "email": "ana@example.com" })).await;
    assert_eq!(tally(&join_all((0..8).map(|_| ask())).await), "200 ×8");
    assert_eq!(app.mails().await.len(), 5);
    app.pass(hours(1) - INSTANT);
    ask().await.ok();
    app.no_mail().await;
    app.pass(INSTANT);
    ask().await.ok();
    app.mail("ana@example.com", "Your sign-in link").await;
}

#[tokio::test]
async fn an_address_gets_a_hundred_requests_in_fifteen_minutes_in_parallel_and_across_a_restart() {
    let app = TestApp::open_to_all().await;
    let flooder = app.stranger();
    let mut replies = Vec::new();
    for batch in 0..7 {
        let ask = |n: usize| flooder.post(REQUESTS[n % 2], json!({ "email": format!("u{batch}-{n}@example.com") }));
        replies.extend(join_all((0..15).map(ask)).await);
    }
    assert_eq!(tally(&replies), "200 ×100, limited ×5");

    let app = app.restart().await;
    let flooder = app.adopt(&flooder);
    app.pass(minutes(15) - INSTANT);
    flooder.register("new@example.com", PASSWORD).await.limited("mail_requests", 1);
    app.pass(INSTANT);
    flooder.register("new@example.com", PASSWORD).await.ok();
}

#[tokio::test]
async fn a_sixth_request_is_told_that_nothing_was_sent_whether_or_not_the_address_has_an_account() {
    let app = TestApp::open_to_all().await;
    app.add_user("ana", Role::Member, &[]).await;
    for (page, function, route) in [
        ("/forgot-password", "request-password-reset", REQUESTS[0]),
        ("/magic-link", "request-magic-link", REQUESTS[1]),
        ("/resend-verification", "resend-verification", "/api/auth/resend-verification"),
        ("/register", "register", "/api/auth/register"),
    ] {
        for email in ["ana@example.com", "nobody@example.com"] {
            let fields = [("email", email), ("password", PASSWORD)];
            for _ in 0..5 {
                app.stranger().submit(page, function, &fields).await.status(303);
            }
            app.mails().await;
            app.stranger().submit(page, function, &fields).await.says(email).limited("recipient_mails", 3600);
            let sixth = app.stranger().post(route, json!({ "email": email, "password": PASSWORD })).await;
            sixth.status(200).says("No new mail was sent");
            app.no_mail().await;
        }
        app.pass(hours(1));
    }
}

#[tokio::test]
async fn a_link_whose_sign_in_is_refused_is_not_spent() {
    let (app, _) = with_ana().await;
    let owner = app.user("owner", Role::Owner).await;
    let (magic, reset) = (app.magic_link("ana").await, app.reset_link("ana").await);
    let change = async |fields| owner.patch("/api/v1/orgs/default", fields).await.ok();
    change(json!({ "risk": { "mode": "enforce", "mfa_threshold": 0, "block_threshold": 0 } })).await;
    app.stranger().use_magic_link(&magic).await.refused(403, "blocked_by_risk");
    assert_eq!(app.audit_trail().await.last().unwrap(), "sign_in: blocked_by_risk");
    change(json!({ "risk": { "mode": "log_only" }, "status": "suspended" })).await;
    app.stranger().reset_password(&reset, NEW_PASSWORD).await.refused(403, "organization_suspended");

    change(json!({ "status": "active" })).await;
    app.stranger().use_magic_link(&magic).await.ok();
    app.stranger().reset_password(&reset, NEW_PASSWORD).await.ok();
}
