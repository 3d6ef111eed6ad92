use crate::support::*;

#[tokio::test]
async fn a_service_learns_about_its_own_tokens_and_its_organizations_machines_and_keys_alone() {
    let app = TestApp::start().await;
    let (owner, service, ana) = app.with_service(json!({})).await;
    let boss = app.acme_admin(&owner).await;
    let of_acme = Service::add(&app, &boss, "acme", json!({})).await;
    let (tokens, machine) = (service.tokens(&ana).await, app.pair(&owner, "lab", "kiosk").await.agent);
    let (own, (key, _)) = (service.own_token().await, ana.add_key(json!({})).await);
    for token in [tokens.text("access_token"), tokens.text("refresh_token"), &own, machine.token(), &key] {
        assert!(service.is_active(token).await, "{token}");
        assert_eq!(of_acme.introspect(token).await, json!({ "active": false }));
    }
    for token in [tokens.text("id_token"), owner.token(), "junk"] {
        assert_eq!(service.introspect(token).await, json!({ "active": false }));
    }
    assert_eq!(service.introspect(machine.token()).await["site_id"], "lab");
    assert_eq!(service.introspect(tokens.text("access_token")).await["sub"], ana.id().await);

    let public =
        Service::add(&app, &owner, "default", json!({ "slug": "spa", "public": true, "grant_types": [] })).await;
    public.backend.form("/oauth/introspect", &[("token", &key)]).await.oauth(
        401,
        "invalid_client",
        "wrong_client_secret",
    );
}

#[tokio::test]
async fn a_revoked_session_is_refused_at_once_and_its_grants_reach_the_feed() {
    let app = TestApp::start().await;
    let (_, service, ana) = app.with_service(json!({})).await;
    let tokens = service.tokens(&ana).await;
    assert!(service.is_active(tokens.text("access_token")).await);
    app.program("ana").await.delete("/auth/sessions").await.status(204);
    assert!(
        !service.is_active(tokens.text("access_token")).await && !service.is_active(tokens.text("refresh_token")).await
    );
    let (replayed, _) = Feed::open(&app.bearing(&service.own_token().await)).await.replay().await;
    let claims = tokens.claims("access_token");
    assert!(
        replayed.as_array().unwrap().contains(&json!({ "sid": claims["sid"], "exp": claims["exp"] })),
        "{replayed}"
    );
}

#[tokio::test]
async fn either_token_revokes_its_grant_and_only_its_own_client_can() {
    let app = TestApp::start().await;
    let (owner, service, ana) = app.with_service(json!({})).await;
    let other = Service::add(&app, &owner, "default", json!({ "slug": "other" })).await;
    let revoke = async |by: &Service, token: &str| by.backend.form("/oauth/revoke", &[("token", token)]).await;
    for kind in ["access_token", "refresh_token"] {
        let tokens = service.tokens(&ana).await;
        revoke(&other, tokens.text(kind)).await.status(200);
        assert!(service.is_active(tokens.text("access_token")).await);
        revoke(&service, tokens.text(kind)).await.status(200);
        assert!(
            !service.is_active(tokens.text("access_token")).await
                && !service.is_active(tokens.text("refresh_token")).await
        );
    }
    revoke(&service, owner.token()).await.status(200);
    revoke(&service, &service.own_token().await).await.oauth(400, "unsupported_token_type", "unrevocable_token");
    assert_eq!([ana.me().await.status, owner.me().await.status], [200; 2]);
}

#[tokio::test]
async fn a_key_is_active_only_where_its_maker_would_get_in_as_a_member() {
    let app = TestApp::start().await;
    let (owner, service, ana) = app.with_service(json!({})).await;
    let boss = app.acme_admin(&owner).await;
    let keys = [ana.add_key(json!({})).await.0, boss.add_key(json!({})).await.0];
    for (change, expected) in [
        (json!({}), [true, false]),
        (json!({ "roles": ["admin"] }), [false, false]),
        (json!({ "sites": ["lab"] }), [true, false]),
        (json!({ "roles": [], "sites": ["office"] }), [false, false]),
        (json!({ "sites": [], "open_to": "anyone" }), [true, false]),
    ] {
        owner.patch(&service.path, change.clone()).await.ok();
        assert_eq!([service.is_active(&keys[0]).await, service.is_active(&keys[1]).await], expected, "{change}");
    }
}

#[tokio::test]
async fn a_machine_is_active_only_where_the_service_takes_its_site_however_lately_it_was() {
    let app = TestApp::start().await;
    let (owner, service, _) = app.with_service(json!({})).await;
    let machine = app.pair(&owner, "lab", "kiosk").await.agent;
    for (change, expected) in [
        (json!({}), true),
        (json!({ "roles": ["admin"] }), false),
        (json!({ "agent_sites": ["lab"] }), true),
        (json!({ "roles": [], "agent_sites": [] }), false),
        (json!({ "introspect_any_agent": true }), true),
        (json!({ "agent_sites": ["office"] }), false),
    ] {
        owner.patch(&service.path, change.clone()).await.ok();
        assert_eq!(service.is_active(machine.token()).await, expected, "{change}");
    }
    // As the first release stored it.
    app.database
        .execute(r#"UPDATE services SET settings = REPLACE(settings, '"introspect_any_agent":false,', '')"#)
        .await;
    owner.delete("/api/v1/sites/office").await.status(204);
    assert!(!service.is_active(machine.token()).await);
}

#[tokio::test]
async fn a_refresh_token_is_inactive_once_its_service_may_not_refresh() {
    let app = TestApp::start().await;
    let (owner, service, ana) = app.with_service(json!({})).await;
    let tokens = service.tokens(&ana).await;
    owner.patch(&service.path, json!({ "grant_types": ["authorization_code"] })).await.ok();
    assert!(!service.is_active(tokens.text("refresh_token")).await);
}
