//! Which user a provider's account is. GitHub, Google, Microsoft and a real provider are in the browser tests.

use identity::users;
use store::Operator;

use crate::support::*;

pub const START: &str = "/auth/corp";

/// Gives the owner too. The instance's provider `corp` is trusted with emails, and `ana` is a member.
pub async fn with_provider(app: TestApp) -> (TestApp, Upstream, Visitor) {
    let (upstream, owner) = (Upstream::start().await, app.user("owner", Role::Owner).await);
    owner.json("PUT", "/api/v1/providers/corp", upstream.config(true)).await.omits("a secret").ok();
    app.add_user("ana", Role::Member, &[]).await;
    (app, upstream, owner)
}

pub fn proven(name: &str) -> Value {
    json!({ "sub": name, "email": format!("{name}@example.com"), "email_verified": true })
}

#[tokio::test]
async fn a_proven_email_joins_its_user_who_is_then_known_by_subject_and_still_needs_a_second_factor() {
    let (app, upstream, _) = with_provider(TestApp::start().await).await;
    assert!(!app.database.dump().await.contains("a secret"));
    let browser = app.stranger();
    assert_eq!(upstream.sign_in(&browser, "/auth/corp?returnUrl=/add", proven("ana")).await.found(), "/add");
    assert_eq!(browser.me().await.ok()["username"], "ana");
    app.mail("ana@example.com", "A provider was linked").await;

    app.enable_totp(&browser).await;
    let later = app.stranger();
    assert_eq!(
        upstream
            .sign_in(&later, START, json!({ "sub": "ana", "email": "owner@example.com", "email_verified": true }))
            .await
            .found(),
        "/mfa"
    );
    later.me().await.refused(401, "sign_in_unfinished");
    users::set_disabled(&app.engine, &Operator, "ana", true).await.unwrap();
    upstream.sign_in(&app.stranger(), START, proven("ana")).await.refused(401, "account_disabled");
}

#[tokio::test]
async fn an_email_never_joins_an_owner_or_an_account_whose_own_is_unproven() {
    let (app, upstream, owner) = with_provider(TestApp::start().await).await;
    app.acme_admin(&owner).await.add_member("acme", "squatted", json!({})).await;
    for name in ["owner", "squatted"] {
        upstream.sign_in(&app.stranger(), START, proven(name)).await.refused(409, "provider_email_taken");
    }
    upstream.sign_in(&app.stranger(), START, proven("new")).await.refused(403, "registration_closed");
}

#[tokio::test]
async fn with_open_registration_a_stranger_gets_an_account_that_keeps_only_a_proven_email() {
    let (app, upstream, owner) = with_provider(TestApp::open_to_all().await).await;
    let email_of = async |claims| {
        let browser = app.stranger();
        upstream.sign_in(&browser, START, claims).await.found();
        browser.me().await.ok()["email"].clone()
    };
    assert_eq!(email_of(proven("new")).await, "new@example.com");
    assert_eq!(email_of(json!({ "sub": "2", "email": "ana@example.com", "email_verified": false })).await, Value::Null);
    owner.json("PUT", "/api/v1/providers/corp", upstream.config(false)).await.ok();
    assert_eq!(email_of(proven("ana")).await, Value::Null);
    assert_eq!(email_of(proven("new")).await, "new@example.com", "changing a provider keeps its links");
}

#[tokio::test]
async fn state_works_once_for_ten_minutes_in_its_own_browser_and_two_tabs_both_finish() {
    let (app, upstream, _) = with_provider(TestApp::start().await).await;
    let browser = app.stranger();
    let mut tabs = Vec::new();
    for _ in 0..3 {
        let departure = browser.get(START).await.found().to_owned();
        assert_eq!(query(&departure)["code_challenge_method"], "S256");
        tabs.push(upstream.callback(&departure, proven("ana")));
    }
    let other_browser = app.stranger();
    other_browser.get(START).await.found();
    other_browser.get(&tabs[0]).await.refused(400, "bad_provider_state");
    browser.get(&tabs[0].replace("/auth/corp", "/auth/admin/corp")).await.refused(400, "bad_provider_state");
    app.pass(minutes(10) - INSTANT);
    assert_eq!([browser.get(&tabs[0]).await.found(), browser.get(&tabs[1]).await.found()], ["/"; 2]);
    browser.get(&tabs[0]).await.refused(400, "bad_provider_state");
    app.pass(INSTANT);
    browser.get(&tabs[2]).await.refused(400, "bad_provider_state");
}

#[tokio::test]
async fn an_id_token_must_be_the_providers_for_this_client_and_this_sign_in() {
    let (app, upstream, _) = with_provider(TestApp::start().await).await;
    let (browser, impostor) = (app.stranger(), Upstream::start().await);
    let mut replies = vec![impostor.sign_in(&browser, START, json!({ "iss": upstream.url })).await];
    for flaw in [
        json!({ "iss": impostor.url }),
        json!({ "aud": "other" }),
        json!({ "azp": "other" }),
        json!({ "nonce": "x" }),
        json!({ "exp": 1 }),
        json!({ "nbf": 8_000_000_000_u64 }),
        json!({ "sub": "" }),
    ] {
        replies.push(upstream.sign_in(&browser, START, flaw).await);
    }
    let callback = upstream.callback(browser.get(START).await.found(), proven("ana"));
    replies.push(browser.get(&format!("{callback}&iss={}", impostor.url)).await);
    assert_eq!(tally(&replies), "provider_refused ×9");
    browser.get(&format!("{callback}&error=access_denied")).await.refused(400, "provider_cancelled");
}

#[tokio::test]
async fn a_provider_that_is_down_or_silent_gets_a_friendly_page() {
    let (app, upstream, owner) = with_provider(TestApp::start().await).await;
    let proxy = Proxy::to(upstream.url.strip_prefix("http://").unwrap());
    proxy.set_fault("", Some(Fault::Page(500)));
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    for issuer in [proxy.url.clone(), format!("http://{}", silent.local_addr().unwrap())] {
        owner
            .json("PUT", "/api/v1/providers/corp", json!({ "issuer": issuer, "client_id": "a", "client_secret": "b" }))
            .await
            .ok();
        app.stranger().get(START).await.refused(502, "provider_failed").says("Go to sign-in");
    }
}

#[tokio::test]
async fn a_user_links_and_unlinks_with_a_recent_sign_in_but_never_their_last_way_in() {
    let (app, upstream, _) = with_provider(TestApp::open_to_all().await).await;
    let (owner, newcomer) = (app.browser("owner").await, app.stranger());
    assert_eq!(upstream.link(&owner, "corp", json!({})).await.found(), "/account");
    upstream.link(&app.browser("ana").await, "corp", json!({})).await.refused(409, "provider_account_taken");
    upstream.sign_in(&newcomer, START, json!({ "sub": "2" })).await.found();
    let path = async |user: &Visitor| {
        let export = user.get("/api/v1/account/export").await.ok();
        format!("/api/v1/account/linked-accounts/{}", export["methods"]["linked_accounts"][0].text("id"))
    };
    newcomer.delete(&path(&newcomer).await).await.refused(409, "last_sign_in_method");
    newcomer.delete(&path(&owner).await).await.refused(404, "no_such_linked_account");
    owner.delete(&path(&owner).await).await.status(204);
    app.pass(minutes(15));
    owner.call("link-provider", &[("name", "corp")]).await.refused(403, "stale_sign_in");
}

#[tokio::test]
async fn the_admin_route_lets_in_only_admins_and_ends_at_the_configured_address() {
    let configure = |settings: &mut identity::settings::Settings, _: &mut _| {
        (settings.is_registration_open, settings.admin_url) = (true, "https://admin.example.com/".parse().ok());
    };
    let (app, upstream, owner) = with_provider(TestApp::with(configure).await).await;
    app.acme_admin(&owner).await;
    for (start, name) in [("/auth/admin/corp", "ana"), ("/auth/admin/corp", "new")] {
        upstream.sign_in(&app.stranger(), start, proven(name)).await.refused(403, "not_an_admin");
    }
    upstream
        .sign_in(&app.stranger(), "/auth/admin/corp?org_slug=default", proven("boss"))
        .await
        .refused(403, "not_in_organization");
    let browser = app.stranger();
    let arrived = upstream.sign_in(&browser, "/auth/admin/corp?org_slug=acme", proven("boss")).await;
    assert_eq!(browser.get(arrived.found()).await.found(), "https://admin.example.com/");
}

#[tokio::test]
async fn a_service_gets_tokens_in_its_redirect_only_if_it_has_opted_in() {
    let (app, upstream, owner) = with_provider(TestApp::start().await).await;
    let (service, browser) = (Service::add(&app, &owner, "default", json!({})).await, app.stranger());
    let refusals = [
        ("/auth/nothing", 404, "no_such_provider"),
        ("/auth/corp?org=nowhere", 404, "no_such_organization"),
        ("/auth/corp?service=nothing", 404, "no_such_service"),
        ("/auth/corp?service=app&redirect_uri=https://evil.example/", 400, "unregistered_redirect"),
    ];
    for (start, status, cause) in refusals {
        browser.get(start).await.refused(status, cause);
    }
    assert_eq!(
        upstream.sign_in(&browser, "/auth/corp?user_code=BCDF-GHJK", proven("ana")).await.found(),
        "/device?user_code=BCDF-GHJK"
    );

    let start = format!("/auth/corp?org=default&service=app&redirect_uri={}", rules::return_url::query_value(CALLBACK));
    let end =
        async || browser.get(upstream.sign_in(&browser, &start, proven("ana")).await.found()).await.found().to_owned();
    assert_eq!(end().await, CALLBACK);
    owner.patch(&service.path, json!({ "token_redirect": true })).await.ok();
    let tokens = query(&end().await);
    assert!(service.is_active(tokens.text("access_token")).await);
    service.refresh(&tokens).await.ok();
}

#[tokio::test]
async fn a_discovery_document_of_another_origin_is_refused_for_microsoft_too() {
    let (app, upstream) = (TestApp::start().await, Upstream::start().await);
    let owner = app.user("owner", Role::Owner).await;
    let mut config = upstream.config(false);
    config["issuer"] = json!(Proxy::to(upstream.url.strip_prefix("http://").unwrap()).url);
    for name in ["corp", "microsoft"] {
        owner.json("PUT", &format!("/api/v1/providers/{name}"), config.clone()).await.ok();
        app.stranger().get(&format!("/auth/{name}")).await.refused(502, "provider_failed");
    }
}

#[tokio::test]
async fn a_first_sign_in_at_a_provider_ends_the_invitation() {
    let (app, upstream, owner) = with_provider(TestApp::start().await).await;
    owner.post("/api/v1/users", json!({ "email": "bob@example.com", "role": "admin" })).await.status(201);
    let invitation = app.mails().await.pop().unwrap();
    app.stranger().get(invitation.link()).await.status(200);
    upstream.sign_in(&app.stranger(), START, proven("bob")).await.found();
    app.stranger().get(invitation.link()).await.refused(400, "unknown_link");
}

#[tokio::test]
async fn new_accounts_through_a_provider_count_as_registrations() {
    let app = TestApp::with(|settings, _| {
        settings.is_registration_open = true;
        settings.limits.set(rules::rate_limits::Limit::MailRequests, vec![rules::limits::Rule::rate(1, 60)]);
    });
    let (app, upstream, _) = with_provider(app.await).await;
    let sign_in = async |name| upstream.sign_in(&app.stranger().from("192.0.2.1"), START, proven(name)).await;
    sign_in("bob").await.found();
    sign_in("eve").await.limited("mail_requests", 60);
    sign_in("bob").await.found();
}

#[tokio::test]
async fn discovery_and_keys_are_fetched_again_only_when_old_or_changed() {
    let (app, upstream, owner) = with_provider(TestApp::start().await).await;
    let sign_in = async || {
        upstream.sign_in(&app.stranger(), START, proven("ana")).await.found();
        upstream.fetched()
    };
    futures_util::future::join_all((0..5).map(async |_| app.stranger().get(START).await)).await;
    assert_eq!(upstream.fetched(), "discovery");
    assert_eq!(sign_in().await, "keys");
    app.pass(minutes(10) - INSTANT);
    assert_eq!(sign_in().await, "");
    upstream.rotate_key();
    assert_eq!(sign_in().await, "keys");
    app.pass(INSTANT);
    assert_eq!(sign_in().await, "discovery");
    owner.json("PUT", "/api/v1/providers/corp", upstream.config(true)).await.ok();
    assert_eq!(sign_in().await, "discovery keys");
}

#[tokio::test]
async fn an_email_that_only_userinfo_calls_verified_joins_its_user() {
    let (app, upstream, _) = with_provider(TestApp::open_to_all().await).await;
    let email_of = async |claims: Value, userinfo: Value| {
        upstream.set_userinfo(200, userinfo);
        let browser = app.stranger();
        upstream.sign_in(&browser, START, claims).await.found();
        browser.me().await.ok()["email"].clone()
    };
    let thin = |sub: &str| json!({ "sub": sub, "email": "ana@example.com" });
    assert_eq!(email_of(thin("ana"), proven("ana")).await, "ana@example.com");
    assert_eq!(app.database.count("users").await, 2);

    // Neither's word is taken for the other's address.
    assert_eq!(email_of(thin("bo"), proven("bo")).await, "bo@example.com");
    assert_eq!(email_of(json!({ "sub": "3", "email_verified": true }), thin("3")).await, Value::Null);
    upstream.sign_in(&app.stranger(), START, thin("4")).await.refused(400, "provider_refused");
}

#[tokio::test]
async fn failing_userinfo_stops_only_a_first_sign_in_that_could_have_matched_an_email() {
    let (app, upstream, owner) = with_provider(TestApp::open_to_all().await).await;
    upstream.set_userinfo(503, json!({}));
    let ana = app.browser("ana").await;
    assert_eq!(upstream.link(&ana, "corp", json!({})).await.found(), "/account");
    let browser = app.stranger();
    upstream.sign_in(&browser, START, json!({})).await.found();
    assert_eq!(browser.id().await, ana.id().await);

    upstream.sign_in(&app.stranger(), START, json!({ "sub": "2" })).await.refused(502, "provider_failed");
    assert_eq!(app.database.count("users").await, 2);
    owner.json("PUT", "/api/v1/providers/corp", upstream.config(false)).await.ok();
    upstream.sign_in(&app.stranger(), START, json!({ "sub": "2" })).await.found();
}

#[tokio::test]
async fn a_program_that_asks_for_json_is_told_of_a_failure_as_oauth_error() {
    let (app, upstream, owner) = with_provider(TestApp::start().await).await;
    let program = app.stranger().header("accept", "application/json");
    upstream.set_userinfo(500, json!({}));
    upstream.sign_in(&program, START, json!({})).await.refused(502, "provider_failed").code("OAUTH_ERROR");

    let mut config = upstream.config(true);
    config["issuer"] = json!(format!("{}/nowhere", upstream.url));
    owner.json("PUT", "/api/v1/providers/corp", config).await.ok();
    for start in [START, "/auth/admin/corp"] {
        program.get(start).await.refused(502, "provider_failed").code("OAUTH_ERROR");
    }
}

#[tokio::test]
async fn every_end_of_a_round_trip_keeps_the_return_address_and_its_fragment() {
    const THEN: &str = "returnUrl=%2Fadd%3Fcode%3Da%23top";
    let (app, upstream, owner) = with_provider(TestApp::start().await).await;
    let (browser, start, way_back) = (app.stranger(), format!("{START}?{THEN}"), format!(r#"href="/login?{THEN}""#));
    let callback = upstream.callback(browser.get(&start).await.found(), proven("ana"));
    browser.get(&format!("{callback}&error=access_denied")).await.refused(400, "provider_cancelled").says(&way_back);
    upstream.sign_in(&browser, &start, proven("new")).await.refused(403, "registration_closed").says(&way_back);
    app.pass(minutes(10));
    browser.get(&callback).await.refused(400, "bad_provider_state").says(&way_back);
    assert_eq!(upstream.sign_in(&browser, &start, proven("ana")).await.found(), "/add?code=a#top");

    let linking = upstream.link(&app.browser("owner").await, "corp", proven("ana")).await;
    linking.refused(409, "provider_account_taken").says("Back to your account");

    let mut config = upstream.config(true);
    config["issuer"] = json!(format!("{}/nowhere", upstream.url));
    owner.json("PUT", "/api/v1/providers/corp", config).await.ok();
    app.stranger().get(&start).await.refused(502, "provider_failed").says(&way_back);
}
