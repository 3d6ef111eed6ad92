use futures_util::future::join_all;
use identity::recovery;
use store::Operator;

use crate::support::*;

const KEYS: &str = "/api/v1/keys";

#[tokio::test]
async fn a_key_is_shown_once_names_its_holder_and_opens_no_account_route() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    let (key, path) = owner.add_key(json!({ "agent_type": "ci" })).await;
    let random = key.strip_prefix("doorward_agent_").unwrap();
    assert!(random.len() == 32 && random.chars().all(|c| c.is_ascii_alphanumeric()));
    assert!(!app.database.dump().await.contains(random));

    let (script, id) = (app.bearing(&key), path.rsplit('/').next().unwrap());
    let me = json!({ "kind": "api_key", "id": id, "name": "script", "agent_type": "ci", "user_id": owner.id().await });
    assert_eq!(script.me().await.ok(), me);
    for route in [KEYS, "/api/v1/account", "/api/v1/users", "/api/sites/lab/agent-tokens"] {
        script.get(route).await.refused(403, "not_a_user");
    }
    app.stranger().post("/api/auth/session", json!({ "access_token": key })).await.refused(403, "not_a_user");
    let listed = &owner.get(KEYS).await.omits(random).ok()["items"][0];
    assert_eq!([listed.text("agent_id"), listed.text("last_used_at")], [id, &app.engine.now().to_string()]);

    app.user("other", Role::Owner).await.delete(&path).await.refused(404, "no_such_key");
    owner.delete(&path).await.status(204);
    script.me().await.refused(401, "key_revoked").code("TOKEN_REVOKED");
}

#[tokio::test]
async fn making_one_needs_a_recent_sign_in_and_sensible_fields() {
    let app = TestApp::start().await;
    let ana = app.user("ana", Role::Member).await;
    for body in [
        json!({ "name": " " }),
        json!({ "name": "x", "rate_limit": 0 }),
        json!({ "name": "x", "expires_at": app.engine.now() }),
    ] {
        ana.post(KEYS, body).await.refused(400, "invalid_input");
    }
    let script = app.bearing(&ana.add_key(json!({ "expires_at": app.engine.now() + minutes(15) })).await.0);
    app.pass(minutes(15) - INSTANT);
    app.keep_up().await;
    script.me().await.ok();
    app.pass(INSTANT);
    script.me().await.refused(401, "key_expired");
    ana.post(KEYS, json!({ "name": "late" })).await.refused(403, "stale_sign_in");
}

#[tokio::test]
async fn a_key_gets_six_hundred_requests_a_minute_or_its_own_number() {
    let app = TestApp::start().await;
    let ana = app.user("ana", Role::Member).await;
    for (fields, allowed) in [(json!({}), 600), (json!({ "rate_limit": 3 }), 3)] {
        let script = app.bearing(&ana.add_key(fields).await.0);
        app.keep_up().await;
        script.me().await.ok();
        assert_eq!(
            tally(&join_all((0..allowed).map(|_| script.me())).await),
            format!("200 ×{}, limited ×1", allowed - 1)
        );
        app.pass(minutes(1) - INSTANT);
        script.me().await.limited("api_key_requests", 1);
        app.pass(INSTANT);
        script.me().await.ok();
    }
}

#[tokio::test]
async fn a_key_works_only_while_its_maker_could_sign_in() {
    let app = TestApp::start().await;
    let (owner, ana) = (app.user("owner", Role::Owner).await, app.user("ana", Role::Member).await);
    let (script, id) = (app.bearing(&ana.add_key(json!({})).await.0), ana.id().await);
    let (org, user) = ("/api/v1/orgs/default".to_owned(), format!("/api/v1/users/{id}"));
    let changes = [
        ("PATCH", &org, "status", [json!("suspended"), json!("active")], (403, "organization_suspended")),
        ("PATCH", &user, "disabled", [json!(true), json!(false)], (401, "account_disabled")),
        ("PUT", &format!("{org}/members/{id}"), "disabled", [json!(true), json!(false)], (401, "membership_disabled")),
        ("PATCH", &org, "require_mfa", [json!(true), json!(false)], (403, "second_factor_missing")),
    ];
    app.enable_totp(&owner).await;
    app.keep_up().await;
    for (method, path, field, [stop, resume], (status, cause)) in changes {
        script.me().await.ok();
        owner.json(method, path, json!({ field: stop })).await.ok();
        script.me().await.refused(status, cause);
        owner.json(method, path, json!({ field: resume })).await.ok();
    }
    script.me().await.ok();
    recovery::issue_recovery_link(&app.engine, &Operator, "ana", true).await.unwrap();
    script.me().await.refused(401, "key_revoked");
}

#[tokio::test]
async fn a_password_reset_offers_to_revoke_keys() {
    let app = TestApp::start().await;
    let script = app.bearing(&app.user("ana", Role::Member).await.add_key(json!({})).await.0);
    app.stranger().reset_password(&app.reset_link("ana").await, PASSWORD).await.ok();
    script.me().await.ok();

    let token = app.reset_link("ana").await;
    app.stranger().get(&format!("/reset-password?token={token}")).await.says("Also revoke my 1 API key");
    app.stranger()
        .call("reset-password", &[("token", &token), ("new_password", PASSWORD), ("revoke_api_keys", "true")])
        .await
        .ok();
    script.me().await.refused(401, "key_revoked");
}
