use axum::{Router, extract::Path, http::StatusCode, routing::post};
use identity::users;
use sso::grants;
use store::Operator;

use crate::support::*;

const BYE: &str = "https://app.example.com/bye";
const SIGNED_OUT: &str = "/login?signedOut=1";

fn request(fields: &[(&str, &str)]) -> String {
    format!("/oauth/logout?{}", serde_urlencoded::to_string(fields).unwrap())
}

/// Says yes on the page that asks, and gives where that ends.
async fn agree(browser: &Visitor, page: &str) -> String {
    browser.get(page).await.says("Sign out?");
    let back = browser.submit(page, "sign-out-for-service", &[("query", page.split_once('?').unwrap().1)]).await;
    browser.get(back.status(303).header("location").unwrap()).await.found().to_owned()
}

#[tokio::test]
async fn a_service_of_this_session_signs_it_out_even_with_an_expired_id_token() {
    let app = TestApp::start().await;
    let (_, service, ana) = app.with_service(json!({ "post_logout_redirect_uris": [BYE] })).await;
    let tokens = service.tokens(&ana).await;
    let hint = ("id_token_hint", tokens.text("id_token"));
    app.pass(hours(2));
    assert_eq!(
        ana.get(&request(&[hint, ("post_logout_redirect_uri", BYE), ("state", "s 1")])).await.found(),
        format!("{BYE}?state=s%201")
    );
    ana.me().await.refused(401, "no_credential");
    assert!(!service.is_active(tokens.text("access_token")).await);
}

#[tokio::test]
async fn anyone_else_only_gets_the_user_asked() {
    let app = TestApp::start().await;
    let (_, service, ana) = app.with_service(json!({ "post_logout_redirect_uris": [BYE] })).await;
    let of_another_session = service.tokens(&app.browser("ana").await).await;
    let back = [("client_id", service.id.as_str()), ("post_logout_redirect_uri", BYE)];
    for asked in [request(&[]), request(&[("id_token_hint", of_another_session.text("id_token"))]), request(&back)] {
        ana.get(ana.get(&asked).await.found()).await.says("Sign out?");
        ana.me().await.ok();
    }
    let next = ana.call("sign-out-for-service", &[("query", request(&back).split_once('?').unwrap().1)]).await.ok();
    assert_eq!(ana.get(next.text("location")).await.found(), BYE);
    ana.me().await.refused(401, "no_credential");
}

#[tokio::test]
async fn a_service_is_told_over_its_back_channel_until_it_has_heard() {
    let (app, upstream) = (TestApp::start().await, Upstream::start().await);
    let (_, service, ana) =
        app.with_service(json!({ "backchannel_logout_uri": format!("{}/logout", upstream.url) })).await;
    let id = service.tokens(&ana).await.claims("id_token");
    service.code(&ana).await;
    users::set_disabled(&app.engine, &Operator, "ana", true).await.unwrap();

    let app = app.restart().await;
    for (time, tries) in [(Duration::ZERO, 1), (seconds(2) - INSTANT, 1), (INSTANT, 2), (hours(1), 2)] {
        app.pass(time);
        grants::deliver_logouts(&app.engine).await.unwrap();
        assert_eq!(upstream.logouts.lock().unwrap().len(), tries);
    }
    let token = upstream.logouts.lock().unwrap()[1].clone();
    let claims = json!({ "token": token }).claims("token");
    assert_eq!(["sid", "sub", "aud"].map(|name| &claims[name]), ["sid", "sub", "aud"].map(|name| &id[name]));
    assert!(
        claims["events"]["http://schemas.openid.net/event/backchannel-logout"].is_object() && claims["nonce"].is_null()
    );
    app.bearing(&token).me().await.refused(401, "bad_token");
}

#[tokio::test]
async fn a_service_is_told_of_each_way_in_which_its_user_loses_it() {
    let ways = [
        ("DELETE", "/api/v1/orgs/default/members/{id}", Value::Null),
        ("PATCH", "/api/v1/orgs/default/services/app", json!({ "roles": ["admin"] })),
        ("PATCH", "/api/v1/orgs/default", json!({ "status": "suspended" })),
        ("DELETE", "/api/v1/orgs/default/services/app", Value::Null),
    ];
    for (method, path, body) in ways {
        let (app, upstream) = (TestApp::start().await, Upstream::start().await);
        let (owner, service, ana) =
            app.with_service(json!({ "backchannel_logout_uri": format!("{}/logout", upstream.url) })).await;
        service.tokens(&ana).await;
        let told = async || {
            grants::deliver_logouts(&app.engine).await.unwrap();
            upstream.logouts.lock().unwrap().len()
        };
        owner.patch(&service.path, json!({ "plan": "pro" })).await.ok();
        assert_eq!(told().await, 0);
        let body = if body.is_null() { json!({}) } else { body };
        assert!(owner.json(method, &path.replace("{id}", &ana.id().await), body).await.status < 300);
        assert_eq!(told().await, 1, "{method} {path}");
    }
}

#[tokio::test]
async fn an_address_that_is_not_registered_is_not_returned_to_and_keeps_nobody_signed_in() {
    let app = TestApp::start().await;
    let (_, service, _) = app.with_service(json!({ "post_logout_redirect_uris": [BYE] })).await;
    let (elsewhere, bye) = (("post_logout_redirect_uri", "https://evil.example/"), ("post_logout_redirect_uri", BYE));
    let (named, long) = (("client_id", service.id.as_str()), "x".repeat(7000));
    for (has_hint, fields, is_asked, end) in [
        (true, vec![elsewhere], false, SIGNED_OUT),
        (false, vec![named, elsewhere], true, SIGNED_OUT),
        (false, vec![bye], true, SIGNED_OUT),
        (false, vec![("client_id", "\0"), bye], true, SIGNED_OUT),
        (true, vec![("client_id", "another"), bye], true, SIGNED_OUT),
        (false, vec![named, bye, ("id_token_hint", long.as_str())], true, BYE),
        (true, vec![("post_logout_redirect_url", BYE)], false, BYE),
    ] {
        let ana = app.browser("ana").await;
        let tokens = service.tokens(&ana).await;
        let hint = has_hint.then_some(("id_token_hint", tokens.text("id_token")));
        let fields = [fields.as_slice(), hint.as_slice()].concat();
        let mut next = ana.get(&request(&fields)).await.found().to_owned();
        if is_asked {
            ana.me().await.ok();
            next = agree(&ana, &next).await;
        }
        assert_eq!(next, end, "{fields:?}");
        ana.me().await.refused(401, "no_credential");
        assert!(!service.is_active(tokens.text("access_token")).await);
    }
}

#[tokio::test]
async fn a_sign_out_during_a_suspension_outlasts_it() {
    let app = TestApp::start().await;
    let (owner, _, ana) = app.with_service(json!({})).await;
    owner.patch("/api/v1/orgs/default", json!({ "status": "suspended" })).await.ok();
    let copy = ana.copy();
    assert_eq!(agree(&ana, ana.get(&request(&[])).await.found()).await, SIGNED_OUT);
    owner.patch("/api/v1/orgs/default", json!({ "status": "active" })).await.ok();
    copy.me().await.status(401);
}

#[tokio::test]
async fn the_form_that_adds_a_service_asks_where_a_sign_out_returns_to() {
    let app = TestApp::start().await;
    app.add_user("owner", Role::Owner, &[]).await;
    let (owner, page) = (app.browser("owner").await, "/admin/services/new");
    owner.get(page).await.says(r#"name="post_logout_redirect_uris""#);
    let fields = [("org", "default"), ("name", "app"), ("redirect_uris", CALLBACK), ("post_logout_redirect_uris", BYE)];
    owner.submit(page, "add-service", &fields).await.status(303);
    assert_eq!(owner.get("/api/v1/orgs/default/services/app").await.ok().texts("post_logout_redirect_uris"), [BYE]);
}

#[tokio::test]
async fn a_back_channel_logout_is_tried_again_only_if_it_can_still_succeed() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let answer = async |Path(status): Path<u16>| (StatusCode::from_u16(status).unwrap(), "x".repeat(300_000));
    tokio::spawn(axum::serve(listener, Router::new().route("/{status}", post(answer))).into_future());

    let app = TestApp::start().await;
    let (owner, service, ana) = app.with_service(json!({})).await;
    for (statuses, kept) in [([200, 302, 400, 404, 501], 0), ([408, 429, 500, 502, 503], 1)] {
        for status in statuses {
            owner.patch(&service.path, json!({ "backchannel_logout_uri": format!("{url}/{status}") })).await.ok();
            service.tokens(&ana).await;
            ana.delete(&format!("/api/v1/account/services/{}", service.id)).await.status(204);
            grants::deliver_logouts(&app.engine).await.unwrap();
            assert_eq!(
                app.database.count(&format!("logout_queue WHERE uri LIKE '%/{status}'")).await,
                kept,
                "{status}"
            );
        }
    }
}
