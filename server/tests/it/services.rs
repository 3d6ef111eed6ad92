//! Administering services, and who they let in.

use crate::support::*;

const SERVICES: &str = "/api/v1/orgs/default/services";

#[tokio::test]
async fn a_secret_is_shown_once_and_replacing_it_stops_only_what_rests_on_it() {
    let app = TestApp::start().await;
    let (owner, service, ana) = app.with_service(json!({})).await;
    owner.get(SERVICES).await.says(&service.id).omits(&service.secret);
    assert!(!app.database.dump().await.contains(&service.secret));
    let (own, of_user) =
        (app.bearing(&service.own_token().await), app.bearing(service.tokens(&ana).await.text("access_token")));
    own.me().await.ok();

    let renewed = owner.post(&format!("{}/secret", service.path), json!({})).await.ok();
    service.token(&[("grant_type", "client_credentials")]).await.oauth(401, "invalid_client", "wrong_client_secret");
    own.me().await.refused(401, "client_secret_replaced");
    of_user.me().await.ok();
    let by_json = json!({ "grant_type": "client_credentials", "client_id": service.id, "client_secret": renewed["client_secret"] });
    app.stranger().post("/auth/token", by_json).await.ok();

    owner.delete(&service.path).await.status(204);
    of_user.me().await.refused(401, "grant_ended");
    owner.get(&service.path).await.refused(404, "no_such_service");
}

#[tokio::test]
async fn bad_settings_are_named_and_change_nothing() {
    let app = TestApp::with(|settings, _| settings.public_url = "https://id.example.com".parse().unwrap()).await;
    let owner = app.owner_with_sites().await;
    let service = Service::add(&app, &owner, "default", json!({ "proxy_hosts": [" Wiki.Example.com:443"] })).await;
    let before = owner.get(&service.path).await.ok();
    assert_eq!(before["proxy_hosts"], json!(["wiki.example.com"]));
    for uri in [
        "/cb",
        "http://app.example.com/cb",
        "https://*.example.com/",
        "https://a.example/#x",
        "javascript://x/%0aalert(1)",
        "localhost:80/cb",
    ] {
        owner
            .patch(&service.path, json!({ "redirect_uris": [uri] }))
            .await
            .refused(400, "malformed")
            .says("redirect URI");
    }
    let flaws = [
        (json!({ "redirect_uris": "https://a.example/" }), "`redirect_uris` must be"),
        (json!({ "grant_types": ["password"] }), "`grant_types[0]`"),
        (json!({ "public": true }), "client_credentials"),
        (json!({ "public": true, "grant_types": [] }), "cannot be changed"),
        (json!({ "proxy_hosts": ["https://wiki.example.com/"] }), "is not a host"),
        (json!({ "open_to": "anyone", "roles": ["admin"] }), "open to anyone"),
        (json!({ "backchannel_logout_uri": "ftp://a.example/" }), "`backchannel_logout_uri`"),
    ];
    for (change, message) in flaws {
        owner.patch(&service.path, change).await.refused(400, "malformed").says(message);
    }
    owner.patch(&service.path, json!({ "proxy_hosts": ["ID.example.com:8443"] })).await.refused(400, "own_host");
    owner.patch(&service.path, json!({ "agent_sites": ["nowhere"] })).await.refused(404, "no_such_site");
    owner.post(SERVICES, json!({ "slug": "app", "name": "Again" })).await.refused(409, "service_taken");
    owner
        .post(SERVICES, json!({ "slug": "b", "name": "b", "proxy_hosts": ["wiki.example.com"] }))
        .await
        .refused(409, "host_taken");
    assert_eq!(owner.get(&service.path).await.ok(), before);

    let native = json!({ "slug": "native", "name": "n", "public": true, "redirect_uris": ["com.example.app:/cb", "http://127.0.0.1/cb"] });
    assert!(owner.post(SERVICES, native).await.status(201).json()["client_secret"].is_null());
    owner.post(&format!("{SERVICES}/native/secret"), json!({})).await.refused(409, "public_client");
}

#[tokio::test]
async fn a_service_is_open_to_members_or_chosen_ones_or_anyone_and_a_change_counts_at_once() {
    let app = TestApp::start().await;
    let (owner, service, ana) = app.with_service(json!({})).await;
    app.acme_admin(&owner).await;
    app.add_user("admin", Role::Admin, &[]).await;
    let browsers = [ana, app.browser("admin").await, app.browser("boss").await];
    let (token, mut has_always_been_let_in) =
        (app.bearing(service.tokens(&browsers[0]).await.text("access_token")), true);
    let settings = [
        (json!({}), [true, true, false]),
        (json!({ "roles": ["admin"] }), [false, true, false]),
        (json!({ "roles": [], "sites": ["office"] }), [false, true, false]),
        (json!({ "sites": ["office", "lab"] }), [true, true, false]),
        (json!({ "sites": [], "open_to": "anyone" }), [true, true, true]),
    ];
    for (change, expected) in settings {
        owner.patch(&service.path, change.clone()).await.ok();
        for (browser, is_let_in) in browsers.iter().zip(expected) {
            let answer = service.answer(browser, &[]).await;
            assert_eq!(
                (answer["code"].is_string(), answer["error"] == "access_denied"),
                (is_let_in, !is_let_in),
                "{change}"
            );
        }
        has_always_been_let_in &= expected[0];
        assert_eq!(token.me().await.outcome(), if has_always_been_let_in { "200" } else { "grant_ended" });
    }
}

#[tokio::test]
async fn deleting_a_services_only_chosen_site_does_not_open_it_to_everyone() {
    let app = TestApp::start().await;
    let (owner, service, ana) = app.with_service(json!({ "sites": ["lab"], "agent_sites": ["lab"] })).await;
    let token = app.bearing(service.tokens(&ana).await.text("access_token"));
    token.me().await.ok();
    owner.delete("/api/v1/sites/lab").await.status(204);
    token.me().await.refused(401, "grant_ended");
    assert_eq!(service.answer(&ana, &[]).await["error"], "access_denied");
    assert_eq!(owner.get(&service.path).await.ok()["agent_sites"], json!([]));
}

#[tokio::test]
async fn suspending_or_deleting_an_organization_ends_all_access_to_it() {
    let app = TestApp::start().await;
    let owner = app.user("owner", Role::Owner).await;
    let boss = app.acme_admin(&owner).await;
    let service = Service::add(&app, &boss, "acme", json!({ "open_to": "anyone" })).await;
    app.add_user("ana", Role::Member, &[]).await;
    let (tokens, machine) =
        (service.tokens(&app.browser("ana").await).await, app.pair(&boss, "plant", "kiosk").await.agent);
    let holders = [app.bearing(tokens.text("access_token")), app.bearing(&service.own_token().await), machine];
    for holder in &holders {
        holder.me().await.ok();
    }
    owner.patch("/api/v1/orgs/acme", json!({ "status": "suspended" })).await.ok();
    service
        .refresh(&tokens)
        .await
        .oauth(403, "invalid_grant", "organization_suspended")
        .code("ORGANIZATION_NOT_ACTIVE");
    for holder in &holders {
        holder.me().await.refused(403, "organization_suspended");
    }

    owner.delete("/api/v1/orgs/default").await.refused(409, "default_organization");
    owner.delete("/api/v1/orgs/acme").await.status(204);
    for (holder, cause) in holders.iter().zip(["grant_ended", "client_secret_replaced", "agent_revoked"]) {
        holder.me().await.refused(401, cause);
    }
    boss.me().await.refused(401, "session_ended");
}

#[tokio::test]
async fn a_services_own_origin_may_call_the_api() {
    let app = TestApp::with(|settings, _| settings.public_url = "https://id.example.com".parse().unwrap()).await;
    Service::add(&app, &app.user("owner", Role::Owner).await, "default", json!({})).await;
    for (origin, allowed) in
        [("https://app.example.com", Some("https://app.example.com")), ("https://evil.example", None)]
    {
        let reply = app.stranger().header("origin", origin).form("/auth/token", &[]).await;
        reply.oauth(400, "invalid_request", "malformed");
        assert_eq!(
            (reply.header("access-control-allow-origin"), reply.header("access-control-allow-credentials")),
            (allowed, None)
        );
    }
}

#[tokio::test]
async fn the_sign_in_page_names_the_service_and_wears_its_organizations_branding() {
    let app = TestApp::start().await;
    let (owner, service, _) = app.with_service(json!({ "name": "<Wiki>" })).await;
    let brand = async |branding: Value| owner.patch("/api/v1/orgs/default", json!({ "branding": branding })).await;
    for branding in [
        json!({ "color": "#ffee00" }),
        json!({ "color": "red}</style>" }),
        json!({ "logo": "https://evil.example/a.png" }),
    ] {
        brand(branding).await.refused(400, "malformed").says("`branding.");
    }
    brand(json!({ "color": "#5b21b6", "logo": "data:image/png;base64,AAAA" })).await.ok();
    let browser = app.stranger();
    let page = browser.get(browser.get(&service.request(&[("login_hint", "ana@example.com")])).await.found()).await;
    page.says("Continue to &lt;Wiki&gt;.").says("#5b21b6").says("base64,AAAA").says(r#"value="ana@example.com""#);
    browser.get("/login?mode=authorize").await.omits("#5b21b6");
}
