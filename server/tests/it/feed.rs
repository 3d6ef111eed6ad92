use tokio::io::AsyncWriteExt;

use crate::support::*;

/// Gives the owner, and a service that sends their API key.
async fn lab(app: TestApp) -> (TestApp, Visitor, Visitor) {
    let owner = app.owner_with_sites().await;
    let service = app.bearing(&owner.add_key(json!({})).await.0);
    (app, owner, service)
}

async fn revoke_one(app: &TestApp, owner: &Visitor) -> String {
    let id = app.pair(owner, "lab", "kiosk").await.token_id();
    owner.revoke("lab", json!({ "tokenId": id })).await.ok();
    id
}

#[tokio::test]
async fn it_takes_an_api_key_and_ends_with_it() {
    let (app, owner, _) = lab(TestApp::start().await).await;
    app.stranger().get("/api/v1/revocations").await.refused(401, "no_credential");
    for other in [&owner, &app.pair(&owner, "lab", "kiosk").await.agent] {
        other.get("/api/v1/revocations").await.refused(403, "not_an_api_key");
    }
    let (key, path) = owner.add_key(json!({})).await;
    let mut feed = Feed::open(&app.bearing(&key)).await;
    feed.replay().await;
    owner.delete(&path).await.status(204);
    assert_eq!(feed.next().await, Value::Null);
}

#[tokio::test]
async fn it_replays_what_could_still_be_unexpired_and_then_sends_live_events_and_heartbeats() {
    let (app, owner, service) = lab(TestApp::start().await).await;
    revoke_one(&app, &owner).await;
    app.pass(INSTANT);
    let (recent, exp) = (revoke_one(&app, &owner).await, (app.engine.now() + hours(1)).seconds());
    app.pass(hours(1) - INSTANT);

    let replica = app.replica().await;
    let mut feed = Feed::open(&replica.adopt(&service)).await;
    assert_eq!(feed.replay().await.0, json!([{ "sid": recent, "exp": exp }]));
    let live = revoke_one(&app, &owner).await;
    replica.keep_up().await;
    let event = feed.next().await;
    assert_eq!([event.text("event"), event["data"].text("sid")], ["revoked", &live]);
    assert_eq!(feed.next_text().await.unwrap(), ": heartbeat\n\n");
}

#[tokio::test]
async fn it_resumes_after_the_last_event_seen_and_starts_over_for_an_id_that_it_never_gave() {
    let (app, owner, service) = lab(TestApp::start().await).await;
    let first = revoke_one(&app, &owner).await;
    let (_, last_seen) = Feed::open(&service).await.replay().await;
    let second = revoke_one(&app, &owner).await;
    let resumed = async |id: &str| Feed::open(&service.header("last-event-id", id)).await.replay().await.0.each("sid");
    assert_eq!(resumed(&last_seen).await, [second.as_str()]);
    for id in ["99", "-1", "junk"] {
        assert_eq!(resumed(id).await, [first.as_str(), &second]);
    }
}

#[tokio::test]
async fn a_change_of_role_kills_only_the_tokens_issued_before_it() {
    let (app, owner, service) = lab(TestApp::start().await).await;
    let ana = app.user("ana", Role::Admin).await;
    owner
        .json("PUT", &format!("/api/v1/orgs/default/members/{}", ana.id().await), json!({ "role": "member" }))
        .await
        .ok();
    let claims = json!({ "token": ana.token() }).claims("token");
    let (replayed, _) = Feed::open(&service).await.replay().await;
    assert_eq!([replayed.each("sid"), replayed.each("exp")], [[claims["sid"].clone()], [claims["exp"].clone()]]);
    assert!(replayed[0]["not_before"].as_i64() > claims["iat"].as_i64(), "also one from the same second");
}

#[tokio::test]
async fn a_client_that_stops_reading_is_dropped() {
    let (app, _, service) = lab(TestApp::with(|_, http| http.timeouts.to_read = 200 * INSTANT).await).await;
    let numbers =
        "(WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c WHERE n < 50000) SELECT n FROM c) numbers";
    app.database
        .execute(&format!("INSERT INTO revocations SELECT n, 'sid-' || n, NULL, 0, 9000000000000 FROM {numbers}"))
        .await;
    app.database.execute("UPDATE instance SET last_revocation = 50000").await;

    let mut deaf = Socket::connection(&app.listen()).await;
    let request =
        format!("GET /api/v1/revocations HTTP/1.1\r\nhost: x\r\nauthorization: Bearer {}\r\n\r\n", service.token());
    deaf.write_all(request.as_bytes()).await.unwrap();
    assert!(soon("its first bytes", deaf.peek(&mut [0])).await.is_ok() && app.engine.follower.open_streams() == 1);
    until("the feed to be dropped", async || app.engine.follower.open_streams() == 0).await;
}
