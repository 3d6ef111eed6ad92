//! What outlasts a one-time link: a second tap on its button, and where it leads.

use engine::background;
use futures_util::future::join_all;
use identity::{passwords, recovery};
use store::Operator;

use crate::support::*;

const ANA: &str = "ana@example.com";
const CHOSEN: &str = "another long and dull one";
const DEEP: &str = "/account/activity?q=a%26b#older";
const RETURN: &str = "returnUrl=%2Faccount%2Factivity%3Fq%3Da%2526b%23older";

async fn tap(browser: &Visitor, link: &str, function: &str) -> Reply {
    let token = link.split_once("token=").unwrap().1;
    browser.submit(link, function, &[("token", token), ("password", CHOSEN), ("new_password", CHOSEN)]).await
}

/// Opens the link and taps its button, and the answer is lost. Gives the browser as that leaves it.
async fn tapped(browser: Visitor, link: &str, function: &str) -> Visitor {
    browser.get(link).await.status(200);
    tap(&browser.copy(), link, function).await.status(303);
    browser
}

async fn magic_link(app: &TestApp) -> String {
    format!("/api/auth/magic-link/verify?token={}", app.magic_link("ana").await)
}

async fn invitation(app: &TestApp, owner: &Visitor, email: &str) -> String {
    owner.post("/api/v1/users", json!({ "email": email })).await.status(201);
    app.mail(email, "You are invited").await.link().to_owned()
}

#[tokio::test]
async fn a_second_tap_signs_in_the_browser_that_made_the_first_and_no_other() {
    let app = TestApp::open_to_all().await;
    let owner = app.user("owner", Role::Owner).await;
    app.add_user("ana", Role::Member, &[]).await;
    app.add_user("bo", Role::Member, &[]).await;
    app.stranger().register("new@example.com", PASSWORD).await.ok();
    let verification = app.mail("new@example.com", "Verify your email").await.link().to_owned();
    let recovery =
        recovery::issue_recovery_link(&app.engine, &Operator, "bo", false).await.unwrap().path.expose().to_owned();
    for (link, function, next) in [
        (magic_link(&app).await, "sign-in-with-magic-link", "/"),
        (verification, "verify-email", "/"),
        (recovery, "recover-with-link", "/recover"),
        (invitation(&app, &owner, "invited@example.com").await, "accept-invitation", "/recover"),
    ] {
        let onlooker = app.stranger();
        onlooker.get(&link).await.status(200);
        let browser = tapped(app.stranger(), &link, function).await;
        tap(&onlooker, &link, function).await.refused(400, "unknown_link");
        tap(&app.stranger(), &link, function).await.refused(400, "unknown_link");

        tap(&browser, &link, function).await.goes_to(next);
        if next == "/recover" {
            browser.me().await.refused(401, "sign_in_unfinished");
            browser.submit(next, "set-password", &[("new_password", CHOSEN)]).await.goes_to("/");
            tap(&browser, &link, function).await.refused(400, "unknown_link");
        }
        browser.me().await.ok();
    }
}

#[tokio::test]
async fn taps_that_race_all_sign_in() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    let (link, browser) = (magic_link(&app).await, app.stranger());
    browser.get(&link).await.status(200);
    let taps = [(); 4].map(|()| browser.copy());
    assert_eq!(tally(&join_all(taps.iter().map(|copy| tap(copy, &link, "sign-in-with-magic-link"))).await), "303 ×4");
    for copy in taps {
        copy.me().await.ok();
    }
}

#[tokio::test]
async fn a_tap_can_be_repeated_for_two_minutes_until_signing_out_and_never_past_a_second_factor() {
    const SIGN_IN: &str = "sign-in-with-magic-link";
    let app = TestApp::start().await;
    let ana = app.user("ana", Role::Member).await;
    let link = magic_link(&app).await;
    let browser = tapped(app.stranger(), &link, SIGN_IN).await;
    app.pass(minutes(2) - INSTANT);
    tap(&browser.copy(), &link, SIGN_IN).await.goes_to("/");
    app.pass(INSTANT);
    tap(&browser, &link, SIGN_IN).await.refused(400, "unknown_link");

    let link = magic_link(&app).await;
    let browser = tapped(app.stranger(), &link, SIGN_IN).await;
    tap(&browser, &link, SIGN_IN).await.goes_to("/");
    browser.call("sign-out", &[]).await.ok();
    tap(&browser, &link, SIGN_IN).await.refused(400, "unknown_link");

    app.enable_totp(&ana).await;
    let link = magic_link(&app).await;
    let browser = tapped(app.stranger(), &link, SIGN_IN).await;
    tap(&browser, &link, SIGN_IN).await.goes_to("/mfa");
    browser.me().await.refused(401, "sign_in_unfinished");
}

#[tokio::test]
async fn a_second_tap_on_a_link_that_signs_nobody_in_ends_like_the_first() {
    let app = TestApp::start().await;
    let boss = app.acme_admin(&app.user("owner", Role::Owner).await).await;
    app.add_user("ana", Role::Member, &[]).await;
    let ana = app.browser("ana").await;
    boss.post("/api/v1/users", json!({ "email": ANA, "org": "acme" })).await.status(201);
    let join = app.mail(ANA, "You are invited").await;
    tap(&tapped(ana.clone(), join.link(), "join-organization").await, join.link(), "join-organization")
        .await
        .goes_to("/");

    ana.post("/api/v1/account/email", json!({ "email": "new@example.com" })).await.ok();
    let change = app.mail("new@example.com", "Confirm your new email").await;
    let ana = tapped(ana, change.link(), "confirm-email-change").await;
    tap(&ana, change.link(), "confirm-email-change").await.goes_to("/account");

    let token = app.reset_link("new").await;
    let link = format!("/reset-password?token={token}");
    let browser = tapped(app.stranger(), &link, "reset-password").await;
    tap(&browser, &link, "reset-password").await.goes_to("/login?reset=1");
    let edited = [("token", token.as_str()), ("new_password", "not what was sent first")];
    browser.submit(&link, "reset-password", &edited).await.refused(400, "unknown_link");
    app.mail("new@example.com", "Your password was changed").await;
    app.stranger().sign_in("ana", CHOSEN).await.ok();
}

#[tokio::test]
async fn a_mailed_link_leads_on_in_any_browser_and_so_does_its_page_once_it_is_dead() {
    let app = TestApp::open_to_all().await;
    let asking = [("email", ANA), ("password", PASSWORD), ("return_url", DEEP)];
    let login = app.stranger().get(&format!("/login?{RETURN}")).await;
    let after_reset = format!("/login?reset=1&{RETURN}");
    for (page, ask, spend, next, renewal) in [
        ("/register", "register", "verify-email", DEEP, "/resend-verification"),
        ("/magic-link", "request-magic-link", "sign-in-with-magic-link", DEEP, "/magic-link"),
        ("/forgot-password", "request-password-reset", "reset-password", after_reset.as_str(), "/forgot-password"),
    ] {
        let (again, sent) = (format!("\"{page}?{RETURN}\""), format!("{page}?sent=1&{RETURN}"));
        login.says(&again);
        app.stranger().submit(page, ask, &asking).await.goes_to(&sent);
        app.stranger().get(&sent).await.says(&again).says(&format!("\"/login?{RETURN}\""));

        let mail = app.mail(ANA, "").await;
        let policy = app.stranger().get(mail.link()).await.header("content-security-policy").unwrap().to_owned();
        assert!(!policy.contains("form-action"), "it may lead to a service: {policy}");
        tap(&app.stranger(), mail.link(), spend).await.goes_to(next);
        app.pass(days(2));
        background::sweep(&app.engine).await.unwrap();
        let dead = app.stranger().get(mail.link()).await;
        dead.refused(400, "unknown_link")
            .says(&format!("\"{renewal}?{RETURN}\""))
            .says(&format!("\"/login?{RETURN}\""));
    }
    app.mails().await;
    app.stranger().submit("/register", "register", &asking).await.status(303);
    assert_eq!(app.mail(ANA, "You already have an account").await.link(), format!("/login?{RETURN}"));
}

#[tokio::test]
async fn a_link_that_someone_else_asked_for_leads_where_its_browser_was_going() {
    let app = TestApp::start().await;
    let owner = app.user("owner", Role::Owner).await;
    let (link, browser) = (invitation(&app, &owner, ANA).await, app.stranger());
    browser.get(&format!("/login?{RETURN}")).await.status(200);
    tap(&browser, &link, "accept-invitation").await.goes_to(&format!("/recover?{RETURN}"));
    browser.submit("/recover", "sign-out", &[("return_url", DEEP)]).await.goes_to(&format!("/login?{RETURN}"));

    for (then, next) in [(DEEP, format!("/recover?{RETURN}")), ("/", "/recover".to_owned())] {
        let link = recovery::issue_recovery_link(&app.engine, &Operator, ANA, false).await.unwrap().path;
        tap(&browser, link.expose(), "recover-with-link").await.goes_to(&next);
        browser.submit(&next, "set-password", &[("new_password", CHOSEN), ("return_url", then)]).await.goes_to(then);
    }
}

#[tokio::test]
async fn a_fragment_does_not_hide_which_service_is_asking() {
    let app = TestApp::start().await;
    app.with_service(json!({ "name": "Team wiki", "proxy_hosts": ["wiki.example.com"] })).await;
    let then = rules::return_url::query_value("/proxy/authorize?rd=https%3A%2F%2Fwiki.example.com#top");
    app.stranger().get(&format!("/login?returnUrl={then}")).await.says("Continue to Team wiki.");
}

#[tokio::test]
async fn a_spent_link_tells_nothing_of_the_password() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    let link = magic_link(&app).await;
    let browser = tapped(app.stranger(), &link, "sign-in-with-magic-link").await;
    let (token, hashed) = (link.split_once("token=").unwrap().1, passwords::hashes_done(&app.engine));
    for function in ["reset-password", "verify-email"] {
        let fields = [("token", token), ("password", PASSWORD), ("new_password", PASSWORD)];
        browser.call(function, &fields).await.refused(400, "unknown_link");
    }
    assert_eq!(passwords::hashes_done(&app.engine), hashed);
}

#[tokio::test]
async fn only_the_latest_ten_of_a_users_links_keep_where_they_lead() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    for number in 10..22 {
        let asking = json!({ "email": ANA, "redirect_uri": format!("/{number}") });
        app.stranger().post("/api/auth/forgot-password", asking).await.ok();
        app.pass(minutes(15));
    }
    let kept = app.database.texts("SELECT return_url FROM link_trails ORDER BY expires_at").await;
    assert_eq!((kept.len(), kept[0].as_str()), (10, "/12"));
}
