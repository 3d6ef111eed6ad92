use futures_util::future::join_all;

use crate::support::*;

/// A device that is showing its code.
struct Device {
    visitor: Visitor,
    client_id: String,
    offer: Value,
}

impl Device {
    async fn of(visitor: &Visitor, client_id: &str) -> Self {
        let offer = visitor.form("/auth/device/code", &[("client_id", client_id), ("scope", "openid")]).await.ok();
        Self { visitor: visitor.clone(), client_id: client_id.to_owned(), offer }
    }

    async fn poll(&self) -> Reply {
        let fields = [
            ("grant_type", rules::wire::DEVICE_CODE_GRANT),
            ("client_id", &self.client_id),
            ("device_code", self.offer.text("device_code")),
        ];
        self.visitor.form("/auth/token", &fields).await
    }

    async fn decide(&self, user: &Visitor, approve: bool) -> Reply {
        user.post("/auth/device/approve", json!({ "user_code": self.offer["user_code"], "approve": approve })).await
    }
}

#[tokio::test]
async fn a_device_collects_once_after_a_deliberate_approval() {
    let app = TestApp::start().await;
    let (_, service, ana) = app.with_service(json!({})).await;
    let device = Device::of(&service.backend, &service.id).await;
    let typed = device.offer.text("user_code").to_lowercase().replace('-', " ");
    let verify = async || app.stranger().post("/auth/device/verify", json!({ "user_code": typed })).await;
    assert_eq!(verify().await.ok(), json!({ "org_slug": "default", "service_slug": "app", "available_providers": [] }));
    ana.get(device.offer.text("verification_uri_complete").strip_prefix(PUBLIC_URL).unwrap()).await.says("The App");
    device.poll().await.oauth(400, "authorization_pending", "authorization_pending");

    device.decide(&ana, true).await.ok();
    verify().await.refused(400, "unknown_user_code");
    let as_another_client =
        Device { visitor: app.stranger(), client_id: "doorward-cli".to_owned(), offer: device.offer.clone() };
    as_another_client.poll().await.oauth(400, "invalid_grant", "unknown_device_grant");
    let polls = join_all((0..5).map(|_| device.poll())).await;
    assert_eq!(tally(&polls), "200 ×1, unknown_device_grant ×4");
    let tokens = polls.iter().find(|poll| poll.status == 200).unwrap().json();
    assert_eq!(tokens.claims("id_token")["sub"], ana.id().await);
    service.refresh(&tokens).await.ok();
}

#[tokio::test]
async fn polling_at_the_interval_with_jitter_is_never_too_fast_and_a_code_lasts_fifteen_minutes() {
    let app = TestApp::start().await;
    let device = Device::of(&app.stranger(), "doorward-cli").await;
    for millis in [0, 5000, 4100, 5900, 4000] {
        app.pass(millis * INSTANT);
        device.poll().await.oauth(400, "authorization_pending", "authorization_pending");
    }
    app.pass(seconds(1));
    device.poll().await.oauth(400, "slow_down", "slow_down");
    app.pass(minutes(15) - seconds(20) - INSTANT);
    device.poll().await.oauth(400, "authorization_pending", "authorization_pending");
    app.pass(INSTANT);
    device.poll().await.oauth(400, "expired_token", "device_code_expired").code("DEVICE_CODE_EXPIRED");
    device.decide(&app.user("ana", Role::Member).await, true).await.refused(400, "unknown_user_code");
}

#[tokio::test]
async fn a_denial_an_outsider_or_an_approver_who_has_signed_out_lets_no_device_in() {
    let app = TestApp::start().await;
    let (owner, service, ana) =
        app.with_service(json!({ "device_activation_uri": "https://app.example.com/tv" })).await;
    let (denied, orphaned) =
        (Device::of(&service.backend, &service.id).await, Device::of(&service.backend, &service.id).await);
    assert_eq!(denied.offer["verification_uri"], "https://app.example.com/tv");
    denied.decide(&app.acme_admin(&owner).await, true).await.refused(403, "not_open_to_user");
    denied.decide(&ana, false).await.ok();
    orphaned.decide(&ana, true).await.ok();
    ana.post("/api/auth/logout", json!({})).await.status(204);
    for device in [denied, orphaned] {
        device.poll().await.oauth(400, "access_denied", "device_denied");
    }
    service.backend.form("/auth/device/code", &[("org", "acme")]).await.oauth(400, "invalid_request", "malformed");
}

#[tokio::test]
async fn the_built_in_client_gets_a_session_that_is_no_more_recent_than_its_approver() {
    let app = TestApp::start().await;
    let owner = app.user("owner", Role::Owner).await;
    app.pass(minutes(14));
    let device = Device::of(&app.stranger(), "doorward-cli").await;
    device.decide(&owner, true).await.ok();
    app.pass(minutes(1));
    let tokens = device.poll().await.ok();
    let cli = app.bearing(tokens.text("access_token"));
    cli.get("/api/v1/users").await.ok();
    cli.post("/api/v1/keys", json!({ "name": "x" })).await.refused(403, "stale_sign_in");
    let refresh = [
        ("grant_type", "refresh_token"),
        ("client_id", "doorward-cli"),
        ("refresh_token", tokens.text("refresh_token")),
    ];
    app.stranger().form("/auth/token", &refresh).await.ok();
}

#[tokio::test]
async fn new_and_wrong_codes_are_limited() {
    let app = TestApp::start().await;
    let guesser = app.stranger();
    let new = join_all((0..22).map(|_| guesser.form("/auth/device/code", &[("client_id", "doorward-cli")]))).await;
    let wrong = join_all((0..22).map(|_| guesser.form("/auth/device/verify", &[("user_code", "BBBB-BBBB")]))).await;
    assert_eq!([tally(&new), tally(&wrong)], ["200 ×20, limited ×2", "limited ×2, unknown_user_code ×20"]);
}

#[tokio::test]
async fn a_borrowed_token_cannot_make_itself_a_session() {
    let app = TestApp::start().await;
    let ana = app.user("ana", Role::Member).await;
    app.pass(minutes(15));
    Device::of(&app.stranger(), "doorward-cli").await.decide(&ana, true).await.refused(403, "stale_sign_in");
}

#[tokio::test]
async fn the_command_line_client_is_told_that_its_tokens_cannot_be_bound() {
    let app = TestApp::start().await;
    let proven = app.stranger().header("dpop", &ProofKey::new().proof(&app, "POST", "/auth/token", None));
    let device = Device { visitor: proven, ..Device::of(&app.stranger(), "doorward-cli").await };
    device.poll().await.oauth(400, "invalid_request", "malformed").says("cannot be bound");
}

#[tokio::test]
async fn a_poll_may_be_repeated_once_at_once() {
    let app = TestApp::start().await;
    let device = Device::of(&app.stranger(), "doorward-cli").await;
    for _ in 0..3 {
        for pause in [seconds(5), 200 * INSTANT] {
            app.pass(pause);
            device.poll().await.oauth(400, "authorization_pending", "authorization_pending");
        }
    }
    device.poll().await.oauth(400, "slow_down", "slow_down");
}

#[tokio::test]
async fn disconnecting_a_service_takes_back_what_its_devices_have_yet_to_collect() {
    let app = TestApp::start().await;
    let (owner, service, ana) = app.with_service(json!({})).await;
    let other = Service::add(&app, &owner, "default", json!({ "slug": "other" })).await;
    let approved = async |service: &Service, user: &Visitor| {
        let device = Device::of(&service.backend, &service.id).await;
        device.decide(user, true).await.ok();
        device
    };
    let bystanders = [approved(&other, &ana).await, approved(&service, &owner).await];
    for is_signed_in_there in [false, true] {
        if is_signed_in_there {
            service.tokens(&ana).await;
        }
        let device = approved(&service, &app.program("ana").await).await;
        ana.delete(&format!("/api/v1/account/services/{}", service.id)).await.status(204);
        device.poll().await.oauth(400, "access_denied", "device_denied");
    }
    for device in bystanders {
        device.poll().await.ok();
    }
}

#[tokio::test]
async fn the_page_asks_again_once_another_tab_has_changed_the_account() {
    let app = TestApp::start().await;
    let (owner, service, browser) = app.with_service(json!({})).await;
    let device = Device::of(&service.backend, &service.id).await;
    let field = ("user_code", device.offer.text("user_code"));
    let page = format!("/device?user_code={}", field.1);
    let shown = browser.get(&page).await;
    shown.says("<dd>ana</dd>");
    browser.submit("/login", "sign-in", &[("username", "owner"), ("password", PASSWORD)]).await.status(303);

    let again = browser.allow(&page, &shown, "decide-device", field).await;
    again.refused(409, "account_changed").says("<dd>owner</dd>");
    device.poll().await.oauth(400, "authorization_pending", "authorization_pending");
    browser.allow(&page, &again, "decide-device", field).await.goes_to("/device?done=approved");
    assert_eq!(device.poll().await.ok().claims("id_token")["sub"], owner.id().await);
}

#[tokio::test]
async fn a_fault_while_a_device_collects_spends_nothing() {
    let app = TestApp::start().await;
    let (_, service, ana) = app.with_service(json!({})).await;
    for device in [Device::of(&service.backend, &service.id).await, Device::of(&app.stranger(), "doorward-cli").await] {
        device.decide(&ana, true).await.ok();
        app.database.failing_to_set("sessions", "tokens_expire_at", device.poll()).await.status(503);
        device.poll().await.ok();
    }
}

#[tokio::test]
async fn a_bearer_token_that_approves_a_device_keeps_its_own_lifetime() {
    let app = TestApp::with(|settings, _| settings.bearer_token_ttl = seconds(3)).await;
    let (_, service, _) = app.with_service(json!({})).await;
    let login = app.stranger().post("/api/users/login", json!({ "username": "ana", "password": PASSWORD })).await;
    let (bearer, device) = (app.bearing(login.ok().text("token")), Device::of(&service.backend, &service.id).await);
    device.decide(&bearer, true).await.ok();
    let first = device.poll().await.ok();
    app.pass(seconds(2));
    let second = service.refresh(&first).await.ok();
    assert_eq!([&first["expires_in"], &second["expires_in"]], [3, 1]);
    bearer.me().await.ok();

    app.pass(seconds(1));
    bearer.me().await.refused(401, "session_ended");
    service.refresh(&second).await.oauth(400, "invalid_grant", "grant_ended");
}

#[tokio::test]
async fn a_device_that_collects_during_a_change_of_policy_is_judged_by_the_new_one() {
    let app = TestApp::start().await;
    if !app.database.is_postgres() {
        return;
    }
    let (_, service, ana) = app.with_service(json!({})).await;
    for device in [Device::of(&service.backend, &service.id).await, Device::of(&app.stranger(), "doorward-cli").await] {
        device.decide(&ana, true).await.ok();
        let poll = app.database.changing_policy(TestDatabase::REQUIRING_MFA, device.poll()).await;
        poll.oauth(400, "access_denied", "device_denied");
    }
}
