//! What adding, changing, removing and unlinking a provider do to its links and its sessions.

use engine::{authentication, background};
use federation::providers;
use identity::{access, mail, recovery, sessions};
use store::Operator;

use crate::{
    providers::{START, proven, with_provider},
    support::*,
};

const CORP: &str = "/api/v1/providers/corp";

async fn by_provider(app: &TestApp, upstream: &Upstream, start: &str, name: &str) -> Visitor {
    let browser = app.stranger();
    upstream.sign_in(&browser, start, proven(name)).await.found();
    browser.me().await.ok();
    browser
}

async fn links(user: &Visitor) -> Value {
    user.get("/api/v1/account/export").await.ok()["methods"]["linked_accounts"].clone()
}

async fn unlink(user: &Visitor, position: usize) -> Reply {
    user.delete(&format!("/api/v1/account/linked-accounts/{}", links(user).await[position].text("id"))).await
}

async fn remove_passkey(user: &Visitor) -> Reply {
    let list = user.get("/api/passkeys/list").await.ok();
    user.delete(&format!("/api/passkeys/{}", list["passkeys"][0].text("id"))).await
}

async fn approve_device(app: &TestApp, approver: &Visitor) -> Visitor {
    let offer = app.stranger().form("/auth/device/code", &[("client_id", "doorward-cli")]).await.ok();
    approver.post("/auth/device/approve", json!({ "user_code": offer["user_code"], "approve": true })).await.ok();
    let poll = [
        ("grant_type", rules::wire::DEVICE_CODE_GRANT),
        ("client_id", "doorward-cli"),
        ("device_code", offer.text("device_code")),
    ];
    app.bearing(app.stranger().form("/auth/token", &poll).await.ok().text("access_token"))
}

#[tokio::test]
async fn removing_a_provider_ends_its_sessions_and_all_that_came_of_them() {
    let (app, upstream, owner) = with_provider(TestApp::start().await).await;
    let (other, service) = (Upstream::start().await, Service::add(&app, &owner, "default", json!({})).await);
    owner.json("PUT", "/api/v1/providers/other", other.config(true)).await.ok();
    let unnamed = by_provider(&app, &upstream, START, "ana").await;
    app.database.execute("UPDATE sessions SET provider_id = NULL").await;
    let ana = by_provider(&app, &upstream, START, "ana").await;
    let (tokens, device) = (service.tokens(&ana).await, approve_device(&app, &ana).await);
    let kept = [by_provider(&app, &other, "/auth/other", "ana").await, app.browser("ana").await];
    assert!(service.is_active(tokens.text("access_token")).await);
    device.me().await.ok();
    app.enable_totp(&ana).await;
    assert_eq!(upstream.sign_in(&app.stranger(), START, proven("ana")).await.found(), "/mfa");

    owner.delete(CORP).await.status(204);
    for browser in [ana, unnamed] {
        browser.me().await.refused(401, "no_credential");
    }
    device.me().await.refused(401, "session_ended");
    assert!(!service.is_active(tokens.text("access_token")).await);
    assert_eq!(app.database.count("sessions WHERE stage <> 'complete'").await, 0);
    for browser in kept {
        browser.me().await.ok();
    }
}

#[tokio::test]
async fn a_provider_with_many_sessions_is_gone_at_once_and_its_rows_go_in_batches() {
    let (app, upstream, owner) = with_provider(TestApp::start().await).await;
    let ana = by_provider(&app, &upstream, START, "ana").await;
    let numbers = "WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 1200)";
    let columns =
        "user_id, stage, provider_id, created_at, authenticated_at, last_used_at, tokens_expire_at, expires_at";
    let copies = format!(
        "{numbers} INSERT INTO sessions (id, {columns})
         SELECT 'copy-' || n, {columns} FROM numbers, sessions WHERE provider_id IS NOT NULL;
         {numbers} INSERT INTO linked_accounts (id, user_id, provider_id, issuer, subject, created_at)
         SELECT 'copy-' || n, user_id, provider_id, issuer, 'copy-' || n, 0 FROM numbers, linked_accounts;
         INSERT INTO jobs (id, job) VALUES ('', 'a job that fails, so that the request leaves the rest')"
    );
    app.database.execute(&copies).await;

    owner.delete(CORP).await.status(204);
    let left = app.database.texts("SELECT id FROM sessions WHERE provider_id IS NOT NULL").await;
    assert_eq!(left.len(), 701);
    let ended = sessions::find(&app.engine, &base::request::RequestInfo::default(), &left[0].as_str().into())
        .await
        .map(drop)
        .unwrap_err();
    assert_eq!(ended.refusal(), Some(&base::Refusal::SessionEnded));
    ana.me().await.status(401);
    app.stranger().get(START).await.refused(404, "no_such_provider");
    assert_eq!(links(&app.browser("ana").await).await, json!([]));

    owner.json("PUT", CORP, upstream.config(true)).await.ok();
    background::run_jobs(&app.engine).await.unwrap();
    let tables = [("sessions WHERE provider_id IS NOT NULL", 0), ("linked_accounts", 0), ("providers", 1)];
    for (table, rows) in tables {
        assert_eq!(app.database.count(table).await, rows, "{table}");
    }
    assert_eq!(app.database.count("revocations WHERE sid LIKE 'copy-%'").await, 1200);
}

#[tokio::test]
async fn whoever_gives_a_provider_another_issuer_stays_signed_in_until_it_is_removed() {
    let (app, upstream, owner) = with_provider(TestApp::start().await).await;
    upstream.link(&app.browser("owner").await, "corp", proven("owner")).await.found();
    let browser = by_provider(&app, &upstream, START, "owner").await;
    browser.json("PUT", CORP, Upstream::start().await.config(true)).await.ok();
    browser.me().await.ok();
    owner.delete(CORP).await.status(204);
    browser.me().await.refused(401, "no_credential");
}

#[tokio::test]
async fn an_organizations_provider_takes_its_sessions_with_it_however_it_goes() {
    let (app, upstream) = (TestApp::open_to_all().await, Upstream::start().await);
    let owner = app.user("owner", Role::Owner).await;
    app.acme_admin(&owner).await;
    let newcomer = async || {
        let change = json!({ "open_signup": true, "providers": { "corp": upstream.config(false) } });
        owner.patch("/api/v1/orgs/acme", change).await.ok();
        by_provider(&app, &upstream, "/auth/corp?org=acme", "new").await
    };
    let first = newcomer().await;
    owner.patch("/api/v1/orgs/acme", json!({ "providers": { "corp": null } })).await.ok();
    first.me().await.refused(401, "no_credential");
    let second = newcomer().await;
    owner.delete("/api/v1/orgs/acme").await.status(204);
    second.me().await.refused(401, "no_credential");
}

#[tokio::test]
async fn an_unlinked_account_loses_its_other_sessions_and_stays_unlinked_until_its_user_links_it() {
    let (app, upstream, owner) = with_provider(TestApp::open_to_all().await).await;
    let (ana, elsewhere) =
        (by_provider(&app, &upstream, START, "ana").await, by_provider(&app, &upstream, START, "ana").await);
    let by_password = app.browser("ana").await;
    unlink(&ana, 0).await.status(204);
    elsewhere.me().await.refused(401, "no_credential");
    ana.me().await.ok();
    upstream.sign_in(&app.stranger(), START, proven("ana")).await.refused(409, "provider_unlinked");

    owner.delete(CORP).await.status(204);
    owner.json("PUT", CORP, upstream.config(true)).await.ok();
    upstream.sign_in(&app.stranger(), START, proven("ana")).await.refused(409, "provider_unlinked");
    upstream.link(&by_password, "corp", proven("ana")).await.found();
    by_provider(&app, &upstream, START, "ana").await;

    recovery::issue_recovery_link(&app.engine, &Operator, "ana", true).await.unwrap();
    upstream.sign_in(&app.stranger(), START, proven("ana")).await.refused(409, "provider_unlinked");
}

#[tokio::test]
async fn a_user_has_only_so_many_linked_and_unlinked_accounts() {
    let (app, upstream, _) = with_provider(TestApp::start().await).await;
    let ana = app.browser("ana").await;
    for subject in 0..40 {
        upstream.link(&ana, "corp", json!({ "sub": subject.to_string() })).await.found();
    }
    upstream.link(&ana, "corp", proven("ana")).await.refused(409, "too_many_linked_accounts");
    upstream.sign_in(&app.stranger(), START, proven("ana")).await.refused(409, "too_many_linked_accounts");

    let id = ana.id().await;
    let rows: Vec<_> = (0..100).map(|number| format!("('{id}', 'old', '{number}', {number})")).collect();
    app.database.execute(&format!("INSERT INTO unlinked_accounts VALUES {}", rows.join(", "))).await;
    unlink(&ana, 0).await.status(204);
    assert_eq!(app.database.count("unlinked_accounts").await, 100);
    assert_eq!(app.database.count("unlinked_accounts WHERE unlinked_at = 0").await, 0);
}

#[tokio::test]
async fn a_providers_user_can_remove_their_only_passkey() {
    let (app, upstream, _) = with_provider(TestApp::open_to_all().await).await;
    let newcomer = by_provider(&app, &upstream, START, "new").await;
    Authenticator::added_by(&newcomer).await;
    remove_passkey(&newcomer).await.ok();
    unlink(&newcomer, 0).await.refused(409, "last_sign_in_method");
}

#[tokio::test]
async fn a_link_is_no_way_in_while_its_provider_has_another_issuer() {
    let (app, upstream, owner) = with_provider(TestApp::open_to_all().await).await;
    let (newcomer, moved) = (by_provider(&app, &upstream, START, "new").await, Upstream::start().await);
    let passkey = Authenticator::added_by(&newcomer).await;
    owner.json("PUT", CORP, moved.config(true)).await.ok();
    newcomer.me().await.refused(401, "no_credential");
    let access_token = passkey.sign_in(&newcomer).await.ok()["access_token"].clone();
    newcomer.post("/api/auth/session", json!({ "access_token": access_token })).await.ok();
    remove_passkey(&newcomer).await.refused(409, "last_sign_in_method");
    newcomer.get("/account").await.says("can no longer sign you in").says("/account/link?provider=corp");

    moved.link(&newcomer, "corp", proven("new")).await.found();
    assert_eq!(links(&newcomer).await.each("can_sign_in"), [false, true]);
    remove_passkey(&newcomer).await.ok();
    unlink(&newcomer, 1).await.refused(409, "last_sign_in_method");

    owner.json("PUT", CORP, upstream.config(false)).await.ok();
    assert_eq!(links(&newcomer).await.each("can_sign_in"), [true, false]);
    unlink(&newcomer, 1).await.status(204);
    assert_eq!(by_provider(&app, &upstream, START, "new").await.id().await, newcomer.id().await);
}

#[tokio::test]
async fn a_link_to_an_organizations_provider_is_no_way_in_for_someone_whom_it_no_longer_serves() {
    let (app, upstream) = (TestApp::start().await, Upstream::start().await);
    let (owner, id) = (app.user("owner", Role::Owner).await, app.add_user("ana", Role::Member, &[]).await);
    owner.patch("/api/v1/orgs/default", json!({ "providers": { "corp": upstream.config(false) } })).await.ok();
    upstream.link(&app.browser("ana").await, "corp", json!({})).await.found();
    owner.patch(&format!("/api/v1/users/{id}"), json!({ "owner": true })).await.ok();
    let ana = app.browser("ana").await;
    Authenticator::added_by(&ana).await;
    app.database.execute("UPDATE users SET password_hash = NULL").await;
    remove_passkey(&ana).await.refused(409, "last_sign_in_method");
}

#[tokio::test]
async fn the_page_adds_no_provider_under_a_name_in_use() {
    let (app, upstream, owner) = with_provider(TestApp::start().await).await;
    owner.patch("/api/v1/orgs/default", json!({ "providers": { "corp": upstream.config(false) } })).await.ok();
    let browser = app.browser("owner").await;
    for (org, list) in [("", "/api/v1/providers"), ("default", "/api/v1/orgs/default/providers")] {
        let form = [
            ("org", org),
            ("name", " Corp"),
            ("client_id", "typed-id"),
            ("client_secret", "b"),
            ("issuer", upstream.url.as_str()),
        ];
        let refused = browser.submit(&format!("/admin/provider?org={org}"), "save-provider", &form).await;
        refused.refused(409, "provider_taken").says("name-error").says("typed-id");
        assert_eq!(owner.get(list).await.ok()["items"].each("client_id"), ["doorward"]);
    }
}

#[tokio::test]
async fn a_providers_form_changes_only_what_its_user_changed_and_brings_no_removed_one_back() {
    let (app, upstream, owner) = with_provider(TestApp::start().await).await;
    let form = app.browser("owner").await.open_form("/admin/provider?name=corp", "save-provider").await;
    let form = form.set("label", "Campus").set("client_secret", "b");
    owner.json("PUT", CORP, upstream.config(false)).await.ok();
    form.save().await.says("The provider is saved");
    let saved = owner.get("/api/v1/providers").await.ok()["items"][0].clone();
    assert_eq!((saved.text("label"), &saved["trust_email"]), ("Campus", &json!(false)));

    owner.delete(CORP).await.status(204);
    form.send().await.refused(404, "no_such_provider");
}

#[tokio::test]
async fn an_owner_who_has_just_been_demoted_changes_no_provider_and_sends_no_test_mail() {
    let (app, _, _) = with_provider(TestApp::start().await).await;
    let (engine, client, owner) = (&app.engine, base::request::RequestInfo::default(), app.program("owner").await);
    let id = authentication::session_id_of(engine, &client, owner.token()).await.unwrap();
    let user = sessions::find(engine, &client, &id).await.unwrap().into_user().unwrap();
    let owner = access::as_owner(engine, &user).await.unwrap();
    app.database.execute("UPDATE users SET is_owner = 0").await;
    let removal = providers::set(engine, &owner, "corp", None).await.map(drop);
    for outcome in [removal, mail::send_test(engine, &owner, "ana@example.com").await] {
        assert_eq!(outcome.unwrap_err().refusal(), Some(&base::Refusal::NotAnOwner));
    }
}
