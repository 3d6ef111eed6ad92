use crate::support::*;

const ANA: &str = "ana@example.com";
const CHOSEN: &str = "what the invited chose";

/// Gives the path of the link to copy, and that of the mailed one.
async fn invite(app: &TestApp, by: &Visitor, org: &str) -> (String, String) {
    let user = by.post("/api/v1/users", json!({ "email": ANA, "org": org })).await.status(201).json();
    let copied = user.text("invite_url").strip_prefix(PUBLIC_URL).unwrap().to_owned();
    (copied, app.mail(ANA, "You are invited").await.link().to_owned())
}

async fn accept(browser: &Visitor, link: &str) -> Reply {
    browser.submit(link, "accept-invitation", &[("token", link.split_once('=').unwrap().1)]).await
}

async fn take_up(app: &TestApp, link: &str, password: &str) -> Visitor {
    let browser = app.stranger();
    accept(&browser, link).await.goes_to("/recover");
    browser.me().await.refused(401, "sign_in_unfinished");
    browser.submit("/recover", "set-password", &[("new_password", password)]).await.goes_to("/");
    browser
}

async fn is_verified(user: &Visitor) -> bool {
    user.get("/api/v1/account").await.ok()["email_verified"] == true
}

#[tokio::test]
async fn an_invitation_lasts_a_week_and_either_of_its_links_spends_both() {
    let app = TestApp::start().await;
    let (copied, mailed) = invite(&app, &app.user("owner", Role::Owner).await, "default").await;
    app.pass(days(7) - INSTANT);
    app.stranger().get(&copied).await.status(200).says(ANA);
    assert!(is_verified(&take_up(&app, &copied, CHOSEN).await).await);
    for link in [copied, mailed] {
        accept(&app.stranger(), &link).await.refused(400, "unknown_link");
    }
    app.stranger().sign_in(ANA, CHOSEN).await.ok();
}

#[tokio::test]
async fn an_invitation_that_is_a_week_old_opens_nothing() {
    let app = TestApp::start().await;
    let links = invite(&app, &app.user("owner", Role::Owner).await, "default").await;
    app.pass(days(7));
    for link in <[String; 2]>::from(links) {
        accept(&app.stranger(), &link).await.refused(400, "unknown_link");
    }
}

#[tokio::test]
async fn an_admin_who_takes_up_their_own_invitation_keeps_nothing_once_the_address_is_proven() {
    let app = TestApp::start().await;
    let boss = app.acme_admin(&app.user("owner", Role::Owner).await).await;
    let (copied, _) = invite(&app, &boss, "acme").await;
    let squatter = take_up(&app, &copied, PASSWORD).await;
    assert!(!is_verified(&squatter).await);
    let passkey = Authenticator::added_by(&squatter).await;
    app.enable_totp(&squatter).await;

    let holder = app.stranger().use_magic_link(&app.magic_link("ana").await).await.ok();
    assert!(is_verified(&app.bearing(holder.text("access_token"))).await);
    squatter.me().await.refused(401, "no_credential");
    passkey.sign_in(&app.stranger()).await.refused(401, "unknown_passkey");
    app.stranger().sign_in(ANA, PASSWORD).await.refused(401, "no_password");
}

#[tokio::test]
async fn an_existing_user_is_only_asked_to_join() {
    let app = TestApp::start().await;
    let owner = app.user("owner", Role::Owner).await;
    let (boss, ana) = (app.acme_admin(&owner).await, app.user("ana", Role::Member).await);
    let ask = async || {
        boss.post("/api/v1/users", json!({ "email": ANA, "password": CHOSEN, "org": "acme", "sites": ["plant"] })).await
    };
    ask().await.status(201).omits("invite_url").omits(&ana.id().await);
    app.stranger().sign_in(ANA, CHOSEN).await.refused(401, "wrong_password");
    boss.get("/api/v1/users").await.omits(ANA);

    let mail = app.mail(ANA, "You are invited").await;
    boss.call("join-organization", &[("token", mail.token())]).await.refused(403, "link_of_another_user");
    ana.call("join-organization", &[("token", mail.token())]).await.ok();
    assert_eq!(ana.get("/api/v1/sites").await.ok()["items"].each("id"), ["plant"]);
    ask().await.refused(409, "already_a_member");
}

#[tokio::test]
async fn an_invitation_to_join_dies_with_its_senders_role() {
    let app = TestApp::start().await;
    let owner = app.user("owner", Role::Owner).await;
    let (boss, ana) = (app.acme_admin(&owner).await, app.user("ana", Role::Member).await);
    boss.post("/api/v1/users", json!({ "email": ANA, "org": "acme", "role": "admin" })).await.status(201);
    let mail = app.mail(ANA, "You are invited").await;
    owner.delete(&format!("/api/v1/orgs/acme/members/{}", boss.id().await)).await.ok();
    ana.call("join-organization", &[("token", mail.token())]).await.refused(400, "unknown_link");
}

#[tokio::test]
async fn an_account_that_an_admin_set_up_reaches_nothing_else_until_its_address_is_proven() {
    let app = TestApp::start().await;
    let owner = app.user("owner", Role::Owner).await;
    let boss = app.acme_admin(&owner).await;
    let id = boss.add_member("acme", "ana", json!({})).await;
    app.mail(ANA, "You are invited").await;
    let ana = app.program("ana").await;

    owner.post("/api/v1/users", json!({ "email": ANA })).await.status(201);
    let join = app.mail(ANA, "You are invited").await;
    ana.call("join-organization", &[("token", join.token())]).await.refused(403, "address_unproven");
    ana.post("/api/v1/account/email", json!({ "email": "new@example.com" })).await.ok();
    ana.call("confirm-email-change", &[("token", app.mail("new@example.com", "").await.token())]).await.ok();
    assert!(!is_verified(&ana).await);

    boss.delete(&format!("/api/v1/orgs/acme/members/{id}")).await.ok();
    app.stranger().sign_in("ana", PASSWORD).await.refused(401, "no_password");
}

#[tokio::test]
async fn an_invitation_that_cannot_be_mailed_says_so() {
    let app = TestApp::start().await;
    let owner = app.user("owner", Role::Owner).await;
    let boss = app.acme_admin(&owner).await;
    for _ in 0..5 {
        app.stranger().post("/api/auth/forgot-password", json!({ "email": ANA })).await.ok();
    }
    let added = boss.post("/api/v1/users", json!({ "email": ANA, "org": "acme" })).await.status(201).json();
    assert_eq!(added["mail_withheld"], true);
    let ana = take_up(&app, added.text("invite_url").strip_prefix(PUBLIC_URL).unwrap(), CHOSEN).await;
    ana.call("request-address-proof", &[]).await.limited("recipient_mails", 3600);
    owner.post("/api/v1/users", json!({ "email": ANA })).await.limited("recipient_mails", 3600);
    app.no_mail().await;
}
