use engine::background;

use crate::support::*;

async fn entries(reader: &Visitor, query: &str) -> Value {
    reader.get(&format!("/api/v1/audit?{query}")).await.ok()["items"].clone()
}

#[tokio::test]
async fn an_entry_has_its_actor_target_address_time_and_private_cause() {
    let app = TestApp::start().await;
    let (owner, ana) = (app.user("owner", Role::Owner).await, app.add_user("ana", Role::Member, &[]).await);
    app.pass(minutes(1));
    app.stranger().from("192.0.2.9").sign_in("ana", "not the password").await.status(401);
    let failed_at = app.engine.now().to_string();
    app.pass(minutes(1));
    owner.patch(&format!("/api/v1/users/{ana}"), json!({ "disabled": true })).await.ok();

    let log = entries(&owner, "limit=2").await;
    let fields = |entry: &Value| ["action", "cause", "actor_name", "target_name"].map(|field| entry[field].clone());
    assert_eq!(json!(fields(&log[0])), json!(["disable_user", null, "owner@example.com", "ana@example.com"]));
    assert_eq!(json!(fields(&log[1])), json!(["sign_in", "wrong_password", null, "ana@example.com"]));
    assert_eq!([log[1].text("address"), log[1].text("at")], ["192.0.2.9", &failed_at]);

    let in_time = format!("since={failed_at}&until={}", app.engine.now());
    for filter in ["refused=true", "q=192.0.2.9", "q=WRONG_pass", &format!("action=sign_in&target={ana}"), &in_time] {
        assert_eq!(entries(&owner, filter).await, json!([log[1]]), "{filter}");
    }
    owner.get("/api/v1/audit?since=yesterday").await.refused(400, "malformed").says("`since`");
}

#[tokio::test]
async fn an_admin_reads_only_their_organizations_part_and_a_member_none() {
    let app = TestApp::start().await;
    let boss = app.acme_admin(&app.owner_with_sites().await).await;
    let member = app.user("member", Role::Member).await;
    let mut orgs = entries(&boss, "").await.each("org");
    orgs.dedup();
    assert_eq!(orgs, ["acme"]);
    assert_eq!(entries(&boss, &format!("actor={}", member.id().await)).await, json!([]));
    boss.get("/api/v1/audit?org=default").await.refused(403, "not_an_admin");
    member.get("/api/v1/audit").await.refused(403, "not_an_admin");
}

#[tokio::test]
async fn a_user_sees_what_was_done_to_their_account_but_not_from_where_an_admin_did_it() {
    let app = TestApp::start().await;
    app.user("owner", Role::Owner).await.add_member("default", "ana", json!({})).await;
    app.stranger().from("192.0.2.9").sign_in("ana", "not the password").await.status(401);
    let reply = app.program("ana").await.get("/api/v1/account/activity").await;
    let activity = &reply.omits("wrong_password").ok()["items"];
    assert_eq!(activity.each("description"), ["Sign-in", "Sign-in", "Account created"]);
    assert_eq!(activity.each("refused"), [false, true, false]);
    assert_eq!(activity.each("address")[1..], [json!("192.0.2.9"), Value::Null]);
}

#[tokio::test]
async fn entries_are_kept_for_as_long_as_the_setting_says() {
    let app = TestApp::with(|settings, _| settings.audit_retention = days(30)).await;
    app.add_user("ana", Role::Member, &[]).await;
    for (time, left) in [(days(30) - INSTANT, 1), (INSTANT, 0)] {
        app.pass(time);
        background::sweep(&app.engine).await.unwrap();
        assert_eq!(app.database.count("audit_log").await, left);
    }
}

#[tokio::test]
async fn naming_an_outsiders_passkey_does_not_put_them_in_ones_own_part_of_the_log() {
    let app = TestApp::start().await;
    let owner = app.user("owner", Role::Owner).await;
    let (passkey, boss) = (Authenticator::added_by(&owner).await, app.acme_admin(&owner).await);
    boss.post("/api/auth/reauthenticate", passkey.answer(&boss, json!({})).await)
        .await
        .refused(401, "passkey_of_another_user");
    assert_eq!(entries(&boss, "refused=true").await.each("target_name"), ["boss@example.com"]);
}

#[tokio::test]
async fn a_deleted_user_stays_named_only_on_what_they_did_to_others() {
    let app = TestApp::start().await;
    let (owner, gone) = (app.owner_with_sites().await, app.user("gone", Role::Owner).await);
    let (id, ana) = (gone.id().await, app.add_user("ana", Role::Member, &[]).await);
    app.pair(&gone, "lab", "kiosk").await;
    gone.revoke("lab", json!({ "machineId": "kiosk" })).await.ok();
    gone.patch(&format!("/api/v1/users/{ana}"), json!({ "display_name": "Ana" })).await.ok();
    gone.patch("/api/v1/account", json!({ "display_name": "Gone" })).await.ok();
    owner.get(&format!("/admin/user/delete?id={id}")).await.says("keeps their name in the audit log");
    gone.get("/account/delete").await.says("keeps your name in the audit log");
    owner.delete(&format!("/api/v1/users/{id}")).await.status(204);

    let log = entries(&owner, &format!("actor={id}")).await;
    let names = |action: &str| {
        let of_action = log.as_array().unwrap().iter().filter(|entry| entry["action"] == action);
        of_action.map(|entry| entry["actor_name"].clone()).collect::<Value>()
    };
    // One for the machine, and one that sums them up.
    assert_eq!(names("revoke_agents"), json!(["gone@example.com", "gone@example.com"]));
    assert_eq!(names("approve_pairing"), json!(["gone"]));
    assert_eq!(names("change_profile"), json!([null, "gone@example.com"]));
    assert_eq!(names("sign_in"), json!([null]));
    assert!(log.each("actor_deleted").iter().all(|is_deleted| *is_deleted == true));
    assert_eq!(entries(&owner, "q=gone@").await.each("action"), ["change_profile", "revoke_agents", "revoke_agents"]);
    owner.get("/admin/audit").await.says("gone@example.com (deleted)");
}

#[tokio::test]
async fn a_deleted_user_leaves_no_address_and_no_name_of_a_passkey_behind() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    let (boss, ana) = (app.acme_admin(&owner).await, app.user("ana", Role::Member).await);
    app.add_user("diana", Role::Member, &[]).await;
    for email in ["ana@example.com", "diana@example.com"] {
        boss.post("/api/v1/users", json!({ "email": email, "org": "acme" })).await.status(201);
    }
    Authenticator::added_by(&ana).await;
    ana.post("/api/v1/account/email", json!({ "email": "diana@example.com" })).await.ok();
    app.mails().await;
    ana.post("/api/v1/account/email", json!({ "email": "new@example.com" })).await.ok();
    ana.call("confirm-email-change", &[("token", app.mail("new@example.com", "").await.token())]).await.ok();
    let bounce =
        "INSERT INTO audit_log (id, at, action, detail) VALUES ('0', 1, 'bounce_mail', 'new@example.com: 550')";
    app.database.execute(bounce).await;
    ana.delete("/api/v1/account").await.status(204);

    let log = owner.get("/api/v1/audit/export").await;
    log.says("change_email").omits(",ana@example.com").omits("new@example.com").omits("Laptop");
    assert_eq!(
        entries(&boss, "action=invite_to_organization").await.each("detail"),
        [json!("diana@example.com"), Value::Null]
    );
}
