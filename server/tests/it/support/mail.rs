//! Reading the outbox, with a parser that the server does not use.

use identity::mail;

use super::*;

#[derive(Debug)]
pub struct Mail {
    pub to: String,
    pub subject: String,
    pub text: String,
    pub html: String,
    pub raw: String,
}

impl Mail {
    /// The path of its link.
    pub fn link(&self) -> &str {
        self.text.lines().find_map(|line| line.strip_prefix(PUBLIC_URL)).unwrap()
    }

    pub fn token(&self) -> &str {
        self.link().split_once("token=").unwrap().1
    }

    pub fn code(&self) -> &str {
        self.text.lines().map(str::trim).find(|line| line.len() == 6 && line.parse::<u32>().is_ok()).unwrap()
    }
}

impl TestApp {
    /// Sends what is queued, and takes it all out of the outbox, oldest first.
    pub async fn mails(&self) -> Vec<Mail> {
        mail::deliver(&self.engine).await.unwrap();
        let entries = std::fs::read_dir(self.database.outbox()).into_iter().flatten();
        let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
        paths.sort();
        let take = |path| {
            let raw = std::fs::read_to_string(path).unwrap();
            std::fs::remove_file(path).unwrap();
            let message = mail_parser::MessageParser::default().parse(&raw).unwrap();
            Mail {
                to: message.to().unwrap().first().unwrap().address().unwrap().to_owned(),
                subject: message.subject().unwrap().to_owned(),
                text: message.body_text(0).unwrap().into_owned(),
                html: message.body_html(0).unwrap().into_owned(),
                raw: raw.clone(),
            }
        };
        paths.iter().map(take).collect()
    }

    /// The one mail that has been sent since the outbox was last read.
    pub async fn mail(&self, to: &str, heading: &str) -> Mail {
        let mut mails = self.mails().await;
        assert!(matches!(&mails[..], [mail] if mail.to == to && mail.subject.ends_with(heading)), "{mails:#?}");
        mails.remove(0)
    }

    pub async fn no_mail(&self) {
        let mails = self.mails().await;
        assert!(mails.is_empty(), "{mails:#?}");
    }

    /// The token of a new magic link for `<name>@example.com`. Other mail is thrown away.
    pub async fn magic_link(&self, name: &str) -> String {
        self.requested("/api/auth/magic-link/request", name, "Your sign-in link").await
    }

    pub async fn reset_link(&self, name: &str) -> String {
        self.requested("/api/auth/forgot-password", name, "Reset your password").await
    }

    async fn requested(&self, route: &str, name: &str, heading: &str) -> String {
        let email = format!("{name}@example.com");
        self.mails().await;
        self.stranger().post(route, json!({ "email": email })).await.ok();
        self.mail(&email, heading).await.token().to_owned()
    }
}

impl Visitor {
    pub async fn use_magic_link(&self, token: &str) -> Reply {
        self.header("accept", "application/json").get(&format!("/api/auth/magic-link/verify?token={token}")).await
    }

    pub async fn reset_password(&self, token: &str, password: &str) -> Reply {
        self.post("/api/auth/reset-password", json!({ "token": token, "new_password": password })).await
    }

    pub async fn register(&self, email: &str, password: &str) -> Reply {
        self.post("/api/auth/register", json!({ "email": email, "password": password })).await
    }
}
