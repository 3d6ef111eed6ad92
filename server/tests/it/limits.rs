use engine::warnings;
use futures_util::future::join_all;

use crate::support::*;

const WRONG: &str = "not the password";

/// Wrong passwords, each from another address.
async fn hammer(app: &TestApp, name: &str, times: usize) {
    for _ in 0..times {
        app.stranger().sign_in(name, WRONG).await.status(401);
    }
}

/// Wrong passwords from one address, each for another account.
async fn spray(visitor: &Visitor, times: usize) {
    for _ in 0..times {
        visitor.sign_in(&uuid::Uuid::new_v4().to_string(), WRONG).await.refused(401, "unknown_account");
    }
}

#[tokio::test]
async fn an_address_gets_five_failures_a_minute_and_twenty_in_fifteen() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    let office = app.stranger();
    spray(&office, 5).await;
    office.sign_in("ana", PASSWORD).await.limited("address_sign_ins", 60);
    app.stranger().sign_in("ana", PASSWORD).await.ok();
    app.pass(minutes(1) - INSTANT);
    office.sign_in("ana", PASSWORD).await.limited("address_sign_ins", 1);
    app.pass(INSTANT);

    for _ in 0..3 {
        spray(&office, 5).await;
        app.pass(minutes(1));
    }
    office.sign_in("ana", PASSWORD).await.limited("address_sign_ins", 11 * 60);
    app.pass(minutes(11));
    office.sign_in("ana", PASSWORD).await.ok();
}

#[tokio::test]
async fn an_ipv6_network_is_one_address() {
    let app = TestApp::start().await;
    for host in 1..=5 {
        spray(&app.stranger().from(&format!("2001:db8:0:1::{host}")), 1).await;
    }
    app.stranger().from("2001:db8:0:1:ffff::").sign_in("a", WRONG).await.limited("address_sign_ins", 60);
    spray(&app.stranger().from("2001:db8:0:2::1"), 1).await;
}

#[tokio::test]
async fn an_account_locks_for_fifteen_minutes_and_then_an_hour_whether_or_not_it_exists() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    for (name, afterwards) in [("ana", "200"), ("nobody", "unknown_account")] {
        for lock in [minutes(15), hours(1)] {
            hammer(&app, name, 5).await;
            app.stranger().sign_in(name, PASSWORD).await.limited("account_sign_ins", lock.as_secs());
            app.pass(lock - INSTANT);
            app.stranger().sign_in(name, PASSWORD).await.limited("account_sign_ins", 1);
            app.pass(INSTANT);
        }
        assert_eq!(app.stranger().sign_in(name, PASSWORD).await.outcome(), afterwards);
    }
}

#[tokio::test]
async fn guesses_in_parallel_count_like_guesses_in_turn() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    let replicas = [app.replica().await, app];
    let guess = async |n: usize| replicas[n % 2].stranger().sign_in("ana", WRONG).await;
    assert_eq!(tally(&join_all((0..20).map(guess)).await), "limited ×15, wrong_password ×5");
}

#[tokio::test]
async fn a_lock_survives_a_restart() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    hammer(&app, "ana", 5).await;
    app.restart().await.stranger().sign_in("ana@example.com", PASSWORD).await.limited("account_sign_ins", 900);
}

#[tokio::test]
async fn a_hammered_owner_still_gets_in_by_passkey_or_from_a_trusted_browser() {
    let app = TestApp::start().await;
    let passkey = Authenticator::added_by(&app.user("ana", Role::Owner).await).await;
    let trusted = app.browser("ana").await;
    hammer(&app, "ana", 5).await;
    spray(&trusted, 5).await;

    app.stranger().sign_in("ana", PASSWORD).await.limited("account_sign_ins", 900);
    passkey.sign_in(&app.stranger()).await.ok();
    trusted.sign_in("ana", PASSWORD).await.ok();
}

#[tokio::test]
async fn a_trusted_browser_has_its_own_count_and_serves_one_user() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    app.add_user("bo", Role::Member, &[]).await;
    let trusted = app.browser("ana").await;
    for _ in 0..5 {
        trusted.sign_in("ana", WRONG).await.refused(401, "wrong_password");
    }
    trusted.sign_in("ana", PASSWORD).await.limited("device_sign_ins", 900);
    app.stranger().sign_in("ana", PASSWORD).await.ok();

    hammer(&app, "bo", 5).await;
    trusted.sign_in("bo", PASSWORD).await.limited("account_sign_ins", 900);
}

#[tokio::test]
async fn a_browser_is_trusted_for_ninety_days() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    let browsers = [app.browser("ana").await, app.browser("ana").await];
    app.pass(days(90) - INSTANT);
    hammer(&app, "ana", 5).await;
    browsers[0].sign_in("ana", PASSWORD).await.ok();
    app.pass(INSTANT);
    browsers[1].sign_in("ana", PASSWORD).await.limited("account_sign_ins", 900);
}

#[tokio::test]
async fn right_passwords_from_one_address_never_count() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    let sign_in = async |_| app.stranger().from("192.0.2.1").sign_in("ana", PASSWORD).await;
    assert_eq!(tally(&join_all((0..30).map(sign_in)).await), "200 ×30");
}

#[tokio::test]
async fn forwarded_addresses_count_only_from_a_trusted_proxy() {
    let app = TestApp::with(|_, http| http.trusted_proxies = vec!["10.0.0.0/8".parse().unwrap()]).await;
    let address_seen = async |peer: &str, forwarded: &str| {
        spray(&app.stranger().from(peer).header("x-forwarded-for", forwarded), 1).await;
        app.database.texts("SELECT address FROM audit_log ORDER BY id").await.pop().unwrap()
    };
    assert_eq!(address_seen("10.0.0.1", "203.0.113.9, 192.0.2.7, 10.0.0.2").await, "192.0.2.7");
    assert_eq!(address_seen("::ffff:10.0.0.1", "[2001:db8::1]:4711").await, "2001:db8::1");
    assert_eq!(address_seen("10.0.0.1", "192.0.2.7, unknown").await, "10.0.0.1");
    assert!(!warnings::all(&app.engine).await.unwrap().concat().contains("DOORWARD_TRUSTED_PROXIES"));

    assert_eq!(address_seen("192.0.2.50", "203.0.113.9").await, "192.0.2.50");
    assert!(warnings::all(&app.engine).await.unwrap().concat().contains("192.0.2.50 sent X-Forwarded-For"));
}

#[tokio::test]
async fn a_flood_of_refusals_cannot_fill_the_audit_log() {
    let app = TestApp::start().await;
    app.add_user("owner", Role::Owner, &[]).await;
    let (flooder, before) = (app.stranger(), app.database.count("audit_log").await);
    for _ in 0..80 {
        flooder.post("/api/auth/refresh", json!({ "refresh_token": "x" })).await.refused(401, "unknown_refresh_token");
    }
    assert_eq!(app.database.count("audit_log").await - before, 60);
}

#[tokio::test]
async fn limits_can_be_changed_or_turned_off() {
    let strict = TestApp::with(|settings, _| {
        settings.limits.set("account_sign_ins".parse().unwrap(), vec![rules::limits::Rule::rate(1, 30)]);
    })
    .await;
    hammer(&strict, "ana", 1).await;
    strict.stranger().sign_in("ana", WRONG).await.limited("account_sign_ins", 30);

    let off = TestApp::with(|settings, _| settings.limits = rules::rate_limits::Limits::off()).await;
    hammer(&off, "ana", 7).await;
    assert!(warnings::all(&off.engine).await.unwrap().concat().contains("DOORWARD_RATE_LIMITS is off"));
}
