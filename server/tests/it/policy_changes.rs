//! What a change to who may do what reaches, and what it never gives back.

use base::{Error, request::RequestInfo};
use engine::{authentication, instance, policies};
use identity::{
    access::{self, Attempt},
    orgs::{self, MembershipChange},
    sessions,
    users::{self, NewUser, UserChange},
};
use machines::sites::{self, NewSite};
use sso::services;

use crate::support::*;

const ACME: &str = "/api/v1/orgs/acme";

/// Gives the owner, the admin of `acme`, and the path of the membership of `ana`.
async fn acme() -> (TestApp, Visitor, Visitor, String) {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    let boss = app.acme_admin(&owner).await;
    let ana = owner.add_member("acme", "ana", json!({})).await;
    (app, owner, boss, format!("{ACME}/members/{ana}"))
}

fn user_path(membership: &str) -> String {
    membership.replace("orgs/acme/members", "users")
}

async fn signed_in(app: &TestApp, visitor: &Visitor) -> identity::access::User {
    let client = RequestInfo::default();
    let id = authentication::session_id_of(&app.engine, &client, visitor.token()).await.unwrap();
    sessions::find(&app.engine, &client, &id).await.unwrap().into_user().unwrap()
}

fn cause<T>(outcome: Result<T, Error>) -> &'static str {
    outcome.err().map_or("it was done", |error| error.refusal().unwrap().cause())
}

fn new_user(role: Role) -> NewUser<'static> {
    NewUser { email: "new@example.com", username: None, password: Some(PASSWORD), role, sites: &[] }
}

#[tokio::test]
async fn a_request_that_is_under_way_when_its_owner_is_demoted_or_disabled_changes_nothing() {
    for (change, expected) in
        [(json!({ "owner": false }), "not_an_owner"), (json!({ "disabled": true }), "session_ended")]
    {
        let (app, owner, _, ana) = acme().await;
        let (engine, ana_id) = (&app.engine, &ana.rsplit('/').next().unwrap().into());
        let second = signed_in(&app, &app.user("second", Role::Owner).await).await;
        let as_owner = access::as_owner(engine, &second).await.unwrap();
        let as_admin = access::as_admin_of(engine, &second, "acme", Attempt::UseAdminArea).await.unwrap();
        owner.patch(&format!("/api/v1/users/{}", second.account().id), change).await.ok();

        let before = app.audit_trail().await;
        let causes = [
            cause(users::invite(engine, &as_admin, new_user(Role::Owner)).await),
            cause(
                users::change(engine, &as_owner, ana_id, UserChange { owner: Some(true), ..Default::default() }).await,
            ),
            cause(users::delete(engine, &as_owner, ana_id).await),
            cause(orgs::add(engine, &as_owner, "other", "Other").await),
            cause(policies::change_organization(engine, &as_admin, Default::default()).await),
            cause(orgs::delete(engine, &as_owner, "acme").await),
            cause(orgs::change_membership(engine, &as_admin, ana_id, MembershipChange::default()).await),
            cause(orgs::remove_member(engine, &as_admin, ana_id).await),
            cause(sites::add(engine, &as_admin, NewSite { id: None, name: "mill" }).await),
            cause(sites::change(engine, &as_admin, "plant", Default::default()).await),
            cause(sites::delete(engine, &as_admin, "plant").await),
            cause(services::add(engine, &as_admin, "app", Default::default()).await),
            cause(services::delete(engine, &as_admin, "app").await),
        ];
        assert_eq!(causes, [expected; 13]);
        assert_eq!(app.audit_trail().await, before);
    }
}

#[tokio::test]
async fn an_admin_who_is_demoted_while_a_password_is_hashed_adds_nobody() {
    let (app, owner, boss, _) = acme().await;
    let user = signed_in(&app, &boss).await;
    let (admin, path) = (
        access::as_admin_of(&app.engine, &user, "acme", Attempt::AddUser).await.unwrap(),
        format!("{ACME}/members/{}", user.account().id),
    );
    let mut hasher = Box::pin(users::invite(&app.engine, &admin, new_user(Role::Admin)));
    // The first poll sends its first read on its way.
    assert!(futures_util::poll!(&mut hasher).is_pending());
    owner.json("PUT", &path, json!({ "role": "member" })).await.ok();
    assert_eq!(cause(hasher.await), "not_an_admin");
    assert_eq!(app.database.count("users WHERE email = 'new@example.com'").await, 0);
}

#[tokio::test]
async fn someone_who_was_shut_out_stays_so_without_their_last_membership_until_an_owner_enables_them() {
    for (is_suspension, is_deletion) in [(false, false), (false, true), (true, false), (true, true)] {
        let (app, owner, boss, ana) = acme().await;
        let earlier = app.program("ana").await;
        let key = app.bearing(&earlier.add_key(json!({})).await.0);
        match is_suspension {
            true => owner.patch(ACME, json!({ "status": "suspended" })).await.ok(),
            false => boss.json("PUT", &ana, json!({ "disabled": true })).await.ok(),
        };
        assert!(owner.delete(if is_deletion { ACME } else { &ana }).await.status < 300);

        app.stranger().sign_in("ana", PASSWORD).await.refused(401, "account_disabled");
        earlier.me().await.refused(401, "session_ended");
        key.me().await.refused(401, "account_disabled");
        assert_eq!(owner.get(&user_path(&ana)).await.ok()["disabled"], true);
        let inviter = app.browser("owner").await;
        inviter
            .submit(
                "/admin/users",
                "invite-user",
                &[("email", "ana@example.com"), ("role", "member"), ("org", "default")],
            )
            .await
            .status(303);
        inviter.get("/admin/users").await.says("once an owner enables it");
        owner.patch(&user_path(&ana), json!({ "disabled": false })).await.ok();
        app.stranger().sign_in("ana", PASSWORD).await.ok();
    }
}

#[tokio::test]
async fn a_member_in_good_standing_keeps_their_account_without_their_last_membership() {
    for is_deletion in [false, true] {
        let (app, owner, _, ana) = acme().await;
        let earlier = app.program("ana").await;
        assert!(owner.delete(if is_deletion { ACME } else { &ana }).await.status < 300);
        assert_eq!(earlier.get("/api/v1/account").await.ok()["memberships"], json!([]));
    }
}

#[tokio::test]
async fn removing_a_disabled_member_opens_no_service_that_is_open_to_anyone() {
    let (app, owner, boss, _) = acme().await;
    let service = Service::add(&app, &boss, "acme", json!({ "open_to": "anyone" })).await;
    let path = format!("{ACME}/members/{}", app.add_user("bob", Role::Member, &[]).await);
    let bob = app.browser("bob").await;
    let join = async || {
        owner.post("/api/v1/users", json!({ "email": "bob@example.com", "org": "acme" })).await.status(201);
        bob.call("join-organization", &[("token", app.mail("bob@example.com", "").await.token())]).await.ok();
    };
    join().await;
    boss.json("PUT", &path, json!({ "disabled": true })).await.ok();
    boss.delete(&path).await.ok();
    bob.me().await.ok();
    assert_eq!(service.answer(&bob, &[]).await["error"], "access_denied");

    join().await;
    service.tokens(&bob).await;
    boss.delete(&path).await.ok();
    service.tokens(&bob).await;
}

#[tokio::test]
async fn an_account_within_its_admins_reach_keeps_no_way_in_when_its_organization_is_deleted() {
    let (app, owner, boss, _) = acme().await;
    let id = boss.add_member("acme", "bob", json!({})).await;
    let bob = app.program("bob").await;
    bob.add_key(json!({})).await;
    Authenticator::added_by(&bob).await;
    app.enable_totp(&bob).await;
    owner.delete(ACME).await.status(204);
    for table in ["sessions", "api_keys", "passkeys", "totp_secrets", "backup_codes", "trusted_devices", "links"] {
        assert_eq!(app.database.count(&format!("{table} WHERE user_id = '{id}'")).await, 0, "{table}");
    }
    app.stranger().sign_in("bob", PASSWORD).await.refused(401, "no_password");
}

#[tokio::test]
async fn tokens_from_a_fast_clock_are_narrowed_and_those_that_follow_are_good() {
    let (app, owner, boss, _) = acme().await;
    let service = Service::add(&app, &boss, "acme", json!({})).await;
    let (browser, machine) = (app.browser("ana").await, app.pair(&boss, "plant", "kiosk").await);
    let held = RefreshTokens {
        session: app.stranger().sign_in("ana", PASSWORD).await.ok(),
        grant: service.tokens(&browser).await,
    };
    let held = std::cell::RefCell::new(held);
    let issue = async |node: &TestApp| {
        let (RefreshTokens { session, grant }, backend) = (held.borrow().clone(), node.adopt(&service.backend));
        let session = node.stranger().post("/api/auth/refresh", session).await.ok();
        let refresh = [("grant_type", "refresh_token"), ("refresh_token", grant.text("refresh_token"))];
        let grant = backend.form("/auth/token", &refresh).await.ok();
        let own = backend.form("/auth/token", &[("grant_type", "client_credentials")]).await.ok();
        let agent = node.machine("kiosk", machine.tokens.clone()).refresh().await.ok();
        assert!(grant.claims("id_token")["iat"].as_i64() <= Some(node.engine.now().seconds()));
        let [a, b, c] = [&session, &grant, &own].map(|tokens| tokens.text("access_token").to_owned());
        held.replace(RefreshTokens { session, grant });
        [a, b, c, agent.text("accessToken").to_owned()]
    };
    let fast = app.ahead_by(minutes(30)).await;
    fast.keep_up().await;
    let mut tokens = issue(&fast).await;
    instance::close(&fast.engine).await;

    for _ in 0..2 {
        owner.patch(ACME, json!({ "status": "suspended" })).await.ok();
        let feed = app.revocations(&owner).await;
        assert_eq!(tokens.each_ref().map(|token| feed.refuses(token)), [true; 4]);
        owner.patch(ACME, json!({ "status": "active" })).await.ok();
        tokens = issue(&app).await;
        assert_eq!(tokens.each_ref().map(|token| feed.refuses(token)), [false; 4]);
    }
    let expires_at = json!({ "token": tokens[3] }).claims("token")["exp"].as_i64();
    assert_eq!(expires_at, Some((app.engine.now() + hours(1)).seconds()));
}

#[derive(Clone)]
struct RefreshTokens {
    session: Value,
    grant: Value,
}

#[tokio::test]
async fn a_revocation_stays_on_the_feed_until_a_token_from_a_fast_clock_expires() {
    let (app, owner, boss, _) = acme().await;
    let (service, machine) =
        (Service::add(&app, &boss, "acme", json!({})).await, app.pair(&boss, "plant", "kiosk").await);
    let fast = app.ahead_by(minutes(30)).await;
    let own = fast.adopt(&service.backend).form("/auth/token", &[("grant_type", "client_credentials")]).await.ok();
    let agent = fast.machine("kiosk", machine.tokens).refresh().await.ok();
    instance::close(&fast.engine).await;
    owner.revoke("plant", json!({ "all": true })).await.ok();
    owner.delete(&service.path).await.status(204);

    app.pass(minutes(89));
    let feed = app.revocations(&app.program("owner").await).await;
    assert!(feed.refuses(own.text("access_token")) && feed.refuses(agent.text("accessToken")));
}
