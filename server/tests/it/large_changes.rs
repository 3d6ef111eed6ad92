//! Changes that reach more rows than one transaction should.

use engine::background;

use crate::support::*;

const ACME: &str = "/api/v1/orgs/acme";

struct Crowd {
    app: TestApp,
    owner: Visitor,
    service: Service,
    /// The grant of a real member, whose rows come after all others.
    tokens: Value,
}

/// Members of `acme`, each with a session and a grant. Every other one is an admin, and every third unverified.
async fn crowd(size: i64) -> Crowd {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    let service = Service::add(&app, &app.acme_admin(&owner).await, "acme", json!({})).await;
    owner.add_member("acme", "ana", json!({})).await;
    let tokens = service.tokens(&app.browser("ana").await).await;
    let (now, end, client_id) = (app.engine.now().millis(), (app.engine.now() + days(1)).millis(), &service.id);
    let numbers =
        format!("(WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c WHERE n < {size}) SELECT n FROM c) c");
    let rows = [
        "users (id, email, email_verified_at, password_hash, is_owner, created_at)
         SELECT '00' || n, n || '@example.com', NULLIF(n % 3, 0), 'hash', 0, 0".to_owned(),
        "memberships (user_id, org, role) SELECT '00' || n, 'acme', CASE n % 2 WHEN 0 THEN 'admin' ELSE 'member' END".to_owned(),
        format!("sessions (id, user_id, stage, created_at, authenticated_at, last_used_at, tokens_expire_at, expires_at)
            SELECT '00s' || n, '00' || n, 'complete', {now}, {now}, {now}, {end}, {end}"),
        format!("grants (id, session_id, user_id, client_id, scope, code_terms, redeemed_at, authenticated_at, tokens_expire_at, expires_at)
            SELECT '00g' || n, '00s' || n, '00' || n, '{client_id}', '', '', {now}, {now}, {end}, {end}"),
        format!("consents (user_id, client_id, scope, given_at) SELECT '00' || n, '{client_id}', '', 0"),
        "audit_log (id, at, action, org) SELECT '00' || n, 0, 'sign_in', 'acme'".to_owned(),
    ];
    for rows in rows {
        app.database.execute(&format!("INSERT INTO {rows} FROM {numbers}")).await;
    }
    Crowd { app, owner, service, tokens }
}

impl Crowd {
    /// Abandons a request between two of its batches, checks that access has ended, and has another process finish.
    async fn interrupt(&self, request: impl Future<Output = Reply>) {
        let replica = self.app.replica().await;
        let there = replica.bearing(self.tokens.text("access_token"));
        there.me().await.ok();
        tokio::select! {
            reply = request => assert!(reply.status < 300, "{reply:?}"),
            () = until("the first batch", async || self.app.database.count("jobs").await > 0) => {}
        }
        replica.keep_up().await;
        assert!(matches!(there.me().await.status, 401 | 403));
        background::run_jobs(&replica.engine).await.unwrap();
        assert!(self.app.revocations(&self.owner).await.refuses(self.tokens.text("access_token")));
    }

    async fn count(&self, rows: &str) -> i64 {
        self.app.database.count(rows).await
    }

    /// How many of the crowd's sessions (`s`) or grants (`g`) the log names.
    async fn logged(&self, kind: char, condition: &str) -> i64 {
        self.count(&format!("(SELECT DISTINCT sid FROM revocations WHERE sid LIKE '00{kind}%' AND {condition}) r"))
            .await
    }
}

#[tokio::test]
async fn an_organization_of_thirty_thousand_is_deleted() {
    let crowd = crowd(30_000).await;
    crowd.interrupt(crowd.owner.delete(ACME)).await;
    for rows in [
        "organizations WHERE slug = 'acme'",
        "memberships WHERE org = 'acme'",
        "audit_log WHERE org = 'acme'",
        "services",
        "grants",
    ] {
        assert_eq!(crowd.count(rows).await, 0, "{rows}");
    }
    assert_eq!([crowd.logged('s', "1 = 1").await, crowd.logged('g', "not_before IS NULL").await], [30_000; 2]);
    assert_eq!(crowd.count("users WHERE password_hash = 'hash' AND disabled_at IS NULL").await, 20_000);
}

#[tokio::test]
async fn an_organization_that_is_being_deleted_is_gone_to_everyone_and_keeps_its_slug_until_the_end() {
    let Crowd { app, owner, .. } = crowd(3000).await;
    tokio::select! {
        reply = owner.delete(ACME) => panic!("it took no second batch: {reply:?}"),
        () = until("the first batch", async || app.database.count("jobs").await > 0) => {}
    }
    owner.patch(ACME, json!({ "status": "active" })).await.refused(404, "no_such_organization");
    assert_eq!(owner.get("/api/v1/orgs").await.ok()["items"].each("slug"), ["default"]);
    let again = async || owner.post("/api/v1/orgs", json!({ "slug": "acme", "name": "Acme" })).await;
    again().await.refused(409, "organization_being_deleted");
    background::run_jobs(&app.engine).await.unwrap();
    again().await.status(201);
}

#[tokio::test]
async fn a_change_to_a_service_ends_or_narrows_each_of_its_grants() {
    let crowd = crowd(3000).await;
    crowd.interrupt(crowd.owner.patch(&crowd.service.path, json!({ "roles": ["admin"] }))).await;
    let logged = [crowd.logged('g', "not_before IS NULL").await, crowd.logged('g', "not_before IS NOT NULL").await];
    assert_eq!((logged, crowd.count("grants").await), ([1500; 2], 1500));
}

#[tokio::test]
async fn a_service_with_many_grants_is_deleted() {
    let crowd = crowd(3000).await;
    crowd.interrupt(crowd.owner.delete(&crowd.service.path)).await;
    assert_eq!([crowd.count("services").await, crowd.logged('g', "not_before IS NULL").await], [0, 3000]);
}

#[tokio::test]
async fn a_suspension_narrows_every_member() {
    let crowd = crowd(3000).await;
    crowd.interrupt(crowd.owner.patch(ACME, json!({ "status": "suspended" }))).await;
    for kind in ['s', 'g'] {
        assert_eq!(crowd.logged(kind, "not_before IS NOT NULL").await, 3000);
    }
}

#[tokio::test]
async fn each_of_many_services_is_reached_by_a_suspension_and_by_a_deletion() {
    let Crowd { app, owner, .. } = crowd(1).await;
    let mut tokens = Vec::new();
    for number in 0..60 {
        let service = Service::add(&app, &owner, "acme", json!({ "slug": format!("app-{number}") })).await;
        tokens.push(service.own_token().await);
    }
    owner.patch(ACME, json!({ "status": "suspended" })).await.ok();
    background::run_jobs(&app.engine).await.unwrap();
    let feed = app.revocations(&owner).await;
    assert!(tokens.iter().all(|token| feed.refuses(token)));
    owner.delete(ACME).await.status(204);
    background::run_jobs(&app.engine).await.unwrap();
    assert_eq!([app.database.count("services").await, app.database.count("organizations").await], [0, 1]);
}

#[tokio::test]
async fn a_job_that_fails_is_kept_and_holds_up_no_other() {
    let crowd = crowd(1200).await;
    crowd.app.database.execute("INSERT INTO jobs (id, job) VALUES ('0', 'damaged')").await;
    assert!(background::run_jobs(&crowd.app.engine).await.is_err());
    crowd.owner.delete(&crowd.service.path).await.status(204);
    background::run_jobs(&crowd.app.engine).await.unwrap();
    assert_eq!([crowd.count("grants").await, crowd.count("jobs").await], [0, 1]);
}
