use engine::background;
use futures_util::future::join_all;
use identity::{passwords, setup};

use crate::support::*;

const ANA: &str = "ana@example.com";
const STRANGERS_PASSWORD: &str = "what a stranger chose";

async fn verify(browser: &Visitor, mail: &Mail, password: Option<&str>) -> Reply {
    let fields: Vec<_> = [("token", mail.token())].into_iter().chain(password.map(|text| ("password", text))).collect();
    browser.submit(mail.link(), "verify-email", &fields).await
}

async fn registered(app: &TestApp, browser: &Visitor, password: &str) -> Mail {
    browser.register(ANA, password).await.ok();
    app.mail(ANA, "Verify your email").await
}

#[tokio::test]
async fn registering_is_by_invitation_until_it_is_opened() {
    let app = TestApp::start().await;
    let stranger = app.stranger();
    stranger.register(ANA, PASSWORD).await.refused(403, "registration_closed");
    let by_name = json!({ "username": "ana", "password": PASSWORD });
    stranger.post("/api/users/register", by_name).await.refused(403, "registration_closed");
    stranger.call("register", &[("email", ANA), ("password", PASSWORD)]).await.refused(403, "registration_closed");
    stranger.get("/register").await.refused(403, "registration_closed");
    assert_eq!(app.database.count("users").await, 0);
}

#[tokio::test]
async fn an_account_signs_in_once_its_address_is_verified_however_that_was_spelled() {
    let app = TestApp::open_to_all().await;
    let browser = app.stranger();
    browser.register("Ana@Example.COM ", PASSWORD).await.ok();
    let mail = app.mail(ANA, "Verify your email").await;
    let too_early = app.stranger().sign_in(ANA, PASSWORD).await;
    let wrong = app.stranger().sign_in(ANA, "not the password").await;
    assert_eq!(too_early.refused(401, "email_unverified").json()["error"], wrong.json()["error"]);

    app.stranger().get(mail.link()).await.status(200).says("new-password");
    browser.get(mail.link()).await.status(200).omits("new-password");
    verify(&browser, &mail, None).await.goes_to("/");
    assert_eq!(browser.me().await.ok()["email"], ANA);
    app.stranger().sign_in(ANA, PASSWORD).await.ok();
    app.stranger().get(mail.link()).await.refused(400, "unknown_link");
    assert_eq!(app.database.count("users").await, 1);
    assert!(setup::is_needed(&app.engine).await.unwrap(), "someone who registers must not close set-up");
}

#[tokio::test]
async fn whoever_registers_an_address_first_keeps_no_way_in() {
    let app = TestApp::open_to_all().await;
    let mail = registered(&app, &app.stranger(), STRANGERS_PASSWORD).await;
    let holder = app.stranger();
    verify(&holder, &mail, None).await.refused(400, "invalid_input");
    verify(&holder, &mail, Some(PASSWORD)).await.goes_to("/");
    app.stranger().sign_in(ANA, STRANGERS_PASSWORD).await.refused(401, "wrong_password");
    app.stranger().sign_in(ANA, PASSWORD).await.ok();
}

#[tokio::test]
async fn whoever_registers_an_address_second_does_not_get_their_password_verified() {
    let app = TestApp::open_to_all().await;
    let holder = app.stranger();
    let mail = registered(&app, &holder, PASSWORD).await;
    registered(&app, &app.stranger(), STRANGERS_PASSWORD).await;
    verify(&holder, &mail, None).await.refused(400, "invalid_input");
    verify(&holder, &mail, Some(PASSWORD)).await.goes_to("/");
    app.stranger().sign_in(ANA, STRANGERS_PASSWORD).await.refused(401, "wrong_password");
}

#[tokio::test]
async fn a_magic_link_does_not_verify_a_strangers_password() {
    let app = TestApp::open_to_all().await;
    let mail = registered(&app, &app.stranger(), STRANGERS_PASSWORD).await;
    app.stranger().use_magic_link(&app.magic_link("ana").await).await.ok();
    app.stranger().sign_in(ANA, STRANGERS_PASSWORD).await.refused(401, "no_password");
    app.stranger().get(mail.link()).await.refused(400, "unknown_link");
}

#[tokio::test]
async fn a_known_address_gets_the_same_answer_for_the_same_work_and_its_holder_a_notice() {
    let app = TestApp::open_to_all().await;
    app.add_user("ana", Role::Member, &[]).await;
    let attempt = async |email| {
        let (before, reply) =
            (passwords::hashes_done(&app.engine), app.stranger().register(email, STRANGERS_PASSWORD).await);
        (reply.ok(), reply.set_cookies().len(), passwords::hashes_done(&app.engine) - before)
    };
    let known = attempt(ANA).await;
    assert_eq!(app.mail(ANA, "You already have an account").await.link(), "/login");
    assert_eq!(attempt("new@example.com").await, known);
    assert_eq!(known.2, 1);
    app.stranger().sign_in(ANA, PASSWORD).await.ok();
}

#[tokio::test]
async fn a_verification_link_lasts_a_day_and_an_unverified_account_a_week() {
    let app = TestApp::open_to_all().await;
    let mail = registered(&app, &app.stranger(), PASSWORD).await;
    app.pass(hours(24) - INSTANT);
    app.stranger().get(mail.link()).await.status(200);
    app.pass(INSTANT);
    verify(&app.stranger(), &mail, Some(PASSWORD)).await.refused(400, "unknown_link");

    for (time, users) in [(days(6) - INSTANT, 1), (INSTANT, 0)] {
        app.pass(time);
        background::sweep(&app.engine).await.unwrap();
        assert_eq!(app.database.count("users").await, users);
    }
}

#[tokio::test]
async fn racing_registrations_make_one_account() {
    let app = TestApp::open_to_all().await;
    let replies = join_all((0..4).map(|_| async { app.stranger().register(ANA, PASSWORD).await })).await;
    assert_eq!(tally(&replies), "200 ×4");
    assert_eq!(app.database.count("users").await, 1);
}

#[tokio::test]
async fn registering_joins_only_an_organization_that_has_opened_itself() {
    let app = TestApp::open_to_all().await;
    let owner = app.user("owner", Role::Owner).await;
    app.acme_admin(&owner).await;
    let register = async |org: &str| {
        app.stranger().post("/api/auth/register", json!({ "email": ANA, "password": PASSWORD, "org_slug": org })).await
    };
    let orgs = "SELECT org FROM memberships JOIN users ON id = user_id WHERE email = 'ana@example.com'";
    for org in ["acme", "default", "nowhere"] {
        register(org).await.refused(403, "organization_closed");
    }
    app.mails().await;
    for org in ["acme", "default"] {
        owner.patch(&format!("/api/v1/orgs/{org}"), json!({ "open_signup": true })).await.ok();
        register(org).await.ok();
    }
    assert_eq!(app.database.texts(orgs).await, [""; 0]);
    verify(&app.stranger(), &app.mails().await[0], Some(PASSWORD)).await.goes_to("/");
    assert_eq!(app.database.texts(orgs).await, ["acme"], "the link decides, and not a later registration");
}

#[tokio::test]
async fn registering_a_locked_name_does_not_show_that_it_was_free() {
    let app = TestApp::open_to_all().await;
    for _ in 0..5 {
        app.stranger().sign_in(ANA, PASSWORD).await.refused(401, "unknown_account");
    }
    app.stranger().register(ANA, PASSWORD).await.ok();
    app.stranger().sign_in(ANA, PASSWORD).await.limited("account_sign_ins", 900);
}

/// The organizations `acme` and `default` are open to sign-ups, and the provider `corp` is trusted with emails.
async fn with_open_organizations() -> (TestApp, Upstream, Visitor) {
    let (app, upstream) = (TestApp::open_to_all().await, Upstream::start().await);
    let owner = app.user("owner", Role::Owner).await;
    app.acme_admin(&owner).await;
    for org in ["acme", "default"] {
        owner.patch(&format!("/api/v1/orgs/{org}"), json!({ "open_signup": true })).await.ok();
    }
    owner.json("PUT", "/api/v1/providers/corp", upstream.config(true)).await.ok();
    (app, upstream, owner)
}

/// Gives the browser that registered.
async fn register_for(app: &TestApp, name: &str, org: &str) -> Visitor {
    let body = json!({ "email": format!("{name}@example.com"), "password": PASSWORD, "org_slug": org });
    let browser = app.stranger();
    browser.post("/api/auth/register", body).await.ok();
    browser
}

async fn sign_in_at(upstream: &Upstream, browser: &Visitor, start: &str, name: &str) {
    let claims = json!({ "sub": name, "email": format!("{name}@example.com"), "email_verified": true });
    upstream.sign_in(browser, start, claims).await.found();
}

async fn members_of(app: &TestApp, org: &str) -> Vec<String> {
    let select =
        format!("SELECT email FROM memberships JOIN users ON id = user_id WHERE org = '{org}' AND role = 'member'");
    app.database.texts(&format!("{select} ORDER BY email")).await
}

#[tokio::test]
async fn any_proof_of_the_address_joins_the_organization_of_its_registration() {
    let (app, upstream, owner) = with_open_organizations().await;
    for name in ["ana", "ana", "bo", "other"] {
        register_for(&app, name, "acme").await;
    }
    app.mails().await;
    app.stranger().post("/api/auth/magic-link/request", json!({ "email": ANA })).await.ok();
    let mail = app.mail(ANA, "Your sign-in link").await;
    assert!(mail.text.contains("Acme"), "{mail:?}");
    app.stranger().get(mail.link()).await.says("you join Acme");
    app.stranger().use_magic_link(mail.token()).await.ok();
    owner.patch("/api/v1/orgs/acme", json!({ "open_signup": false })).await.ok();
    app.stranger().use_magic_link(&app.magic_link("other").await).await.ok();
    owner.patch("/api/v1/orgs/acme", json!({ "open_signup": true })).await.ok();

    app.pass(days(2));
    background::sweep(&app.engine).await.unwrap();
    app.stranger().reset_password(&app.reset_link("bo").await, STRANGERS_PASSWORD).await.ok();
    sign_in_at(&upstream, &register_for(&app, "new", "acme").await, "/auth/corp", "new").await;
    assert_eq!(members_of(&app, "acme").await, [ANA, "bo@example.com", "new@example.com"]);
    assert_eq!(members_of(&app, "default").await, [""; 0]);
}

#[tokio::test]
async fn a_strangers_registration_does_not_choose_the_organization_unasked() {
    let (app, upstream, owner) = with_open_organizations().await;
    owner.patch("/api/v1/orgs/default", json!({ "open_signup": false })).await.ok();
    for (name, orgs) in [("ana", ["", "acme"]), ("bo", ["acme", ""])] {
        for org in orgs {
            register_for(&app, name, org).await;
        }
        app.stranger().use_magic_link(&app.magic_link(name).await).await.ok();
    }
    register_for(&app, "new", "acme").await;
    sign_in_at(&upstream, &app.stranger(), "/auth/corp", "new").await;
    sign_in_at(&upstream, &register_for(&app, "other", "acme").await, "/auth/corp?org=default", "other").await;
    assert_eq!(members_of(&app, "acme").await, [""; 0]);

    register_for(&app, "zoe", "").await;
    let own = register_for(&app, "zoe", "acme").await;
    app.mails().await;
    own.post("/api/auth/magic-link/request", json!({ "email": "zoe@example.com" })).await.ok();
    app.stranger().use_magic_link(app.mail("zoe@example.com", "Your sign-in link").await.token()).await.ok();
    assert_eq!(members_of(&app, "acme").await, ["zoe@example.com"]);
}

#[tokio::test]
async fn asking_for_links_does_not_keep_a_registration_for_ever() {
    let app = TestApp::open_to_all().await;
    registered(&app, &app.stranger(), PASSWORD).await;
    for time in [days(7) - INSTANT, hours(23)] {
        app.pass(time);
        app.stranger().post("/api/auth/resend-verification", json!({ "email": ANA })).await.ok();
    }
    app.pass(hours(1));
    background::sweep(&app.engine).await.unwrap();
    assert_eq!(app.database.count("users").await, 0);
}

#[tokio::test]
async fn a_registration_that_only_its_link_ties_to_an_organization_joins_it_too() {
    let (app, ..) = with_open_organizations().await;
    register_for(&app, "ana", "acme").await;
    app.database.execute("UPDATE users SET registered_for = NULL").await;
    app.stranger().use_magic_link(&app.magic_link("ana").await).await.ok();
    assert_eq!(members_of(&app, "acme").await, [ANA]);
}

#[tokio::test]
async fn a_verification_is_sent_again_only_to_a_waiting_address_and_lasts_its_whole_day() {
    let (app, ..) = with_open_organizations().await;
    register_for(&app, "ana", "acme").await;
    app.mails().await;
    app.pass(days(7) - INSTANT);
    let ask = async |email| app.stranger().post("/api/auth/resend-verification", json!({ "email": email })).await.ok();
    let waiting = ask(ANA).await;
    assert_eq!([ask("boss@example.com").await, ask("nobody@example.com").await], [waiting.clone(), waiting]);
    let mail = app.mail(ANA, "Verify your email").await;

    app.pass(hours(24) - INSTANT);
    background::sweep(&app.engine).await.unwrap();
    verify(&app.stranger(), &mail, Some(PASSWORD)).await.goes_to("/");
    assert_eq!(members_of(&app, "acme").await, [ANA]);
}

#[tokio::test]
async fn a_refused_registration_creates_nothing() {
    let (app, upstream, owner) = with_open_organizations().await;
    owner.patch("/api/v1/orgs/default", json!({ "risk": { "mode": "enforce" } })).await.ok();
    let busy = || app.stranger().from("192.0.2.1");
    for _ in 0..10 {
        busy().sign_in("owner", PASSWORD).await.ok();
    }
    let (users, entries) = (app.database.count("users").await, app.audit_trail().await.len());
    let by_name = json!({ "username": "ana", "password": PASSWORD });
    busy().post("/api/users/register", by_name.clone()).await.refused(403, "blocked_by_risk");
    upstream.sign_in(&busy(), "/auth/corp", json!({})).await.refused(403, "blocked_by_risk");

    assert_eq!([app.database.count("users").await, app.database.count("linked_accounts").await], [users, 0]);
    assert_eq!(app.audit_trail().await[entries..], ["register: blocked_by_risk"; 2]);
    assert_eq!(app.database.count("attempts WHERE bucket = 'mail_requests/192.0.2.1'").await, 2);
    app.stranger().post("/api/users/register", by_name).await.ok();
}
