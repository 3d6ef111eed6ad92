use identity::{recovery, users};
use store::{Operator, orgs::DEFAULT_ORG};

use crate::support::*;

#[tokio::test]
async fn a_password_gives_a_jwt_that_the_published_key_verifies() {
    let app = TestApp::with(|settings, _| settings.public_url = "https://ID.example.com/".parse().unwrap()).await;
    let id = app.add_user("ana", Role::Owner, &[]).await;
    let tokens = app.stranger().sign_in("ana", PASSWORD).await.ok();
    assert_eq!((tokens.text("token_type"), &tokens["expires_in"]), ("Bearer", &json!(86_400)));

    let keys: jsonwebtoken::jwk::JwkSet =
        serde_json::from_value(app.stranger().get("/.well-known/jwks.json").await.ok()).unwrap();
    let token = tokens.text("access_token");
    let key = keys.find(&jsonwebtoken::decode_header(token).unwrap().kid.unwrap()).unwrap();
    let mut validation = jsonwebtoken::Validation::new(jsonwebtoken::Algorithm::RS256);
    validation.validate_exp = false;
    validation.set_issuer(&["https://id.example.com"]);
    validation.set_audience(&["https://id.example.com"]);
    let key = jsonwebtoken::DecodingKey::from_jwk(key).unwrap();
    let mut claims = jsonwebtoken::decode::<Value>(token, &key, &validation).unwrap().claims;

    for random in ["jti", "sid"] {
        assert!(claims.as_object_mut().unwrap().remove(random).unwrap().is_string());
    }
    let expected = json!({
        "iss": "https://id.example.com", "aud": "https://id.example.com", "sub": id,
        "iat": 1_800_000_000, "exp": 1_800_086_400, "email": "ana@example.com",
        "is_platform_owner": true, "org": null, "service": null, "plan": null, "features": null,
    });
    assert_eq!(claims, expected);
}

#[tokio::test]
async fn names_match_in_any_case_and_passwords_in_any_unicode_form() {
    let app = TestApp::start().await;
    let new = |email, username| identity::users::NewUser {
        email,
        username: Some(username),
        role: Role::Member,
        sites: &[],
        password: Some(" caf\u{E9} au lait "),
    };
    users::add(&app.engine, &Operator, DEFAULT_ORG, new("Ana@Example.COM ", "Zoë")).await.unwrap();

    for name in ["ana@example.com", " ANA@example.com", "ZOE\u{308}"] {
        app.stranger()
            .post("/api/auth/login", json!({ "email": name, "password": " cafe\u{301} au lait " }))
            .await
            .ok();
    }
    app.stranger().sign_in("zoë", "caf\u{E9} au lait").await.refused(401, "wrong_password");
    for (twin, cause) in
        [(new("ana@example.com", "other"), "email_taken"), (new("b@example.com", "ZOË"), "username_taken")]
    {
        assert_eq!(
            users::add(&app.engine, &Operator, DEFAULT_ORG, twin).await.err().unwrap().refusal().unwrap().cause(),
            cause
        );
    }
}

#[tokio::test]
async fn a_wrong_password_an_unknown_name_and_an_account_without_a_password_look_alike() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    app.add_user("bo", Role::Member, &[]).await;
    recovery::issue_recovery_link(&app.engine, &Operator, "bo", true).await.unwrap();

    let mut messages = Vec::new();
    for (name, cause) in [("ana", "wrong_password"), ("nobody", "unknown_account"), ("bo", "no_password")] {
        let reply = app.stranger().sign_in(name, "not the password").await;
        messages.push(reply.refused(401, cause).code("UNAUTHORIZED").json()["error"].clone());
        assert!(app.audit_trail().await.contains(&format!("sign_in: {cause}")));
    }
    messages.dedup();
    assert_eq!(messages.len(), 1);
}

#[tokio::test]
async fn a_token_names_the_organization_that_was_signed_in_for() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    let visitor = app.stranger();
    let sign_in =
        |org| visitor.post("/api/auth/login", json!({ "username": "ana", "password": PASSWORD, "org_slug": org }));
    assert_eq!(sign_in("default").await.ok().claims("access_token")["org"], "default");
    sign_in("elsewhere").await.refused(403, "not_in_organization");
}

#[tokio::test]
async fn a_new_password_is_judged_by_its_length_and_a_list() {
    let app = TestApp::start().await;
    let (member, owner) = (app.user("ana", Role::Member).await, app.user("bo", Role::Owner).await);
    let change = async |user: &Visitor, new: &str| {
        user.post("/api/auth/change-password", json!({ "current_password": PASSWORD, "new_password": new })).await
    };
    change(&member, "q7#kd2x").await.refused(400, "invalid_input").says("at least 8");
    change(&member, "Password123").await.refused(400, "invalid_input").says("most common");
    change(&member, &"x".repeat(1025)).await.refused(400, "invalid_input").says("1,024 bytes");
    change(&owner, "fifteen letters").await.refused(400, "invalid_input").says("at least 16");
    change(&member, "q7#kd2xw").await.ok();
    change(&owner, &"dull ".repeat(200)).await.ok();
}

#[tokio::test]
async fn changing_a_password_ends_every_other_session() {
    let app = TestApp::start().await;
    let (here, elsewhere) = (app.user("ana", Role::Member).await, app.browser("ana").await);
    let change = |current| {
        here.post(
            "/api/auth/change-password",
            json!({ "current_password": current, "new_password": "another dull one" }),
        )
    };
    change("not the password").await.refused(401, "wrong_current_password");
    elsewhere.me().await.ok();

    change(PASSWORD).await.ok();
    here.me().await.ok();
    elsewhere.me().await.refused(401, "no_credential");
    app.stranger().sign_in("ana", PASSWORD).await.refused(401, "wrong_password");
    app.stranger().sign_in("ana", "another dull one").await.ok();
}

#[tokio::test]
async fn a_password_cannot_be_replaced_without_the_current_one() {
    let app = TestApp::start().await;
    let ana = app.user("ana", Role::Member).await;
    ana.call("set-password", &[("new_password", "another dull one")]).await.refused(409, "password_already_set");
}
