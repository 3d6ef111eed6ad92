use base::mail::Transport;
use engine::warnings;

use crate::support::*;

const ANA: &str = "ana@example.com";

/// An outbox that cannot be written to, until the file that stands in its place is removed.
fn break_outbox(app: &TestApp) {
    std::fs::write(app.database.outbox(), "").unwrap();
}

async fn request_reset(app: &TestApp) {
    app.add_user("ana", Role::Member, &[]).await;
    app.stranger().post("/api/auth/forgot-password", json!({ "email": ANA })).await.ok();
}

#[tokio::test]
async fn a_mail_has_text_and_html_in_which_names_stay_text() {
    let app = TestApp::with(|settings, _| settings.instance_name = "<b>Zoë</b> & Co".to_owned()).await;
    request_reset(&app).await;
    let mail = app.mail(ANA, "<b>Zoë</b> & Co: Reset your password").await;
    assert!(mail.raw.contains("multipart/alternative") && mail.raw.contains("<no-reply@localhost>"), "{mail:?}");
    assert!(mail.html.contains("&lt;b&gt;Zoë&lt;/b&gt; &amp; Co") && !mail.html.contains("<b>"));
    assert!(mail.html.contains(&format!(r#"href="{PUBLIC_URL}{}""#, mail.link())));
}

#[tokio::test]
async fn a_mail_that_cannot_be_sent_waits_sealed_through_a_restart() {
    let app = TestApp::start().await;
    break_outbox(&app);
    request_reset(&app).await;
    app.no_mail().await;
    assert!(warnings::all(&app.engine).await.unwrap().concat().contains("Mail is waiting"));
    let stored = app.database.dump().await;

    let app = app.restart().await;
    std::fs::remove_file(app.database.outbox()).unwrap();
    app.pass(seconds(2) - INSTANT);
    app.no_mail().await;
    app.pass(INSTANT);
    assert!(!stored.contains(app.mail(ANA, "Reset your password").await.token()));
    assert_eq!(app.database.count("mail_queue").await, 0);
}

#[tokio::test]
async fn a_mail_whose_link_has_expired_is_not_sent() {
    let app = TestApp::start().await;
    request_reset(&app).await;
    app.pass(hours(1));
    app.no_mail().await;
}

#[tokio::test]
async fn users_are_told_of_changes_to_their_ways_in() {
    let app = TestApp::start().await;
    let ana = app.user("ana", Role::Member).await.header("user-agent", "<script>/1.0");
    Authenticator::added_by(&ana).await;
    let notice = app.mail(ANA, "A passkey was added").await;
    assert!(notice.text.contains("Device: <script>") && !notice.html.contains("<script>"), "{notice:?}");

    let (secret, _) = app.enable_totp(&ana).await;
    ana.post("/api/mfa/disable", json!({ "code": app.totp(&secret, 0) })).await.ok();
    app.mail(ANA, "Your authenticator app was turned off").await;

    let change = json!({ "current_password": PASSWORD, "new_password": "another long and dull one" });
    ana.post("/api/auth/change-password", change).await.ok();
    app.mail(ANA, "Your password was changed").await;
}

#[tokio::test]
async fn the_tenth_failure_of_a_day_is_mailed_even_when_a_stranger_has_used_up_the_requests() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    for _ in 0..5 {
        app.magic_link("ana").await;
    }
    for failure in 1..=10 {
        app.no_mail().await;
        app.stranger().sign_in("ana", "not the password").await.refused(401, "wrong_password");
        app.pass(if failure == 5 { minutes(15) } else { INSTANT });
    }
    app.mail(ANA, "Your account is locked for a while").await;
}

#[test]
fn a_mail_servers_address_is_checked_and_never_repeated() {
    for url in ["mail.example.com", "https://user:secret@mail.example.com", "smtp://user:secret@host?tls=maybe"] {
        assert!(Transport::smtp(url).is_err_and(|why| !why.to_string().contains("secret")), "{url}");
    }
}

#[test]
fn a_mail_servers_oauth_needs_a_client_and_a_safe_token_endpoint() {
    let parse = |query: &str| Transport::smtp(&format!("smtp://id%40example.com:hunter2@mail.example.com?{query}"));
    assert!(parse("tenant=example.com&client_id=app").is_ok());
    let flawed = "client_id=app tenant=example.com tenant=a/b&client_id=app token_url=http://example.com&client_id=app";
    for query in flawed.split(' ') {
        assert!(parse(query).is_err_and(|why| !why.to_string().contains("hunter2")), "{query}");
    }
}

#[tokio::test]
async fn a_mailbox_has_one_limit_however_its_domain_is_spelled() {
    let app = TestApp::open_to_all().await;
    app.add_user("owner", Role::Owner, &[]).await;
    for email in ["post@gärten.example", "post@xn--grten-gra.example"].repeat(4) {
        app.stranger().register(email, PASSWORD).await;
    }
    assert_eq!(app.mails().await.len(), 5);
}

#[tokio::test]
async fn an_ascii_domain_in_disguise_is_refused_and_one_that_is_stored_signs_in_but_gets_no_mail() {
    let app = TestApp::open_to_all().await;
    app.add_user("owner", Role::Owner, &[]).await;
    for email in ["ana@exa\u{AD}mple.com", "ana@example。com"] {
        app.stranger().register(email, PASSWORD).await.refused(400, "invalid_input");
    }
    app.database.execute("UPDATE users SET email = 'ana@example。com'").await;
    Authenticator::added_by(&app.program("ana@example。com").await).await;
    app.no_mail().await;
    assert!(app.audit_trail().await.contains(&"bounce_mail".to_owned()));
}
