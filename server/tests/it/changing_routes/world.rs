//! An instance in which every kind of credential rests on the user, site, service and organization that the cases change.

use std::collections::{BTreeMap, BTreeSet};

use identity::{recovery, setup};
use sqlx::{AnyConnection, AssertSqlSafe, Column, Executor, Row};
use store::Operator;

use super::cases::{Call, Case};
use crate::support::*;

const WIKI: &str = "https://wiki.example.com/";
const IMPORT_PAGE: &str = "/admin/users/import";
/// A refusal may write to these tables.
const HOUSEKEEPING: [&str; 2] = ["audit_log", "attempts"];
/// Times of use are gathered in memory, and a change of policy saves them before it begins.
const TIME_OF_USE: &str = "last_used_at";

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Check {
    Me,
    ForwardAuth,
    Introspection,
}

const CHECKS: [(Check, &[&str]); 3] = [
    (Check::Me, &["cookie", "jwt", "bearer", "provider", "key", "agent", "user_token", "own_token"]),
    (Check::ForwardAuth, &["proxy", "key", "agent"]),
    (Check::Introspection, &["user_token", "own_token", "key", "agent"]),
];

/// By credential and check.
pub type Answers = BTreeMap<(&'static str, Check), String>;

pub struct Request {
    caller: Visitor,
    method: &'static str,
    path: String,
    body: Value,
}

pub struct World {
    pub app: TestApp,
    pub follower: TestApp,
    callers: BTreeMap<&'static str, Visitor>,
    /// The same as they were at first, since a call can take a cookie from its caller.
    credentials: BTreeMap<&'static str, Visitor>,
    /// What `$name` stands for: the fixture's values, and each field of the answers so far.
    known: serde_json::Map<String, Value>,
    passkey: Authenticator,
    connection: AnyConnection,
    tables: Vec<String>,
    seen_entries: BTreeSet<String>,
}

impl World {
    pub async fn empty() -> Self {
        let app = TestApp::with(|settings, _| {
            settings.limits = rules::rate_limits::Limits::off();
            settings.is_registration_open = true;
        })
        .await;
        Self {
            follower: app.replica().await,
            callers: [("stranger", app.stranger()), ("browser", app.stranger())].into(),
            credentials: BTreeMap::new(),
            known: [("password".to_owned(), json!(PASSWORD))].into_iter().collect(),
            passkey: Authenticator::new(),
            connection: app.database.connect().await,
            tables: app.database.tables().await,
            seen_entries: BTreeSet::new(),
            app,
        }
    }

    pub async fn new() -> Self {
        let mut world = Self::empty().await;
        let app = &world.app;
        let (owner, upstream) = (app.user("owner", Role::Owner).await, Upstream::start().await);
        owner.post("/api/v1/orgs", json!({ "slug": "acme", "name": "Acme" })).await.status(201);
        owner.post("/api/v1/sites", json!({ "id": "lab", "name": "Lab", "org": "acme" })).await.status(201);
        owner.json("PUT", "/api/v1/providers/corp", upstream.config(true)).await.ok();
        let settings = json!({ "proxy_hosts": ["wiki.example.com"], "agent_sites": ["lab"], "plan": "pro" });
        let service = Service::add(app, &owner, "acme", settings).await;
        let ana = owner.add_member("acme", "ana", json!({ "sites": ["lab"] })).await;

        let (cookie, session) = (app.browser("ana").await, app.stranger().sign_in("ana", PASSWORD).await.ok());
        let jwt = app.bearing(session.text("access_token"));
        let bearer = app.stranger().post("/api/users/login", json!({ "username": "ana", "password": PASSWORD })).await;
        let (provider, claims) = (app.stranger(), json!({ "email": "ana@example.com", "email_verified": true }));
        upstream.sign_in(&provider, "/auth/corp", claims).await.found();
        let ((key, key_path), machine) = (jwt.add_key(json!({})).await, app.pair(&jwt, "lab", "kiosk").await);
        let grant = service.tokens(&cookie).await;
        let values = json!({
            "ana": ana, "jwt": jwt.token(), "jwt_session": session.claims("access_token")["sid"],
            "refresh_token": session["refresh_token"], "key_id": key_path.rsplit('/').next(),
            "agent_refresh_token": machine.tokens["refreshToken"], "service_id": service.id,
            "user_token": grant["access_token"], "grant_refresh_token": grant["refresh_token"],
            "authorization": service.request(&[]), "callback": CALLBACK, "verifier": VERIFIER,
            "provider_config": upstream.config(false),
        });
        world.callers.extend([
            ("proxy", on_proxied_host(app, &cookie).await),
            ("cookie", cookie),
            ("jwt", jwt),
            ("bearer", app.bearing(bearer.ok().text("token"))),
            ("provider", provider),
            ("key", app.bearing(&key)),
            ("agent", machine.agent),
            ("user_token", app.bearing(grant.text("access_token"))),
            ("own_token", app.bearing(&service.own_token().await)),
            ("service", service.backend),
            ("owner", owner),
        ]);
        world.credentials = world.callers.iter().map(|(name, caller)| (*name, caller.copy())).collect();
        world.known.extend(values.as_object().unwrap().clone());
        for (check, answer) in world.cached_answers().await {
            assert!(answer.starts_with("200") && !answer.contains(r#""active":false"#), "{check:?}: {answer}");
        }
        world
    }

    pub async fn answers(&self, server: &TestApp) -> Answers {
        let (mut answers, at_server) = (Answers::new(), |name| server.adopt(&self.credentials[name]).copy());
        for (check, names) in CHECKS {
            for &name in names.iter().filter(|name| self.credentials.contains_key(*name)) {
                let holder = at_server(name);
                let reply = match check {
                    Check::Me => holder.me().await,
                    Check::ForwardAuth => holder.header("x-original-url", WIKI).get("/proxy/auth-request").await,
                    Check::Introspection => {
                        at_server("service").form("/oauth/introspect", &[("token", holder.token())]).await
                    }
                };
                let remote = ["id", "user", "email", "name", "groups", "groups-omitted"]
                    .map(|part| reply.header(&format!("remote-{part}")).unwrap_or_default());
                // A refusal's body has the time in it.
                let body = if reply.status == 200 { reply.body.clone() } else { reply.outcome() };
                answers.insert((name, check), format!("{} {body} {}", reply.status, remote.join("|")));
            }
        }
        answers
    }

    /// Leaves them in the caches of both servers.
    pub async fn cached_answers(&self) -> Answers {
        self.follower.keep_up().await;
        self.answers(&self.follower).await;
        self.app.keep_up().await;
        self.answers(&self.app).await
    }

    pub async fn uncached_answers(&self) -> Answers {
        self.answers(&self.app.replica().await).await
    }

    pub async fn rows(&mut self) -> BTreeSet<String> {
        let mut rows = BTreeSet::new();
        for table in self.tables.iter().filter(|table| !HOUSEKEEPING.contains(&table.as_str())) {
            for row in self.connection.fetch_all(AssertSqlSafe(format!("SELECT * FROM {table}"))).await.unwrap() {
                let cell = |column| match row.try_get::<Option<i64>, _>(column) {
                    Ok(number) => json!(number),
                    Err(_) => json!(row.get::<Option<String>, _>(column)),
                };
                let columns = (0..row.len()).filter(|&column| row.column(column).name() != TIME_OF_USE);
                rows.insert(format!("{table} {}", columns.map(cell).collect::<Value>()));
            }
        }
        rows
    }

    /// The actions that have been logged as done since this was last asked, by name.
    pub async fn new_entries(&mut self) -> Vec<String> {
        let done = sqlx::query_as("SELECT id, action FROM audit_log WHERE cause IS NULL ORDER BY action");
        let entries: Vec<(String, String)> = done.fetch_all(&mut self.connection).await.unwrap();
        entries.into_iter().filter_map(|(id, action)| self.seen_entries.insert(id).then_some(action)).collect()
    }

    /// The refused request, and the accepted one. Whatever they need is made now, so that it is no part of the change.
    pub async fn prepare(&mut self, case: &Case) -> [Request; 2] {
        let (method, template) = case.route.split_once(' ').unwrap();
        let mut parts: Vec<String> = Vec::new();
        for part in template.split('/') {
            let collection = parts.last().map_or("", String::as_str);
            parts.push(if part.starts_with('{') { self.parameter(collection, part).await } else { part.to_owned() });
        }
        let mut made = BTreeMap::new();
        let mut request = async |Call { caller, body, .. }: &Call| {
            let mut body = body.clone();
            let places = match &mut body {
                Value::Object(fields) => fields.values_mut().collect(),
                whole => vec![whole],
            };
            for place in places {
                let Some(name) = place.as_str().and_then(|text| text.strip_prefix('$')).map(str::to_owned) else {
                    continue;
                };
                *place = match made.get(&name) {
                    Some(value) => Value::clone(value),
                    None => self.value(&name).await,
                };
                made.insert(name, place.clone());
            }
            Request { caller: self.callers[caller].clone(), method, path: parts.join("/"), body }
        };
        [request(&case.refused).await, request(&case.accepted).await]
    }

    async fn parameter(&self, collection: &str, name: &str) -> String {
        let known = |name: &str| self.known[name].as_str().unwrap().to_owned();
        let anas = async |table: &str, column: &str| {
            let ids = format!("SELECT id FROM {table} WHERE {column} = '{}' ORDER BY id DESC", known("ana"));
            self.app.database.texts(&ids).await.into_iter().next().unwrap_or_default()
        };
        match (collection, name) {
            (_, "{org}") => "acme".to_owned(),
            (_, "{siteId}") => "lab".to_owned(),
            (_, "{slug}") => "app".to_owned(),
            (_, "{client_id}") => known("service_id"),
            ("providers", _) => "corp".to_owned(),
            ("users" | "members", _) => known("ana"),
            ("keys", _) => known("key_id"),
            ("sessions", _) => known("jwt_session"),
            ("phrases" | "registration-codes", _) => anas("enrolments", "created_by").await,
            ("passkeys", _) => anas("passkeys", "user_id").await,
            ("devices", _) => anas("trusted_devices", "user_id").await,
            ("linked-accounts", _) => anas("linked_accounts", "user_id").await,
            _ => panic!("nothing stands for {collection}/{name}"),
        }
    }

    async fn value(&mut self, name: &str) -> Value {
        let (app, known) = (&self.app, |name: &str| self.known.get(name).cloned().unwrap_or_default());
        match name {
            "setup_token" => json!(setup::setup_token(&app.engine).expose()),
            "recovery_token" => {
                query(recovery::issue_recovery_link(&app.engine, &Operator, "ana", false).await.unwrap().path.expose())
                    ["token"]
                    .take()
            }
            "mailed_token" => {
                json!(app.mails().await.iter().rfind(|mail| mail.text.contains("token=")).map(Mail::token))
            }
            "totp" => {
                // A code works once.
                app.pass(minutes(1));
                let secret = self.known.get("secret").or(self.known.get("totp_secret")).unwrap();
                json!(app.totp(secret.as_str().unwrap(), 0))
            }
            "backup_code" => known("backup_codes")[0].take(),
            "first_passkey" => self.passkey.create(&known("passkey_challenge")),
            "new_passkey" => self.passkey.create(&known("options")),
            "assertion" => self.passkey.answer(&app.stranger(), json!({})).await,
            "code" => {
                let request = known("authorization");
                query(&self.callers["cookie"].consenting(request.as_str().unwrap()).await)["code"].take()
            }
            "upload" => {
                let owner = &self.callers["owner"];
                owner.upload(IMPORT_PAGE, &[], "text/csv", b"email\nimported@example.com").await.status(303);
                json!(owner.get(IMPORT_PAGE).await.body.split(r#"name="id" value=""#).nth(1).unwrap()[..36])
            }
            "too_much" => json!("x".repeat(1 << 17)),
            _ => known(name),
        }
    }

    pub async fn send(&self, Request { caller, method, path, body }: &Request) -> Reply {
        let fields = || -> Vec<_> {
            let text = |(name, value): (_, _)| (String::as_str(name), Value::as_str(value).unwrap_or_default());
            body.as_object().unwrap().iter().map(text).collect()
        };
        match *method {
            "FN" => caller.call(path, &fields()).await,
            _ if path.starts_with("/oauth/") => caller.form(path, &fields()).await,
            _ => caller.json(method, path, body.clone()).await,
        }
    }

    /// Keeps an answer's fields for the cases that follow, and waits for work that goes on after it.
    pub async fn settle(&mut self, case: &Case, reply: &Reply) {
        if let Ok(Value::Object(fields)) = serde_json::from_str(&reply.body) {
            self.known.extend(fields);
        }
        if case.route == "FN import-users" && reply.status == 200 {
            let owner = &self.callers["owner"];
            until("the import", async || owner.get(IMPORT_PAGE).await.body.contains("Imported 1 user")).await;
        }
    }
}

/// Takes a signed-in browser through the hand-over, and gives it as the proxied host sees it.
async fn on_proxied_host(app: &TestApp, browser: &Visitor) -> Visitor {
    let on_host = app.stranger();
    let local = |url: &str| url.strip_prefix(PUBLIC_URL).unwrap().to_owned();
    let call_back = async |url: &str| {
        let path = url.strip_prefix(WIKI.trim_end_matches('/')).unwrap();
        on_host.header("x-original-url", url).get(path).await.found().to_owned()
    };
    let turned_away = on_host.header("x-original-url", WIKI).get("/proxy/auth-request").await;
    let for_mark = browser.consenting(&local(turned_away.header("location").unwrap())).await;
    let with_code = browser.get(&local(&call_back(&for_mark).await)).await;
    assert_eq!(call_back(with_code.found()).await, WIKI);
    on_host
}
