use crate::support::*;

const NEW: &str = "new@example.com";

async fn ask_for(user: &Visitor, email: &str) -> Reply {
    user.post("/api/v1/account/email", json!({ "email": email })).await
}

async fn confirm(user: &Visitor, mail: &Mail) -> Reply {
    user.call("confirm-email-change", &[("token", mail.token())]).await
}

#[tokio::test]
async fn an_email_changes_once_its_own_user_opens_the_link_and_the_old_address_is_told() {
    let app = TestApp::start().await;
    let ana = app.user("ana", Role::Member).await;
    let sent_to_old_address = app.magic_link("ana").await;
    ask_for(&ana, "ANA@example.com").await.refused(409, "same_email");
    ask_for(&ana, NEW).await.ok();
    let mail = app.mail(NEW, "Confirm your new email").await;
    confirm(&app.stranger(), &mail).await.refused(401, "no_credential");
    confirm(&app.user("other", Role::Member).await, &mail).await.refused(403, "link_of_another_user");
    assert_eq!(ana.me().await.ok()["email"], "ana@example.com");

    confirm(&ana, &mail).await.ok();
    assert_eq!(ana.me().await.ok()["email"], NEW);
    assert!(app.mail("ana@example.com", "Your email was changed").await.text.contains(NEW));
    app.stranger().use_magic_link(&sent_to_old_address).await.refused(400, "unknown_link");
}

#[tokio::test]
async fn an_address_that_is_taken_gets_the_same_answer_and_stays_with_its_holder() {
    let app = TestApp::start().await;
    let ana = app.user("ana", Role::Member).await;
    let free = ask_for(&ana, NEW).await.ok();
    let mail = app.mail(NEW, "Confirm your new email").await;
    app.add_user("new", Role::Member, &[]).await;
    confirm(&ana, &mail).await.refused(409, "email_taken");

    assert_eq!(ask_for(&ana, NEW).await.ok(), free);
    app.mail(NEW, "You already have an account").await;
}

#[tokio::test]
async fn an_email_link_lasts_a_day() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    let ana = app.browser("ana").await;
    ask_for(&ana, NEW).await.ok();
    let mail = app.mail(NEW, "Confirm your new email").await;
    app.pass(hours(24) - INSTANT);
    ana.get(mail.link()).await.status(200);
    app.pass(INSTANT);
    confirm(&ana, &mail).await.refused(400, "unknown_link");
}

#[tokio::test]
async fn changing_the_email_exporting_and_deleting_need_a_recent_sign_in() {
    let app = TestApp::start().await;
    let ana = app.user("ana", Role::Member).await;
    app.pass(minutes(15));
    ask_for(&ana, NEW).await.refused(403, "stale_sign_in").code("REAUTH_REQUIRED");
    ana.get("/api/v1/account/export").await.refused(403, "stale_sign_in");
    ana.delete("/api/v1/account").await.refused(403, "stale_sign_in");
    ana.call("delete-account", &[]).await.refused(403, "stale_sign_in");
    ana.get("/account/delete").await.goes_to("/confirm?returnUrl=%2Faccount%2Fdelete");
}

#[tokio::test]
async fn an_export_has_the_users_data_and_no_secret() {
    let app = TestApp::start().await;
    let ana = app.user("ana", Role::Member).await;
    ana.patch("/api/v1/account", json!({ "display_name": "Zoë 山田" })).await.ok();
    Authenticator::added_by(&ana).await;
    let (secret, codes) = app.enable_totp(&ana).await;

    let reply = ana.get("/api/v1/account/export").await;
    let export = reply.omits(&secret).omits(&codes[0]).omits("argon2").ok();
    assert_eq!(export["profile"]["display_name"], "Zoë 山田");
    assert_eq!(export["methods"]["passkeys"].each("name"), ["Laptop"]);
    assert_eq!(export["sessions"].each("current"), [true]);
    assert_eq!(export["activity"].each("action")[..2], ["export_account", "enable_totp"]);
}

#[tokio::test]
async fn deleting_an_account_leaves_nothing_that_signs_in_and_its_machines_paired() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    app.add_user("ana", Role::Member, &["lab"]).await;
    let ana = app.program("ana").await;
    let (passkey, machine) = (Authenticator::added_by(&ana).await, app.pair(&ana, "lab", "kiosk").await);

    ana.delete("/api/v1/account").await.status(204);
    ana.me().await.refused(401, "session_ended");
    app.stranger().sign_in("ana", PASSWORD).await.refused(401, "unknown_account");
    passkey.sign_in(&app.stranger()).await.refused(401, "unknown_passkey");
    machine.refresh().await.ok();
    assert!(!app.database.dump().await.contains("ana@example.com"));
    owner.delete("/api/v1/account").await.refused(409, "last_owner");
}

#[tokio::test]
async fn a_sixth_request_to_change_the_email_is_refused_and_the_last_link_lives() {
    let app = TestApp::start().await;
    let ana = app.user("ana", Role::Member).await;
    app.add_user("taken", Role::Member, &[]).await;
    for email in ["taken@example.com", NEW] {
        for _ in 0..5 {
            ask_for(&ana, email).await.ok();
        }
        ask_for(&ana, email).await.limited("recipient_mails", 3600);
    }
    let mails = app.mails().await;
    assert_eq!(mails.len(), 10);
    confirm(&ana, &mails[9]).await.ok();
}
