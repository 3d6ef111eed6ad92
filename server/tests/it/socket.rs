use engine::instance;
use identity::users;
use store::Operator;

use crate::support::*;

/// Gives the owner, and the address that the server listens on.
async fn lab() -> (TestApp, Visitor, String) {
    let app = TestApp::start().await;
    let (owner, address) = (app.owner_with_sites().await, app.listen());
    (app, owner, address)
}

fn broadcast(data: impl Into<Value>) -> Value {
    json!({ "type": "broadcast", "data": data.into() })
}

#[tokio::test]
async fn every_kind_of_token_identifies_and_is_told_when_it_is_revoked() {
    let (app, owner, address) = lab().await;
    let ana = app.user("ana", Role::Member).await;
    let opaque = app.stranger().post("/api/users/login", json!({ "username": "ana", "password": PASSWORD })).await.ok();
    let key = app.bearing(&ana.add_key(json!({})).await.0);
    let mut sockets = Vec::new();
    for holder in [&ana, &app.bearing(opaque.text("token")), &key, &app.pair(&owner, "lab", "kiosk").await.agent] {
        let id = holder.id().await;
        let mut socket =
            Socket::offering(&address, json!({ "token": holder.token(), "oderId": id, "displayName": "x" })).await;
        assert_eq!(socket.next().await, json!({ "type": "identified", "id": id }));
        sockets.push(socket);
    }
    let mut bystander = Socket::identified(&address, owner.token()).await;
    owner.revoke("lab", json!({ "all": true })).await.ok();
    users::set_disabled(&app.engine, &Operator, "ana", true).await.unwrap();
    for socket in sockets {
        socket.ends_with("revoked").await;
    }
    bystander.extend(owner.token()).await;
}

#[tokio::test]
async fn a_bad_token_or_another_identity_is_an_error() {
    let (app, owner, address) = lab().await;
    for fields in [
        json!({}),
        json!({ "token": "x" }),
        json!({ "token": 5 }),
        json!({ "token": owner.token(), "oderId": "another" }),
    ] {
        Socket::offering(&address, fields).await.ends_with("auth_error").await;
    }
    let mut socket = Socket::identified(&address, owner.token()).await;
    socket.send(json!({ "type": "identify", "token": app.user("ana", Role::Member).await.token() })).await;
    socket.ends_with("auth_error").await;
    owner.get("/ws").await.refused(400, "malformed").says("WebSocket");
}

#[tokio::test]
async fn another_message_first_or_none_in_time_is_asked_to_identify() {
    let (_app, _, address) = lab().await;
    for message in [broadcast(1), json!("hello")] {
        let mut socket = Socket::open(&address).await;
        socket.send(message).await;
        socket.ends_with("auth_required").await;
    }
    assert_eq!(doorward::http::Timeouts::default().to_identify, seconds(10));
    let impatient = TestApp::with(|_, http| http.timeouts.to_identify = INSTANT).await;
    Socket::open(&impatient.listen()).await.ends_with("auth_required").await;
}

#[tokio::test]
async fn a_change_of_role_closes_a_socket_once_and_a_suspension_until_it_is_over() {
    let (app, owner, address) = lab().await;
    let ana = app.user("ana", Role::Member).await;
    let socket = Socket::identified(&address, ana.token()).await;
    owner
        .json("PUT", &format!("/api/v1/orgs/default/members/{}", ana.id().await), json!({ "role": "admin" }))
        .await
        .ok();
    socket.ends_with("auth_required").await;
    let mut socket = Socket::identified(&address, ana.token()).await;
    app.keep_up().await;
    socket.extend(ana.token()).await;

    let machine = app.pair(&owner, "lab", "kiosk").await.agent;
    let of_machine = Socket::identified(&address, machine.token()).await;
    owner.patch("/api/v1/orgs/default", json!({ "status": "suspended" })).await.ok();
    for socket in [socket, of_machine, Socket::offering(&address, json!({ "token": machine.token() })).await] {
        socket.ends_with("auth_required").await;
    }
}

#[tokio::test]
async fn a_socket_lives_until_its_token_expires_and_a_fresh_one_extends_it() {
    let (app, owner, address) = lab().await;
    let machine = app.pair(&owner, "lab", "kiosk").await;
    let token = machine.agent.token();
    let (mut lapsing, mut extended) =
        (Socket::identified(&address, token).await, Socket::identified(&address, token).await);
    app.pass(hours(1) - INSTANT);
    app.keep_up().await;
    lapsing.extend(token).await;
    let fresh = machine.refresh().await.ok();
    extended.extend(fresh.text("accessToken")).await;
    app.pass(INSTANT);
    app.keep_up().await;
    lapsing.ends_with("auth_required").await;
    extended.extend(fresh.text("accessToken")).await;
}

#[tokio::test]
async fn the_same_instance_replaces_its_older_socket_on_any_replica() {
    let (app, owner, address) = lab().await;
    let open = async |address: &str, scope: &str, instance: &str| {
        let fields = json!({ "token": owner.token(), "connectionScope": scope, "clientInstanceId": instance });
        let mut socket = Socket::offering(address, fields).await;
        assert_eq!(socket.next().await["type"], "identified");
        socket
    };
    let mut first = open(&address, "sync", "laptop").await;
    let others = [open(&address, "chat", "laptop").await, open(&address, "sync", "phone").await];
    let mut second = open(&address, "sync", "laptop").await;
    assert_eq!(first.next().await, 4409);

    let replica = app.replica().await;
    let third = open(&replica.listen(), "sync", "laptop").await;
    app.keep_up().await;
    assert_eq!(second.next().await, 4409);
    for mut socket in others.into_iter().chain([third]) {
        socket.extend(owner.token()).await;
    }
}

#[tokio::test]
async fn a_broadcast_reaches_the_identitys_other_sockets_in_order_on_any_replica_and_nobody_else() {
    let (app, owner, address) = lab().await;
    let (replica, ana) = (app.replica().await, app.user("ana", Role::Member).await);
    let mut sender = Socket::identified(&address, owner.token()).await;
    let near = Socket::identified(&address, app.program("owner").await.token()).await;
    let far = Socket::identified(&replica.listen(), owner.token()).await;
    let mut stranger = Socket::identified(&address, ana.token()).await;

    let messages = [broadcast("a private word"), broadcast("x".repeat(60_000)), broadcast(json!({ "n": [1, null] }))];
    for message in &messages {
        sender.send(message.clone()).await;
    }
    sender.extend(owner.token()).await;
    assert!(!app.database.dump().await.contains("a private word"));
    replica.keep_up().await;
    for mut socket in [near, far] {
        assert_eq!([socket.next().await, socket.next().await, socket.next().await], messages);
    }
    stranger.extend(ana.token()).await;
    assert_eq!(app.database.count("relayed_messages").await, 0);
}

#[tokio::test]
async fn a_client_that_stops_reading_or_sends_too_much_is_dropped_alone() {
    let (app, owner, address) = lab().await;
    let (mut sender, _deaf) =
        (Socket::identified(&address, owner.token()).await, Socket::identified(&address, owner.token()).await);
    for _ in 0..40 {
        sender.send(broadcast("x".repeat(60_000))).await;
    }
    sender.extend(owner.token()).await;
    assert_eq!(app.engine.follower.open_streams(), 1, "2.4 MB is more than is kept for one socket");

    sender.send(broadcast("x".repeat(64 * 1024))).await;
    until("the sender to be dropped", async || app.engine.follower.open_streams() == 0).await;
}

#[tokio::test]
async fn the_panel_shows_who_is_connected_to_any_replica_that_is_alive() {
    let (app, owner, address) = lab().await;
    let replica = app.replica().await;
    let (near, far) = (app.pair(&owner, "lab", "near").await, app.pair(&owner, "lab", "far").await);
    let online = async || owner.get("/api/sites/lab/agent-tokens").await.ok()["tokens"].each("online");
    assert_eq!(online().await, [false, false]);
    let sockets = [
        Socket::identified(&address, near.agent.token()).await,
        Socket::identified(&replica.listen(), far.agent.token()).await,
    ];
    replica.keep_up().await;
    assert_eq!(online().await, [true, true]);

    app.pass(seconds(30));
    assert_eq!(online().await, [false, true], "the replica has gone silent");
    replica.keep_up().await;
    assert_eq!(online().await, [true, true]);
    drop(sockets);
    until("both to close", async || app.engine.follower.open_streams() + replica.engine.follower.open_streams() == 0)
        .await;
    replica.keep_up().await;
    assert_eq!(online().await, [false, false]);
}

#[tokio::test]
async fn without_its_database_a_server_tells_sockets_to_try_again_and_never_that_they_are_revoked() {
    let (app, owner, address) = lab().await;
    let mut socket = Socket::identified(&address, owner.token()).await;
    instance::close(&app.engine).await;
    app.pass(seconds(10));
    app.engine.follower.end_lapsed(app.engine.now());
    assert_eq!(socket.next().await, 1013);
    assert_eq!(Socket::offering(&address, json!({ "token": owner.token() })).await.next().await, 1013);
}

#[tokio::test]
async fn a_user_with_their_keys_gets_only_their_part_of_the_sockets_and_feeds() {
    let app = TestApp::with(|settings, _| (settings.caps.streams, settings.caps.streams_each) = (3, 2)).await;
    let (address, ana, bob) = (app.listen(), app.user("ana", Role::Member).await, app.user("bob", Role::Member).await);
    let (anas_key, bobs_key) = (ana.add_key(json!({})).await.0, bob.add_key(json!({})).await.0);
    let (mut socket, feed) =
        (Socket::identified(&address, ana.token()).await, Feed::open(&app.bearing(&anas_key)).await);
    app.bearing(&anas_key).get("/api/v1/revocations").await.refused(409, "too_many_streams");
    assert_eq!(Socket::offering(&address, json!({ "token": ana.token() })).await.next().await, 1013);
    socket.extend(ana.token()).await;

    let _bobs = Socket::identified(&address, bob.token()).await;
    app.bearing(&bobs_key).get("/api/v1/revocations").await.status(503).code("UNAVAILABLE");
    drop(feed);
    Feed::open(&app.bearing(&bobs_key)).await;
}

#[tokio::test]
async fn an_identity_may_broadcast_600_times_a_minute() {
    let (app, owner, address) = lab().await;
    for _ in 0..2 {
        let mut sender = Socket::identified(&address, owner.token()).await;
        for _ in 0..600 {
            sender.send(broadcast(1)).await;
        }
        sender.extend(owner.token()).await;
        sender.send(broadcast(1)).await;
        assert_eq!(sender.next().await, 1013);
        app.pass(minutes(1));
    }
}
