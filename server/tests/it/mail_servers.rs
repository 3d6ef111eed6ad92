//! Mail servers that misbehave. One that behaves is in the browser tests.

use std::sync::{Arc, Mutex};

use base::mail::Transport;
use engine::warnings;
use identity::mail;
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpStream},
};

use crate::support::*;

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    EndlessLine,
    NoGoodbye,
    Busy,
    /// It gives the second text as its reply to any command that starts with the first.
    Refusing(&'static str, &'static str),
}

type Heard = Arc<Mutex<Vec<String>>>;

/// Gives its URL, and the commands that it has had, with `connected` before each conversation.
async fn mail_server(flaw: Flaw) -> (String, Heard) {
    let (listener, heard) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), Heard::default());
    let (url, noted) = (format!("smtp://{}", listener.local_addr().unwrap()), Arc::clone(&heard));
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            noted.lock().unwrap().push("connected".to_owned());
            let _ = converse(BufReader::new(stream), flaw, &noted).await;
        }
    });
    (url, heard)
}

async fn converse(mut stream: BufReader<TcpStream>, flaw: Flaw, heard: &Heard) -> std::io::Result<()> {
    match flaw {
        Flaw::Busy => return stream.write_all(b"421 busy\r\n").await,
        Flaw::NoGoodbye | Flaw::Refusing(..) => stream.write_all(b"220 hello\r\n").await?,
        Flaw::EndlessLine => {
            stream.write_all(&vec![b'2'; 32 * 1024 * 1024]).await?;
            heard.lock().unwrap().push("all of it was read".to_owned());
            return Ok(());
        }
    }
    let (mut line, mut is_in_data) = (String::new(), false);
    while stream.read_line(&mut line).await? > 0 {
        let command = std::mem::take(&mut line).trim_end().to_owned();
        if (command == "QUIT" && flaw == Flaw::NoGoodbye) || (is_in_data && command != ".") {
            continue;
        }
        if let Flaw::Refusing(start, reply) = flaw
            && command.starts_with(start)
        {
            is_in_data = false;
            stream.write_all(format!("{reply}\r\n").as_bytes()).await?;
            continue;
        }
        is_in_data = command == "DATA";
        heard.lock().unwrap().push(command);
        stream.write_all(if is_in_data { b"354 ok\r\n" } else { b"250 ok\r\n" }).await?;
    }
    Ok(())
}

async fn send_one_through(url: String) -> TestApp {
    let app = TestApp::with(move |settings, _| {
        settings.public_url = "https://id.example.com".parse().unwrap();
        settings.mail = Transport::smtp(&url).unwrap();
    });
    let app = app.await;
    app.add_user("ana", Role::Member, &[]).await;
    app.stranger().post("/api/auth/forgot-password", json!({ "email": "ana@example.com" })).await.ok();
    mail::deliver(&app.engine).await.unwrap();
    app
}

#[tokio::test]
async fn a_line_without_an_end_is_not_read_to_its_end() {
    let (url, heard) = mail_server(Flaw::EndlessLine).await;
    let app = send_one_through(url).await;
    assert!(app.database.texts("SELECT failure FROM mail_queue").await[0].contains("line too long"));
    assert_eq!(*heard.lock().unwrap(), ["connected"]);
}

#[tokio::test]
async fn a_mail_that_was_taken_is_sent_even_if_the_goodbye_stalls() {
    let (url, heard) = mail_server(Flaw::NoGoodbye).await;
    assert_eq!(send_one_through(url).await.database.count("mail_queue").await, 0);
    assert_eq!(heard.lock().unwrap()[1], "EHLO id.example.com");
}

#[tokio::test]
async fn an_organizations_failing_server_is_tried_once_however_much_waits_for_it() {
    let (app, (url, heard)) = (TestApp::start().await, mail_server(Flaw::Busy).await);
    let owner = app.user("owner", Role::Owner).await;
    app.acme_admin(&owner).await;
    owner.patch("/api/v1/orgs/acme", json!({ "smtp": { "url": url, "from": "id@acme.example" } })).await.ok();
    for _ in 0..3 {
        app.stranger().post("/api/auth/forgot-password", json!({ "email": "boss@example.com" })).await.ok();
    }
    mail::deliver_for_organizations(&app.engine).await.unwrap();
    assert_eq!(*heard.lock().unwrap(), ["connected"]);
    assert_eq!(app.database.count("mail_queue WHERE mailed_by = 'acme'").await, 3);
}

/// What becomes of a mail whose server gives `reply` to `command`.
async fn fate(app: &TestApp, command: &'static str, reply: &'static str) -> &'static str {
    let (url, _) = mail_server(Flaw::Refusing(command, reply)).await;
    let app = app.reconfigured(move |settings, _| settings.mail = Transport::smtp(&url).unwrap()).await;
    app.database.execute("DELETE FROM mail_queue; DELETE FROM audit_log; DELETE FROM attempts").await;
    app.stranger().post("/api/auth/forgot-password", json!({ "email": "ana@example.com" })).await.ok();
    mail::deliver(&app.engine).await.unwrap();
    let is_warned_of = warnings::all(&app.engine).await.unwrap().concat().contains(&reply[4..]);
    let is_audited = app.audit_trail().await.contains(&"bounce_mail".to_owned());
    match (app.database.count("mail_queue").await, is_warned_of, is_audited) {
        (1, true, false) => "kept",
        (0, false, true) => "bounced",
        _ => "neither",
    }
}

#[tokio::test]
async fn only_a_refusal_of_the_recipient_bounces() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    let replies = [
        ("EHLO", "550 go away", "kept"),
        ("MAIL", "553 5.7.1 not your address", "kept"),
        ("MAIL", "550 5.1.1 unknown user", "kept"),
        ("RCPT", "553 5.7.1 <id@example.com>: Sender address rejected: not owned by user", "kept"),
        ("RCPT", "550 5.1.0 <id@example.com>: Sender address rejected: User unknown", "kept"),
        ("RCPT", "550 5.1.8 bad domain", "kept"),
        ("RCPT", "550 5.4.5 Daily user sending limit exceeded", "kept"),
        ("RCPT", "554 5.7.1 Relay access denied", "kept"),
        ("RCPT", "550 relay not permitted", "kept"),
        ("RCPT", "450 4.1.1 try later", "kept"),
        ("DATA", "550 5.4.5 Daily user sending limit exceeded", "kept"),
        (".", "550 message refused", "kept"),
        (".", "552 5.3.4 message too big", "kept"),
        ("RCPT", "550 5.1.1 Recipient address rejected: User unknown in relay recipient table", "bounced"),
        ("RCPT", "550 5.4.1 Recipient address rejected: Access denied", "bounced"),
        ("RCPT", "550 <author@example.com> no such mailbox", "bounced"),
        ("RCPT", "501 5.1.3 Bad recipient address syntax", "bounced"),
        ("RCPT", "556 5.1.10 the domain takes no mail", "bounced"),
        (".", "550 5.1.1 no such mailbox", "bounced"),
    ];
    for (command, reply, expected) in replies {
        assert_eq!(fate(&app, command, reply).await, expected, "{reply} to {command}");
    }
}

#[tokio::test]
async fn one_recipients_trouble_holds_up_none_of_their_organizations_other_mail() {
    let app = TestApp::start().await;
    let owner = app.user("owner", Role::Owner).await;
    app.acme_admin(&owner).await;
    owner.add_member("acme", "ana", json!({})).await;
    // A server that hangs up is given a pause, and the other mail goes first after it.
    for (reply, pause) in [("450 later", 0), ("501 what", 0), ("554 no", 0), ("421 closing", 2)] {
        let (url, heard) = mail_server(Flaw::Refusing("RCPT TO:<ana@", reply)).await;
        owner.patch("/api/v1/orgs/acme", json!({ "smtp": { "url": url, "from": "id@acme.example" } })).await.ok();
        app.database.execute("DELETE FROM mail_queue").await;
        for email in ["ana@example.com", "boss@example.com"] {
            app.stranger().post("/api/auth/forgot-password", json!({ "email": email })).await.ok();
        }
        mail::deliver_for_organizations(&app.engine).await.unwrap();
        app.pass(seconds(pause));
        mail::deliver_for_organizations(&app.engine).await.unwrap();
        assert!(heard.lock().unwrap().contains(&"RCPT TO:<boss@example.com>".to_owned()), "{reply}");
    }
}

#[tokio::test]
async fn domains_go_in_their_ascii_form_and_a_mailbox_that_has_none_waits_with_the_reason() {
    let (url, heard) = mail_server(Flaw::NoGoodbye).await;
    let app = TestApp::with(move |settings, _| {
        settings.is_registration_open = true;
        settings.mail = Transport::smtp(&url).unwrap();
        settings.mail_from = Some("Bücher <id@bücher.example>".parse().unwrap());
    });
    let app = app.await;
    app.user("owner", Role::Owner).await;
    for email in ["zoë@example.com", "post@gärten.example"] {
        app.stranger().register(email, PASSWORD).await.ok();
    }
    mail::deliver(&app.engine).await.unwrap();
    let envelope = "MAIL FROM:<id@xn--bcher-kva.example> RCPT TO:<post@xn--grten-gra.example> DATA .";
    assert!(heard.lock().unwrap().join(" ").ends_with(envelope), "{heard:?}");
    assert_eq!(app.database.count("mail_queue").await, 1);
    assert!(warnings::all(&app.engine).await.unwrap().concat().contains("does not support SMTPUTF8"));
}

#[tokio::test]
async fn an_admins_token_endpoint_cannot_be_on_a_private_network() {
    let app = TestApp::start().await;
    let (boss, upstream) = (app.acme_admin(&app.user("owner", Role::Owner).await).await, Upstream::start().await);
    let url = format!("smtp://id:secret@mail.acme.example?client_id=app&token_url={}/token", upstream.url);
    let change = json!({ "smtp": { "url": url, "from": "id@acme.example" } });
    boss.patch("/api/v1/orgs/acme", change).await.refused(400, "private_address");
}
