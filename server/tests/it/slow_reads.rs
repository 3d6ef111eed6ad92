//! Searches, exports and the overview: their share of the database, and files that are written as they are sent.

use futures_util::{StreamExt, future::select_all};

use crate::support::*;

/// Adds sign-ins of one user, older than every real entry.
async fn add_entries(app: &TestApp, user_id: &str, count: usize) {
    let insert = format!(
        "WITH RECURSIVE n(i) AS (SELECT 100000 UNION ALL SELECT i + 1 FROM n WHERE i < 99999 + {count})
         INSERT INTO audit_log (id, at, action, actor_id, target, org, detail)
         SELECT '00' || i, 1, 'sign_in', CASE WHEN i % 3 > 0 THEN '{user_id}' END,
                CASE WHEN i % 3 < 2 THEN '{user_id}' END, 'acme', 'number ' || i FROM n"
    );
    app.database.execute(&insert).await;
}

#[tokio::test]
async fn reads_that_would_never_end_are_stopped_and_hold_up_no_sign_in() {
    let app = TestApp::with(|settings, _| settings.limits = rules::rate_limits::Limits::off()).await;
    let owner = app.user("owner", Role::Owner).await;
    let mut tokens = app.stranger().sign_in("owner", PASSWORD).await.ok();
    // The overview counts this table, and signing in does not read it.
    let endless = "ALTER TABLE mail_queue RENAME TO kept_mail; CREATE VIEW mail_queue AS
        WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1000)
        SELECT a.i FROM n a, n b, n c, n d, n e";
    app.database.execute(endless).await;

    let overviews = select_all((0..12).map(|_| Box::pin(owner.get("/admin"))));
    let others = async {
        loop {
            app.stranger().sign_in("owner", PASSWORD).await.ok();
            tokens = app.stranger().post("/api/auth/refresh", tokens.clone()).await.ok();
            app.stranger().get("/readyz").await.status(200);
            owner.get("/api/v1/sites").await.ok();
        }
    };
    tokio::select! {
        (first, ..) = soon("a read to be stopped", overviews) => {
            first.refused(503, "read_too_slow");
        }
        () = others => {}
    }
    owner.get("/api/v1/audit?q=owner").await.ok();
}

#[tokio::test]
async fn a_users_data_comes_in_parts_that_make_up_the_same_json() {
    let app = TestApp::start().await;
    let ana = app.user("ana", Role::Member).await;
    add_entries(&app, &ana.id().await, 2500).await;
    let parts = ana.open("GET", "/api/v1/account/export", "", "").await.into_body().into_data_stream();
    let parts: Vec<_> = parts.map(Result::unwrap).collect().await;
    assert_eq!(parts.len(), 3);

    let export: Value = serde_json::from_slice(&parts.concat()).unwrap();
    let ids = app.database.texts("SELECT id FROM audit_log ORDER BY id DESC").await;
    assert_eq!(export["activity"].each("id"), ids);
    assert_eq!(export["activity"][0], ana.get("/api/v1/account/activity").await.ok()["items"][0]);
    assert_eq!(export["profile"], ana.get("/api/v1/account").await.ok());
}

#[tokio::test]
async fn a_download_is_cut_off_when_its_reader_loses_the_right_to_it() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    let (boss, second) = (app.acme_admin(&owner).await, app.user("second", Role::Owner).await);
    let ana = app.user("ana", Role::Member).await;
    add_entries(&app, &ana.id().await, 2500).await;
    let cases = [
        (&second, "audit/export", "PATCH", "users", json!({ "owner": false }), "Only an owner can do this."),
        (&boss, "audit/export", "PUT", "orgs/acme/members", json!({ "role": "member" }), "or an admin of the"),
        (&ana, "account/export", "PATCH", "users", json!({ "disabled": true }), "This session has ended."),
    ];
    for (reader, file, method, users, change, cause) in cases {
        let mut parts = reader.open("GET", &format!("/api/v1/{file}"), "", "").await.into_body().into_data_stream();
        parts.next().await.unwrap().unwrap();
        owner.json(method, &format!("/api/v1/{users}/{}", reader.id().await), change).await.ok();
        let error = parts.next().await.unwrap().unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[tokio::test]
async fn an_export_finds_rare_entries_however_far_apart() {
    let app = TestApp::start().await;
    let owner = app.user("owner", Role::Owner).await;
    add_entries(&app, "someone", 45_000).await;
    let export = owner.get("/api/v1/audit/export?q=0000").await;
    let details = app.database.count("audit_log WHERE detail LIKE '%0000%'").await;
    assert_eq!(export.says("number 100000").says("number 140000").body.lines().count() as i64, details + 1);
    assert_eq!(owner.get("/api/v1/audit/export?q=number").await.body.lines().count(), 45_001);
}
