//! The token endpoint, and what its tokens say.

use base64::{Engine, prelude::BASE64_STANDARD};
use futures_util::future::join_all;

use crate::support::*;

#[tokio::test]
async fn tokens_name_their_service_and_tell_only_what_their_scopes_allow() {
    let app = TestApp::start().await;
    let (_, service, ana) = app.with_service(json!({ "plan": "pro", "features": ["export"] })).await;
    let tokens = service.tokens(&ana).await;
    let (access, id) = (tokens.claims("access_token"), tokens.claims("id_token"));
    assert_eq!(jsonwebtoken::decode_header(tokens.text("access_token")).unwrap().typ.unwrap(), "at+jwt");
    let fields =
        ["aud", "client_id", "org", "service", "plan", "features", "is_platform_owner"].map(|name| &access[name]);
    assert_eq!(json!(fields), json!([service.id, service.id, "default", "app", "pro", ["export"], false]));
    assert_eq!([&id["sid"], &id["nonce"], &id["sub"]], [&access["sid"], &json!("n-1"), &json!(ana.id().await)]);

    let userinfo = async |tokens: &Value| app.bearing(tokens.text("access_token")).get("/oauth/userinfo").await;
    let all = json!({ "sub": id["sub"], "name": "ana", "preferred_username": "ana", "email": "ana@example.com", "email_verified": true, "groups": ["member", "site:lab"] });
    assert_eq!(userinfo(&tokens).await.ok(), all);
    let with_scope =
        async |scope| service.trade(service.answer(&ana, &[("scope", scope)]).await.text("code")).await.ok();
    assert_eq!(userinfo(&with_scope("openid unheard-of").await).await.ok(), json!({ "sub": id["sub"] }));
    let plain = with_scope("email").await;
    assert!(plain["id_token"].is_null());
    userinfo(&plain).await.oauth(403, "insufficient_scope", "openid_scope_missing");
    let with_id_token = app.bearing(tokens.text("id_token")).get("/oauth/userinfo").await;
    assert_eq!(
        with_id_token.oauth(401, "invalid_token", "bad_token").header("www-authenticate"),
        Some(r#"Bearer error="invalid_token""#)
    );
}

#[tokio::test]
async fn an_owners_token_for_a_service_is_no_owners_token() {
    let app = TestApp::start().await;
    let (_, service, _) = app.with_service(json!({})).await;
    let tokens = service.tokens(&app.browser("owner").await).await;
    assert_eq!(tokens.claims("access_token")["is_platform_owner"], false);
    assert_eq!(app.bearing(tokens.text("access_token")).me().await.ok().get("role"), None);
    let stranger = app.stranger();
    stranger
        .post("/api/auth/session", json!({ "access_token": tokens["access_token"] }))
        .await
        .refused(403, "not_a_user");
    stranger
        .post("/api/auth/refresh", json!({ "refresh_token": tokens["refresh_token"] }))
        .await
        .refused(401, "unknown_refresh_token");
    Socket::offering(&app.listen(), json!({ "token": tokens["access_token"] })).await.ends_with("auth_error").await;
}

#[tokio::test]
async fn a_code_lasts_a_minute_and_its_second_use_revokes_what_the_first_gave() {
    let app = TestApp::start().await;
    let (_, service, ana) = app.with_service(json!({})).await;
    let (early, late, raced) = (service.code(&ana).await, service.code(&ana).await, service.code(&ana).await);
    assert!(
        join_all((0..6).map(|_| service.trade(&raced))).await.iter().filter(|reply| reply.status == 200).count() <= 1
    );
    app.pass(minutes(1) - INSTANT);
    let tokens = service.trade(&early).await.ok();
    app.pass(INSTANT);
    service.trade(&late).await.oauth(400, "invalid_grant", "unknown_code");
    assert!(service.is_active(tokens.text("access_token")).await);
    service.trade(&early).await.oauth(400, "invalid_grant", "code_reused");
    assert!(!service.is_active(tokens.text("access_token")).await);
    service.refresh(&tokens).await.oauth(400, "invalid_grant", "unknown_refresh_token");
}

#[tokio::test]
async fn a_code_is_tied_to_its_client_its_redirect_uri_and_its_challenge() {
    let app = TestApp::start().await;
    let (owner, service, ana) = app.with_service(json!({})).await;
    let other = Service::add(&app, &owner, "default", json!({ "slug": "other" })).await;
    let code = service.code(&ana).await;
    other.trade(&code).await.oauth(400, "invalid_grant", "unknown_code");
    other.refresh(&service.trade(&code).await.ok()).await.oauth(400, "invalid_grant", "unknown_refresh_token");

    let wrong = "x".repeat(43);
    for (uri, verifier, cause) in [
        ("https://app.example.com/cb", VERIFIER, "code_of_another_redirect"),
        (CALLBACK, &wrong, "wrong_verifier"),
        (CALLBACK, "", "wrong_verifier"),
    ] {
        let code = service.code(&ana).await;
        let fields =
            [("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", uri), ("code_verifier", verifier)];
        service.token(&fields).await.oauth(400, "invalid_grant", cause);
    }
    let stripped = service.answer(&ana, &[("code_challenge", ""), ("code_challenge_method", "")]).await;
    service.trade(stripped.text("code")).await.oauth(400, "invalid_grant", "wrong_verifier");
}

#[tokio::test]
async fn a_secret_comes_by_basic_form_encoded_or_not_or_in_the_body() {
    let app = TestApp::start().await;
    let (owner, service, _) = app.with_service(json!({})).await;
    let grant = ("grant_type", "client_credentials");
    let basic = |secret: &str| {
        app.stranger()
            .header("authorization", &format!("basic {}", BASE64_STANDARD.encode(format!("{}:{secret}", service.id))))
    };
    basic(&service.secret.replace('_', "%5F")).form("/auth/token", &[grant]).await.ok();
    let reply = app
        .stranger()
        .form("/auth/token", &[grant, ("client_id", &service.id), ("client_secret", &service.secret)])
        .await;
    assert_eq!((reply.header("cache-control"), &reply.ok()["refresh_token"]), (Some("no-store"), &Value::Null));
    let me = app.bearing(reply.ok().text("access_token")).me().await.ok();
    assert_eq!(me, json!({ "kind": "service", "id": service.id, "org": "default", "service": "app" }));

    let refused = basic("wrong").form("/auth/token", &[grant]).await;
    assert!(
        refused
            .oauth(401, "invalid_client", "wrong_client_secret")
            .header("www-authenticate")
            .unwrap()
            .starts_with("Basic")
    );
    app.stranger().form("/auth/token", &[grant, ("client_id", &service.id)]).await.oauth(
        401,
        "invalid_client",
        "wrong_client_secret",
    );
    app.stranger().form("/auth/token", &[grant]).await.oauth(401, "invalid_client", "unknown_client");
    service.token(&[grant, ("client_secret", "another")]).await.oauth(400, "invalid_request", "malformed");
    service.token(&[grant, grant]).await.oauth(400, "invalid_request", "malformed");
    service.token(&[("grant_type", "password")]).await.oauth(400, "unsupported_grant_type", "unsupported_grant_type");
    owner.patch(&service.path, json!({ "grant_types": ["authorization_code"] })).await.ok();
    service.token(&[grant]).await.oauth(400, "unauthorized_client", "grant_type_not_allowed");
    app.stranger().form("/auth/token", &[grant, ("client_id", "doorward-cli")]).await.oauth(
        400,
        "unauthorized_client",
        "grant_type_not_allowed",
    );
}

#[tokio::test]
async fn a_refresh_token_rotates_and_one_that_comes_back_late_ends_its_grant_alone() {
    let app = TestApp::start().await;
    let (_, service, ana) = app.with_service(json!({})).await;
    let (first, bystander) = (service.tokens(&ana).await, service.tokens(&ana).await);
    let second = service.refresh(&first).await.ok();
    assert_ne!(second["refresh_token"], first["refresh_token"]);
    app.pass(seconds(10));
    assert_eq!(service.refresh(&first).await.ok()["refresh_token"], second["refresh_token"]);
    app.pass(INSTANT);
    service.refresh(&first).await.oauth(400, "invalid_grant", "refresh_token_reused");
    assert!(!service.is_active(second.text("access_token")).await);

    let narrow = async |tokens: &Value, scope| {
        service
            .token(&[
                ("grant_type", "refresh_token"),
                ("refresh_token", tokens.text("refresh_token")),
                ("scope", scope),
            ])
            .await
    };
    narrow(&bystander, "openid offline_access").await.oauth(400, "invalid_scope", "scope_too_wide");
    app.pass(days(29));
    let later = narrow(&bystander, "openid").await.ok();
    assert!(later.claims("id_token")["email"].is_null());
    app.pass(days(30) - INSTANT);
    let last = service.refresh(&later).await.ok();
    app.pass(days(30));
    service.refresh(&last).await.oauth(400, "invalid_grant", "grant_ended");
}

#[tokio::test]
async fn a_proof_binds_a_public_clients_code_and_tokens() {
    let app = TestApp::start().await;
    let (_, mut service, ana) =
        app.with_service(json!({ "public": true, "grant_types": ["authorization_code", "refresh_token"] })).await;
    let (key, unproven) = (ProofKey::new(), service.backend.clone());
    let proven = |key: &ProofKey| unproven.header("dpop", &key.proof(&app, "POST", "/auth/token", None));
    let bound_code = service.answer(&ana, &[("dpop_jkt", &key.thumbprint())]).await;
    service.trade(bound_code.text("code")).await.oauth(400, "invalid_grant", "proof_of_another_key");

    service.backend = proven(&key);
    let tokens = service.tokens(&ana).await;
    assert_eq!([&tokens["token_type"], &tokens.claims("access_token")["cnf"]["jkt"]], ["DPoP", &key.thumbprint()]);
    app.bearing(tokens.text("access_token")).get("/oauth/userinfo").await.oauth(
        401,
        "invalid_dpop_proof",
        "proof_missing",
    );
    service.refresh(&tokens).await.oauth(400, "invalid_dpop_proof", "proof_replayed");
    service.backend = proven(&ProofKey::new());
    service.refresh(&tokens).await.oauth(400, "invalid_grant", "proof_of_another_key");
    service.backend = proven(&key);
    service.refresh(&tokens).await.ok();
}

#[tokio::test]
async fn a_services_token_never_passes_for_its_user() {
    let app = TestApp::start().await;
    let (_, service, ana) = app.with_service(json!({})).await;
    let me = app.bearing(service.tokens(&ana).await.text("access_token")).me().await.ok();
    assert_eq!([me.text("kind"), me.text("client_id"), me.text("org")], ["service_user", &service.id, "default"]);
}

#[tokio::test]
async fn an_old_token_gains_no_later_sign_in_and_keeps_no_earlier_plan() {
    let app = TestApp::start().await;
    let (owner, service, ana) = app.with_service(json!({ "plan": "pro" })).await;
    let first = service.tokens(&ana).await;
    app.pass(hours(1));
    ana.post("/api/auth/reauthenticate", json!({ "password": PASSWORD })).await.ok();
    assert_eq!(
        service.refresh(&first).await.ok().claims("id_token")["auth_time"],
        first.claims("id_token")["auth_time"]
    );
    owner.patch(&service.path, json!({ "plan": "free" })).await.ok();
    assert_eq!(service.introspect(first.text("access_token")).await["plan"], "free");
}

#[tokio::test]
async fn a_silent_renewal_for_one_user_gives_no_code_of_another() {
    let app = TestApp::start().await;
    let (_, service, ana) = app.with_service(json!({})).await;
    let tokens = service.tokens(&ana).await;
    let renewal = [("prompt", "none"), ("id_token_hint", tokens.text("id_token"))];
    assert!(service.answer(&ana, &renewal).await["code"].is_string());
    assert_eq!(service.answer(&app.browser("owner").await, &renewal).await["error"], "login_required");
}

#[tokio::test]
async fn binding_a_stolen_refresh_token_to_a_key_does_not_hide_its_reuse() {
    let app = TestApp::start().await;
    let (_, mut service, ana) =
        app.with_service(json!({ "public": true, "grant_types": ["authorization_code", "refresh_token"] })).await;
    let (holder, key) = (service.backend.clone(), ProofKey::new());
    let thief = || holder.header("dpop", &key.proof(&app, "POST", "/auth/token", None));
    let stolen = service.tokens(&ana).await;
    service.backend = thief();
    let thiefs = service.refresh(&stolen).await.ok();
    service.backend = holder.clone();
    service.refresh(&stolen).await.oauth(400, "invalid_grant", "refresh_token_reused");
    service.backend = thief();
    service.refresh(&thiefs).await.oauth(400, "invalid_grant", "unknown_refresh_token");
}

#[tokio::test]
async fn a_fault_while_a_code_is_traded_spends_nothing_and_a_wrong_verifier_spends_it() {
    let app = TestApp::start().await;
    let (_, service, ana) = app.with_service(json!({})).await;
    let code = service.code(&ana).await;
    app.database.failing_to_set("sessions", "tokens_expire_at", service.trade(&code)).await.status(503);
    assert!(service.is_active(service.trade(&code).await.ok().text("access_token")).await);

    let code = service.code(&ana).await;
    let unverified = [("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", CALLBACK)];
    service.token(&unverified).await.oauth(400, "invalid_grant", "wrong_verifier");
    service.trade(&code).await.oauth(400, "invalid_grant", "code_reused");
}

#[tokio::test]
async fn a_token_that_waits_for_a_change_of_policy_is_judged_by_the_new_one() {
    let app = TestApp::start().await;
    if !app.database.is_postgres() {
        return;
    }
    let (_, service, ana) = app.with_service(json!({ "token_redirect": true })).await;
    let replacing = |old: &str, new: &str| {
        [(old, new), (new, old)]
            .map(|(from, to)| format!("UPDATE services SET settings = REPLACE(settings, '{from}', '{to}')"))
    };
    let ([narrow, open], database) = (replacing(r#""roles":[]"#, r#""roles":["admin"]"#), &app.database);
    for (change, cause) in
        [([narrow.as_str(), &open], "not_open_to_user"), (TestDatabase::REQUIRING_MFA, "second_factor_missing")]
    {
        let (tokens, code) = (service.tokens(&ana).await, service.code(&ana).await);
        database.changing_policy(change, service.refresh(&tokens)).await.oauth(400, "invalid_grant", cause);
        database.changing_policy(change, service.trade(&code)).await.oauth(400, "invalid_grant", cause);
        for wanted in ["code", "token_redirect"] {
            let reply = database.changing_policy(change, ana.get(&service.request(&[("response_type", wanted)]))).await;
            assert_eq!(query(reply.found())["error"], "access_denied");
        }
    }
    let [forbid, allow] = replacing("client_credentials", "device_code");
    let own = database.changing_policy([&forbid, &allow], service.token(&[("grant_type", "client_credentials")])).await;
    own.oauth(400, "unauthorized_client", "grant_type_not_allowed");
}

#[tokio::test]
async fn a_services_own_token_is_never_dated_after_a_change_that_it_has_not_seen() {
    let app = TestApp::start().await;
    let (_, service, _) = app.with_service(json!({ "plan": "pro" })).await;
    let claims = async |later: Duration| {
        app.pass(later);
        app.keep_up().await;
        service.token(&[("grant_type", "client_credentials")]).await.ok().claims("access_token")
    };
    let first = claims(500 * INSTANT).await;
    // With no entry in the revocation log, as while a change is slow to commit.
    app.database.execute(r#"UPDATE services SET settings = REPLACE(settings, '"pro"', '"free"')"#).await;
    let unseen = claims(seconds(1) - INSTANT).await;
    assert_eq!([&unseen["plan"], &unseen["iat"]], [&first["plan"], &first["iat"]]);
    assert_eq!(claims(INSTANT).await["plan"], "free");
}

#[tokio::test]
async fn a_token_with_less_than_was_asked_says_so() {
    let app = TestApp::start().await;
    let (_, service, ana) = app.with_service(json!({})).await;
    assert_eq!(service.token(&[("grantType", "client_credentials"), ("scope", "api")]).await.ok()["scope"], "");
    let tokens = service.tokens(&ana).await;
    let refresh = async |scope: Value| {
        let body = json!({ "grant_type": "refresh_token", "refresh_token": tokens["refresh_token"], "scopes": scope });
        service.backend.post("/auth/token", body).await
    };
    refresh(json!("api")).await.oauth(400, "invalid_scope", "scope_too_wide");
    assert_eq!(refresh(json!(["openid", "email"])).await.ok()["scope"], "openid email");
    // As the first release stored a request for these scopes.
    app.database.execute("UPDATE grants SET scope = 'openid'").await;
    assert_eq!(refresh(json!("openid Profile group")).await.ok()["scope"], "openid");
}

#[tokio::test]
async fn a_browser_client_may_send_headers_of_its_own() {
    let app = TestApp::with(|_, http| http.cors_allowlist = vec!["https://listed.example".to_owned()]).await;
    app.with_service(json!({})).await;
    let names = "authorization,traceparent,x-requested-with";
    let asking =
        app.stranger().header("access-control-request-method", "POST").header("access-control-request-headers", names);
    for path in ["/auth/token", "/oauth/userinfo", "/.well-known/openid-configuration"] {
        for (origin, is_allowed) in [("https://app.example.com", true), ("https://other.example", false)] {
            let reply = asking.header("origin", origin).send("OPTIONS", path, "", "").await;
            assert_eq!(reply.status(200).header("access-control-allow-headers"), Some(names));
            assert_eq!(reply.header("access-control-allow-origin"), is_allowed.then_some(origin));
        }
    }
}
