//! The authorization endpoint, and its way through sign-in and consent.

use identity::tokens;
use store::Operator;

use crate::support::*;

/// Signs in on the page that a request was sent to, and gives the request to come back to.
async fn sign_in(browser: &Visitor, login: &str) -> String {
    assert!(login.starts_with("/login?mode=authorize&"), "{login}");
    browser.get(login).await.status(200);
    let then = query(login).text("returnUrl").to_owned();
    browser
        .submit(login, "sign-in", &[("username", "ana"), ("password", PASSWORD), ("return_url", &then)])
        .await
        .status(303)
        .header("location")
        .unwrap()
        .to_owned()
}

#[tokio::test]
async fn the_answer_keeps_the_redirect_uris_own_query_and_names_the_one_issuer() {
    let app = TestApp::with(|settings, _| settings.public_url = "http://localhost:3000/".parse().unwrap()).await;
    let (_, service, ana) = app.with_service(json!({})).await;
    let back = ana.get(&service.request(&[])).await.found().to_owned();
    assert!(back.starts_with(&format!("{CALLBACK}&code=")), "{back}");
    let (answer, discovery) = (query(&back), app.stranger().get("/.well-known/openid-configuration").await.ok());
    assert_eq!(answer["state"], "a b&c");
    let tokens = service.trade(answer.text("code")).await.ok();
    assert_eq!([&answer["iss"], &discovery["issuer"], &tokens.claims("id_token")["iss"]], [PUBLIC_URL; 3]);
    assert_eq!(app.stranger().get("/.well-known/oauth-authorization-server").await.ok(), discovery);
}

#[tokio::test]
async fn an_unknown_client_or_redirect_uri_gets_a_page_and_never_a_redirect() {
    let app = TestApp::start().await;
    let (_, service, ana) = app.with_service(json!({})).await;
    let mut requests = vec![
        (service.request(&[("client_id", "nobody")]), "unknown_client"),
        (service.request(&[("redirect_uri", "")]), "malformed"),
        (service.request(&[]) + "&redirect_uri=https://evil.example/", "malformed"),
    ];
    for uri in [
        "https://evil.example/",
        "https://app.example.com/cb",
        &format!("{CALLBACK}&x=1"),
        &CALLBACK.replace(".com", ".com:444"),
    ] {
        requests.push((service.request(&[("redirect_uri", uri), ("response_type", "wrong")]), "unregistered_redirect"));
    }
    for (request, cause) in requests {
        assert_eq!(ana.get(&request).await.refused(400, cause).says("<h1>").header("location"), None);
    }
}

#[tokio::test]
async fn other_bad_requests_go_back_with_their_rfcs_error() {
    let app = TestApp::start().await;
    let (owner, service, ana) = app.with_service(json!({})).await;
    let flaws = [
        (("response_type", "token"), "unsupported_response_type"),
        (("response_type", "token_redirect"), "unsupported_response_type"),
        (("response_type", ""), "invalid_request"),
        (("response_mode", "fragment"), "invalid_request"),
        (("code_challenge_method", "plain"), "invalid_request"),
        (("code_challenge", "short"), "invalid_request"),
        (("prompt", "none login"), "invalid_request"),
        (("max_age", "-1"), "invalid_request"),
        (("request", "a.b.c"), "request_not_supported"),
        (("request_uri", "https://evil.example/"), "request_uri_not_supported"),
    ];
    for (change, error) in flaws {
        let answer = service.answer(&ana, &[change]).await;
        assert_eq!(
            [answer.text("error"), answer.text("state"), answer.text("iss")],
            [error, "a b&c", PUBLIC_URL],
            "{change:?}"
        );
    }
    assert_eq!(query(ana.get(&(service.request(&[]) + "&nonce=2")).await.found())["error"], "invalid_request");
    assert_eq!(service.answer(&app.stranger(), &[("prompt", "none")]).await["error"], "login_required");

    let without_pkce = [("code_challenge", ""), ("code_challenge_method", "")];
    let public = Service::add(
        &app,
        &owner,
        "default",
        json!({ "slug": "spa", "public": true, "grant_types": ["authorization_code"] }),
    )
    .await;
    assert_eq!(public.answer(&ana, &without_pkce).await["error"], "invalid_request");
    assert!(service.answer(&ana, &without_pkce).await["code"].is_string());
    owner.patch(&service.path, json!({ "grant_types": [] })).await.ok();
    assert_eq!(service.answer(&ana, &[]).await["error"], "unauthorized_client");
}

#[tokio::test]
async fn sign_ins_begun_in_two_tabs_both_finish_and_their_forms_may_lead_away() {
    let app = TestApp::start().await;
    let (_, service, _) = app.with_service(json!({})).await;
    let browser = app.stranger();
    let tabs = [
        browser.get(&service.request(&[("state", "one")])).await,
        browser.get(&service.request(&[("state", "two")])).await,
    ];
    let policy =
        async |page: &str| browser.get(page).await.header("content-security-policy").unwrap().contains("form-action");
    assert_eq!([policy(tabs[0].found()).await, policy("/login").await], [false, true]);

    let first = query(browser.get(&sign_in(&browser, tabs[0].found()).await).await.found());
    let then = query(tabs[1].found());
    browser.submit(tabs[1].found(), "sign-in", &[("username", "ana"), ("password", PASSWORD)]).await.status(303);
    let second = query(browser.get(then.text("returnUrl")).await.found());
    assert_eq!([&first["state"], &second["state"]], ["one", "two"]);
    let tokens = [service.trade(first.text("code")).await.ok(), service.trade(second.text("code")).await.ok()];

    browser.post("/api/auth/logout", json!({})).await.status(204);
    for tokens in tokens {
        assert!(!service.is_active(tokens.text("access_token")).await);
    }
}

#[tokio::test]
async fn prompt_and_max_age_ask_for_a_new_sign_in_once_which_signs_no_service_out() {
    let app = TestApp::start().await;
    let (_, service, ana) = app.with_service(json!({})).await;
    let earlier = service.tokens(&ana).await;
    for demand in [("prompt", "login"), ("max_age", "0"), ("max_age", "59")] {
        app.pass(minutes(1));
        assert!(service.answer(&ana, &[("max_age", "60")]).await["code"].is_string());
        let login = ana.get(&service.request(&[demand])).await.found().to_owned();
        assert!(
            ana.get(query(&login).text("returnUrl")).await.found().starts_with("/login"),
            "going straight back is not enough"
        );
        let back = query(ana.get(&sign_in(&ana, &login).await).await.found());
        assert_eq!(
            service.trade(back.text("code")).await.ok().claims("id_token")["auth_time"],
            app.engine.now().seconds()
        );
    }
    assert!(service.is_active(earlier.text("access_token")).await);
    assert_eq!(ana.get("/auth/sessions").await.ok().each("current"), [true]);
}

#[tokio::test]
async fn a_sign_in_that_awaits_a_second_factor_gets_no_code() {
    let app = TestApp::start().await;
    let (owner, service, ana) = app.with_service(json!({})).await;
    app.enable_totp(&owner).await;
    owner.patch("/api/v1/orgs/default", json!({ "require_mfa": true })).await.ok();
    assert!(
        ana.get(&service.request(&[]))
            .await
            .status(303)
            .header("location")
            .unwrap()
            .starts_with("/account/second-factor")
    );
    app.enable_totp(&ana).await;
    assert!(app.browser("ana").await.get(&service.request(&[])).await.found().starts_with("/login"));
}

#[tokio::test]
async fn consent_is_asked_of_outsiders_and_where_the_service_says_so_and_is_remembered_by_scope() {
    let app = TestApp::start().await;
    let (owner, service, ana) = app.with_service(json!({ "open_to": "anyone" })).await;
    app.acme_admin(&owner).await;
    let outsider = app.browser("boss").await;
    let is_asked = async |browser: &Visitor, change| {
        browser.get(&service.request(&[change])).await.found().starts_with("/oauth/consent")
    };
    let narrow = ("scope", "openid");
    assert_eq!([is_asked(&ana, narrow).await, is_asked(&outsider, narrow).await], [false, true]);
    assert!(is_asked(&ana, ("prompt", "consent")).await);
    assert_eq!(service.answer(&outsider, &[("prompt", "none")]).await["error"], "consent_required");

    let page = outsider.get(&service.request(&[])).await.found().to_owned();
    outsider.get(&page).await.says("Sign in to The App?").says("Your role and sites").says("app.example.com");
    let denied = outsider
        .call("decide-consent", &[("return_url", query(&page).text("returnUrl")), ("allow", "false")])
        .await
        .ok();
    assert_eq!(query(outsider.get(denied.text("location")).await.found())["error"], "access_denied");

    let tokens = service.trade(service.answer(&outsider, &[narrow]).await.text("code")).await.ok();
    assert_eq!(
        [is_asked(&outsider, narrow).await, is_asked(&outsider, ("scope", "openid groups")).await],
        [false, true]
    );
    outsider.delete(&format!("/api/v1/account/services/{}", service.id)).await.status(204);
    assert!(is_asked(&outsider, narrow).await && !service.is_active(tokens.text("access_token")).await);
    owner.patch(&service.path, json!({ "require_consent": true })).await.ok();
    assert!(is_asked(&ana, narrow).await);
}

#[tokio::test]
async fn another_sites_form_becomes_a_get_and_a_registered_address_is_a_return_url() {
    let app = TestApp::start().await;
    let (_, service, ana) = app.with_service(json!({})).await;
    let form = service.request(&[]).split_once('?').unwrap().1.to_owned();
    let posted = app.stranger().header("sec-fetch-site", "cross-site").send("POST", "/oauth/authorize", "", form).await;
    assert!(query(ana.get(posted.status(303).header("location").unwrap()).await.found())["code"].is_string());

    let login = ana.get(&format!("/login?returnUrl={}", rules::return_url::query_value(CALLBACK))).await;
    assert_eq!(ana.get(login.status(303).header("location").unwrap()).await.found(), CALLBACK);
    ana.get("/login?returnUrl=https://app.example.com/elsewhere").await.goes_to("/");
}

#[tokio::test]
async fn a_bad_request_sends_nobody_to_the_service_before_they_have_signed_in() {
    let app = TestApp::start().await;
    let (_, service, ana) = app.with_service(json!({})).await;
    let reply = app.stranger().get(&service.request(&[("response_type", "token")])).await;
    assert!(reply.found().starts_with("/login?"), "{reply:?}");
    let back = ana.get(query(reply.found()).text("returnUrl")).await;
    assert_eq!(query(back.found())["error"], "unsupported_response_type");
}

#[tokio::test]
async fn a_plain_http_redirect_of_a_trial_stops_working_under_https() {
    let app = TestApp::start().await;
    let (_, service, ana) = app.with_service(json!({ "redirect_uris": ["http://wiki.lan/cb"] })).await;
    let change = [("redirect_uri", "http://wiki.lan/cb")];
    assert!(service.answer(&ana, &change).await["code"].is_string());
    let moved = app.reconfigured(|settings, _| settings.public_url = "https://id.example.com".parse().unwrap()).await;
    moved.adopt(&ana).get(&service.request(&change)).await.refused(400, "unregistered_redirect");
}

#[tokio::test]
async fn signing_in_as_another_than_the_hint_names_gives_no_code() {
    let app = TestApp::start().await;
    let (_, service, ana) = app.with_service(json!({})).await;
    let (own, owners) = (service.tokens(&ana).await, service.tokens(&app.browser("owner").await).await);
    let after_sign_in = async |hint: &str| {
        let browser = app.stranger();
        let login = browser.get(&service.request(&[("id_token_hint", hint)])).await;
        query(browser.get(&sign_in(&browser, login.found()).await).await.found())
    };
    assert!(after_sign_in(own.text("id_token")).await["code"].is_string());
    assert_eq!(after_sign_in(owners.text("id_token")).await["error"], "login_required");

    tokens::rotate_signing_key(&app.engine, &Operator, true).await.unwrap();
    assert!(after_sign_in(own.text("id_token")).await["code"].is_string());
    assert_eq!(after_sign_in(owners.text("id_token")).await["error"], "login_required");
    assert_eq!(after_sign_in("junk").await["error_description"], "id_token_hint is not an ID token.");
}

#[tokio::test]
async fn consent_is_asked_again_once_another_tab_has_changed_the_account() {
    let app = TestApp::start().await;
    let (_, service, browser) = app.with_service(json!({ "require_consent": true })).await;
    let page = browser.get(&service.request(&[])).await.found().to_owned();
    let (shown, address) = (browser.get(&page).await, query(&page));
    shown.says("know you as ana");
    browser.submit("/login", "sign-in", &[("username", "owner"), ("password", PASSWORD)]).await.status(303);

    let field = ("return_url", address.text("returnUrl"));
    let again = browser.allow(&page, &shown, "decide-consent", field).await;
    again.refused(409, "account_changed").says("know you as owner");
    assert_eq!(app.database.count("consents").await, 0);
    browser.allow(&page, &again, "decide-consent", field).await.goes_to(field.1);
}

#[tokio::test]
async fn a_misspelt_or_misjoined_request_gets_what_it_meant() {
    let app = TestApp::start().await;
    let (_, service, ana) = app.with_service(json!({})).await;
    let granted = async |more: &str| {
        let back = ana.get(&format!("{}&{more}", service.request(&[("scope", "")]))).await;
        service.trade(query(back.found()).text("code")).await.ok()["scope"].take()
    };
    for more in [
        "scope=openid,email",
        "scope=openid%2Bemail",
        "scope=openid%2520email",
        "scope=OpenID+emial",
        "scopes=openid+email",
        "Scope=openid+email",
        "amp;scope=openid+email",
        "scope[]=openid&scope[]=email",
        "scope=openid&scopes=email",
        "scope=openid+email+phone",
    ] {
        assert_eq!(granted(more).await, "openid email", "{more}");
    }
    assert_eq!(granted("scope=phone").await, "");

    for demand in [("prompt", "consent,login"), ("promt", "Login"), ("maxAge", "0")] {
        assert!(ana.get(&service.request(&[demand])).await.found().starts_with("/login"), "{demand:?}");
    }
    let camel = service.request(&[]).replace("code_challenge", "codeChallenge").replace("client_id", "clientId");
    service.trade(query(ana.get(&camel).await.found()).text("code")).await.ok();
}

#[tokio::test]
async fn a_request_that_can_be_read_in_two_ways_is_told_which_parameter_is_at_fault() {
    let app = TestApp::start().await;
    let (_, service, ana) = app.with_service(json!({})).await;
    for (request, cause) in [
        (service.request(&[]) + "&scope=email", "scope is given more than once."),
        (service.request(&[("scope", "openid;max_age=0")]), "scope has max_age inside it. Join parameters with &."),
    ] {
        let answer = query(ana.get(&request).await.found());
        assert_eq!([&answer["error"], &answer["error_description"]], ["invalid_request", cause]);
    }
    ana.get(&(service.request(&[]) + "&client_id=b")).await.refused(400, "malformed").says("more than once");
}
