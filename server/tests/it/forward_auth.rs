//! What proxies are told. Real ones are in the browser tests.

use crate::support::*;

const PAGE: &str = "https://wiki.example.com/a%2Fb/../c?x=1&y=%2F";

async fn wiki() -> (TestApp, Visitor, Service, Visitor) {
    let app = TestApp::start().await;
    let (owner, service, ana) =
        app.with_service(json!({ "proxy_hosts": ["wiki.example.com", "docs.example.com"] })).await;
    (app, owner, service, ana)
}

async fn nginx(client: &Visitor, url: &str) -> Reply {
    client.header("x-original-url", url).get("/proxy/auth-request").await
}

async fn caddy(client: &Visitor, url: &str) -> Reply {
    let (host, path) = url.strip_prefix("https://").unwrap().split_once('/').unwrap();
    let forwarded = client.header("x-forwarded-proto", "https").header("x-forwarded-host", host);
    forwarded.header("x-forwarded-uri", &format!("/{path}")).get("/proxy/forward-auth").await
}

/// `browser` has Doorward's cookies, and `on_host` those of the proxied host. Gives the callback that has the code.
async fn fetch_code(browser: &Visitor, on_host: &Visitor, url: &str) -> String {
    let local = |url: &str| url.strip_prefix(PUBLIC_URL).unwrap().to_owned();
    let for_mark = browser.consenting(&local(nginx(on_host, url).await.status(401).header("location").unwrap())).await;
    browser.get(&local(caddy(on_host, &for_mark).await.found())).await.found().to_owned()
}

async fn signed_in(app: &TestApp, browser: &Visitor) -> Visitor {
    let on_host = app.stranger();
    assert_eq!(caddy(&on_host, &fetch_code(browser, &on_host, PAGE).await).await.found(), PAGE);
    on_host
}

fn remote(reply: &Reply) -> [&str; 4] {
    ["remote-user", "remote-email", "remote-name", "remote-groups"].map(|name| reply.status(200).header(name).unwrap())
}

#[tokio::test]
async fn a_browser_gets_a_cookie_for_that_host_alone_which_dies_with_its_session() {
    let (app, _, _, ana) = wiki().await;
    let on_host = signed_in(&app, &ana).await.header("authorization", "Bearer the application's own");
    assert!(on_host.cookie("__Host-doorward_proxy").is_some() && on_host.cookie("doorward_session").is_none());
    for reply in [nginx(&on_host, PAGE).await, caddy(&on_host, PAGE).await] {
        assert_eq!(remote(&reply), ["ana", "ana@example.com", "ana", "member,site:lab"]);
    }
    nginx(&on_host, "https://docs.example.com/").await.refused(401, "grant_ended");
    nginx(&ana, PAGE).await.refused(401, "no_credential");

    ana.post("/api/auth/logout", json!({})).await.status(204);
    nginx(&on_host, PAGE).await.refused(401, "grant_ended");
    caddy(&on_host, PAGE).await.refused(401, "grant_ended");
    assert!(caddy(&on_host.header("accept", "text/html"), PAGE).await.found().starts_with(PUBLIC_URL));
}

#[tokio::test]
async fn a_new_name_or_site_reaches_the_application_at_once_and_ends_no_token() {
    let (app, owner, service, ana) = wiki().await;
    let (id, tokens, replica) = (ana.id().await, service.tokens(&ana).await, app.replica().await);
    let there = replica.adopt(&signed_in(&app, &ana).await);
    let told = async || {
        replica.keep_up().await;
        remote(&nginx(&there, PAGE).await)[2..].join(" ")
    };
    assert_eq!(told().await, "ana member,site:lab");
    ana.patch("/api/v1/account", json!({ "display_name": "Ana" })).await.ok();
    assert_eq!(told().await, "Ana member,site:lab");
    owner.patch(&format!("/api/v1/users/{id}"), json!({ "display_name": "Ann" })).await.ok();
    assert_eq!(told().await, "Ann member,site:lab");
    owner.json("PUT", &format!("/api/v1/orgs/default/members/{id}"), json!({ "sites": ["lab", "office"] })).await.ok();
    assert_eq!(told().await, "Ann member,site:lab,site:office");
    assert!(!app.revocations(&owner).await.refuses(tokens.text("access_token")));
}

#[tokio::test]
async fn a_code_works_once_within_a_minute_for_its_own_host_and_browser() {
    let (app, _, service, ana) = wiki().await;
    let on_host = app.stranger();
    let code = async || fetch_code(&ana, &on_host.copy(), PAGE).await;
    caddy(&on_host, &format!("https://wiki.example.com/.doorward/callback?rd={PAGE}")).await.found();

    caddy(&app.stranger(), &code().await).await.refused(400, "code_of_another_browser");
    let callback = code().await;
    caddy(&on_host, &callback.replace("wiki.", "docs.")).await.refused(400, "unknown_code");
    service.trade(query(&callback).text("code")).await.oauth(400, "invalid_grant", "unknown_code");
    let through_nginx = on_host.copy().header("host", "wiki.example.com").header("x-forwarded-proto", "https");
    assert_eq!(through_nginx.get(callback.strip_prefix("https://wiki.example.com").unwrap()).await.found(), PAGE);
    caddy(&on_host, &callback).await.refused(400, "code_reused");

    let late = code().await;
    app.pass(minutes(1));
    caddy(&on_host, &late).await.refused(400, "unknown_code");
}

#[tokio::test]
async fn an_unregistered_or_oddly_written_host_is_refused_and_never_redirected_to() {
    let (app, _, _, ana) = wiki().await;
    let others = [
        "https://evil.example/",
        "https://wiki.example.com@evil.example/",
        "https://evil.example\\@wiki.example.com/",
        "/relative",
        "",
    ];
    for url in others {
        assert_eq!(nginx(&app.stranger(), url).await.refused(403, "unknown_host").header("location"), None);
    }
    for url in &others[..4] {
        ana.get(&format!("/proxy/authorize?rd={}", rules::return_url::query_value(url)))
            .await
            .refused(403, "unknown_host");
    }
    caddy(&app.stranger(), "https://wiki.example.com/.doorward/callback?rd=https://docs.example.com/")
        .await
        .refused(403, "unknown_host");
    caddy(&app.stranger().header("x-original-url", PAGE), "https://evil.example/").await.refused(403, "unknown_host");
}

#[tokio::test]
async fn a_change_of_the_service_or_the_membership_counts_at_once() {
    let (app, owner, service, ana) = wiki().await;
    let on_host = signed_in(&app, &ana).await;
    let changes = [
        (json!({ "roles": ["admin"] }), "not_open_to_user"),
        (json!({ "roles": [] }), "200"),
        (json!({ "proxy_hosts": [] }), "unknown_host"),
        (json!({ "proxy_hosts": ["wiki.example.com"], "sites": ["lab"] }), "200"),
    ];
    nginx(&on_host, PAGE).await.status(200);
    for (change, outcome) in changes {
        owner.patch(&service.path, change).await.ok();
        assert_eq!(nginx(&on_host, PAGE).await.outcome(), outcome);
    }
    owner.json("PUT", &format!("/api/v1/orgs/default/members/{}", ana.id().await), json!({ "sites": [] })).await.ok();
    caddy(&on_host.header("accept", "text/html"), PAGE).await.refused(403, "not_open_to_user");
}

#[tokio::test]
async fn a_key_passes_where_its_maker_would_and_a_machine_where_its_site_is_listed() {
    let (app, owner, service, ana) = wiki().await;
    let (key, path) = ana.add_key(json!({ "rate_limit": 1 })).await;
    let user = format!("key:{}", path.rsplit('/').next().unwrap());
    assert_eq!(remote(&nginx(&app.bearing(&key), PAGE).await), [&user, "", "", "member,site:lab"]);
    nginx(&app.bearing(&key), PAGE).await.refused(403, "limited");
    caddy(&app.bearing(&key), PAGE).await.refused(429, "limited");
    nginx(&app.bearing(&app.acme_admin(&owner).await.add_key(json!({})).await.0), PAGE)
        .await
        .refused(403, "not_open_to_user");
    nginx(&owner, PAGE).await.refused(401, "no_credential");

    let machine = app.pair(&owner, "lab", "owner").await;
    nginx(&machine.agent, PAGE).await.refused(403, "not_open_to_machine");
    owner.patch(&service.path, json!({ "agent_sites": ["lab"] })).await.ok();
    assert_eq!(
        remote(&nginx(&machine.agent, PAGE).await),
        [&format!("agent:{}", machine.token_id()), "", "", "agent,site:lab"]
    );
    owner.patch(&service.path, json!({ "agent_sites": [] })).await.ok();
    nginx(&machine.agent, PAGE).await.refused(403, "not_open_to_machine");
}

#[tokio::test]
async fn a_key_bound_machine_proves_its_key_for_the_applications_address() {
    let (app, owner, service, _) = wiki().await;
    owner.patch(&service.path, json!({ "agent_sites": ["lab"] })).await.ok();
    owner.patch("/api/v1/sites/lab", json!({ "require_key_binding": true })).await.ok();
    let key = ProofKey::new();
    let enrolling = app.stranger().header("dpop", &key.proof(&app, "POST", "/api/agent/auth/device-code/poll", None));
    let machine =
        app.machine("kiosk", enrolling.enrol(&owner.phrase("lab", json!({})).await, "kiosk").await.ok()).agent;
    nginx(&machine, PAGE).await.refused(401, "proof_missing");
    let claims = ProofKey::claims(&format!("GET {PAGE}"), Some(machine.token()), app.engine.now().seconds());
    nginx(&machine.header("dpop", &key.sign(&key.header(), &claims)), PAGE).await.status(200);
}

#[tokio::test]
async fn a_username_cannot_pass_for_a_key_or_a_machine() {
    let (app, owner, _, _) = wiki().await;
    let id = owner.add_member("default", "sly", json!({ "username": "agent:1" })).await;
    let on_host = signed_in(&app, &app.browser("agent:1").await).await;
    assert_eq!(remote(&nginx(&on_host, PAGE).await)[0], id);
}

#[tokio::test]
async fn a_preflight_passes_only_where_the_service_says_so() {
    let (app, owner, service, _) = wiki().await;
    let asking = app.stranger().header("origin", "https://spa.example").header("access-control-request-method", "PUT");
    let preflight = asking.header("x-forwarded-method", "OPTIONS");
    caddy(&preflight, PAGE).await.refused(401, "no_credential");
    owner.patch(&service.path, json!({ "allow_preflight": true })).await.ok();
    assert_eq!(remote(&caddy(&preflight, PAGE).await), [""; 4]);
    caddy(&asking.header("x-original-method", "OPTIONS"), PAGE).await.refused(401, "no_credential");
}

#[tokio::test]
async fn a_port_that_another_service_takes_is_closed_at_once() {
    let (app, owner, _, ana) = wiki().await;
    let (on_host, page) = (app.stranger(), "https://wiki.example.com:8443/");
    caddy(&on_host, &fetch_code(&ana, &on_host, page).await).await.found();
    app.keep_up().await;
    nginx(&on_host, page).await.status(200);
    let repeated = "/proxy/auth-request?doorward_org=acme&doorward_org=default";
    on_host.header("x-original-url", page).get(repeated).await.refused(403, "unknown_host");
    Service::add(&app, &owner, "default", json!({ "slug": "admin", "proxy_hosts": ["wiki.example.com:8443"] })).await;
    nginx(&on_host, page).await.refused(401, "grant_ended");
}

#[tokio::test]
async fn a_cookie_does_not_follow_its_host_to_another_service() {
    let (app, owner, service, ana) = wiki().await;
    let (checked, unchecked) = (signed_in(&app, &ana).await, signed_in(&app, &app.browser("ana").await).await);
    nginx(&checked, PAGE).await.status(200);
    owner.patch(&service.path, json!({ "proxy_hosts": [] })).await.ok();
    Service::add(&app, &owner, "default", json!({ "slug": "next", "proxy_hosts": ["wiki.example.com"] })).await;
    for on_host in [checked, unchecked] {
        nginx(&on_host, PAGE).await.refused(401, "grant_ended");
    }
    nginx(&signed_in(&app, &ana).await, PAGE).await.status(200);
}

#[tokio::test]
async fn the_id_stays_with_its_user_and_a_service_can_have_it_as_their_name() {
    let (app, owner, service, ana) = wiki().await;
    let (on_host, id) = (signed_in(&app, &ana).await, ana.id().await);
    let told = async |client: &Visitor| {
        let reply = nginx(client, PAGE).await;
        ["remote-id", "remote-user"].map(|name| reply.status(200).header(name).unwrap().to_owned())
    };
    assert_eq!(told(&on_host).await, [id.as_str(), "ana"]);
    owner.patch(&service.path, json!({ "remote_user": "id", "agent_sites": ["lab"] })).await.ok();
    assert_eq!(told(&on_host).await, [id.as_str(); 2]);
    owner.patch(&service.path, json!({ "remote_user": "email" })).await.refused(400, "malformed").says("remote_user");

    let (key, machine) = (app.bearing(&ana.add_key(json!({})).await.0), app.pair(&owner, "lab", "kiosk").await.agent);
    for (client, kind) in [(key, "key:"), (machine, "agent:")] {
        let [id, user] = told(&client).await;
        assert!(id.starts_with(kind) && id == user, "{id}");
    }
}

#[tokio::test]
async fn a_fault_while_a_code_is_handed_over_spends_nothing() {
    let (app, _, _, ana) = wiki().await;
    let on_host = app.stranger();
    let callback = fetch_code(&ana, &on_host, PAGE).await;
    app.database.failing_to_set("grants", "cookie_hash", caddy(&on_host, &callback)).await.status(503);
    assert_eq!(caddy(&on_host, &callback).await.found(), PAGE);
    nginx(&on_host, PAGE).await.status(200);
}

#[tokio::test]
async fn a_user_who_is_shut_out_before_the_hand_over_gets_no_cookie() {
    let (app, owner, service, ana) = wiki().await;
    let on_host = app.stranger();
    let callback = fetch_code(&ana, &on_host, PAGE).await;
    owner.patch(&service.path, json!({ "roles": ["admin"] })).await.ok();
    caddy(&on_host, &callback).await.refused(403, "not_open_to_user");
}

#[tokio::test]
async fn admins_are_warned_before_groups_reach_their_limit_and_past_it_whole_sites_are_left_out() {
    let (app, owner, service, ana) = wiki().await;
    app.acme_admin(&owner).await;
    app.add_user("admin", Role::Admin, &[]).await;
    let sites: Vec<String> = (0..150).map(|number| format!("{number:064}")).collect();
    for id in &sites {
        owner.post("/api/v1/sites", json!({ "id": id, "name": id })).await.status(201);
    }
    let member = format!("/api/v1/orgs/default/members/{}", ana.id().await);
    let viewers = [app.browser("owner").await, app.browser("admin").await, app.browser("boss").await];
    for (count, is_warned, omitted) in [(85, false, 0), (86, true, 0), (114, true, 0), (115, true, 1), (150, true, 36)]
    {
        owner.json("PUT", &member, json!({ "sites": sites[..count] })).await.ok();
        for (viewer, expected) in viewers.iter().zip([is_warned, is_warned, false]) {
            for page in ["/admin", "/admin/services"] {
                let shown = viewer.get(page).await;
                assert_eq!(shown.status(200).body.contains("ana has so many sites"), expected, "{count} {page}");
            }
        }
        let reply = nginx(&signed_in(&app, &ana).await, PAGE).await;
        assert_eq!(remote(&reply)[3], format!("member,site:{}", sites[..count - omitted].join(",site:")));
        assert_eq!(reply.header("remote-groups-omitted"), Some(omitted.to_string().as_str()));
    }

    owner.patch(&service.path, json!({ "sites": [sites[149]] })).await.ok();
    let tokens = service.tokens(&ana).await;
    let claims = tokens.claims("id_token");
    assert_eq!(claims.texts("groups")[..2], ["member".to_owned(), format!("site:{}", sites[149])]);
    assert_eq!((claims.texts("groups").len(), &claims["groups_omitted"]), (115, &json!(36)));
    assert_eq!(app.bearing(tokens.text("access_token")).get("/oauth/userinfo").await.ok().texts("groups").len(), 151);
    let hinted = app.stranger().get(&service.request(&[("id_token_hint", tokens.text("id_token"))])).await;
    assert!(hinted.found().starts_with("/login?"));
}

#[tokio::test]
async fn a_host_cannot_carry_a_proxys_syntax() {
    let (_app, owner, service, _) = wiki().await;
    for host in ["a.example;b", "a.example`)", "{a}.example", "a$b.example", "a\".example"] {
        owner
            .patch(&service.path, json!({ "proxy_hosts": [host] }))
            .await
            .refused(400, "malformed")
            .says("is not a host");
    }
    owner
        .patch(&service.path, json!({ "proxy_hosts": ["[2001:db8::1]:8443", "gärten.example", "a_b.example"] }))
        .await
        .ok();
}
