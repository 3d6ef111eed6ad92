//! Tokens that are issued while a policy changes. On PostgreSQL, where transactions overlap, none may escape it.

use std::cell::{Cell, RefCell};

use engine::manifest;
use futures_util::future::{join, join_all};
use rules::rate_limits::Limits;
use sqlx::Executor;

use crate::support::*;

const ACME: &str = "/api/v1/orgs/acme";
const APP: &str = "/api/v1/orgs/acme/services/app";
const WAITING: &str = "pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";

#[derive(Debug, Clone, Copy)]
enum Kind {
    SignIn,
    Refresh,
    CommandLine,
    ApiKey,
    Code,
    Device,
    GrantRefresh,
    ClientCredentials,
    Pairing,
    MachineRefresh,
}

use Kind::*;
use store::Operator;

const OF_USERS: &[Kind] = &[SignIn, Refresh, CommandLine, ApiKey, Code, Device, GrantRefresh];
const OF_GRANTS: &[Kind] = &[Code, Device, GrantRefresh];
const OF_MACHINES: &[Kind] = &[Pairing, MachineRefresh];

struct Acme {
    app: TestApp,
    owner: Visitor,
    service: Service,
    ana_id: String,
    browser: Visitor,
    session: Value,
    grant: Value,
    machine: Machine,
    phrase: String,
}

fn field(reply: Reply, name: &str) -> Option<String> {
    assert!(reply.status < 500, "{reply:?}");
    (reply.status < 300).then(|| reply.json().text(name).to_owned())
}

impl Acme {
    async fn new() -> Self {
        let app = TestApp::with(|settings, _| settings.limits = Limits::off()).await;
        let owner = app.owner_with_sites().await;
        let service = Service::add(&app, &app.acme_admin(&owner).await, "acme", json!({})).await;
        let ana_id = owner.add_member("acme", "ana", json!({})).await;
        let (browser, session) = (app.browser("ana").await, app.stranger().sign_in("ana", PASSWORD).await.ok());
        let (grant, machine) = (service.tokens(&browser).await, app.pair(&owner, "plant", "kiosk").await);
        let phrase = owner.phrase("plant", json!({ "uses": 1000 })).await;
        Self { app, owner, service, ana_id, browser, session, grant, machine, phrase }
    }

    /// Gives `None` once it is refused.
    async fn issue(&self, kind: Kind) -> Option<String> {
        let (stranger, service) = (self.app.stranger(), &self.service);
        match kind {
            SignIn => {
                let token = field(stranger.sign_in("ana", PASSWORD).await, "access_token");
                // One that can only enrol a second factor is no JWT.
                token.filter(|token| token.contains('.'))
            }
            Refresh => field(stranger.post("/api/auth/refresh", self.session.clone()).await, "access_token"),
            CommandLine => self.by_device(&stranger, "doorward-cli").await,
            ApiKey => field(self.browser.post("/api/v1/keys", json!({ "name": "script" })).await, "api_key"),
            Code => {
                let answer = query(self.browser.get(&service.request(&[])).await.header("location")?);
                field(service.trade(answer["code"].as_str()?).await, "access_token")
            }
            Device => self.by_device(&service.backend, &service.id).await,
            GrantRefresh => field(service.refresh(&self.grant).await, "access_token"),
            ClientCredentials => field(service.token(&[("grant_type", "client_credentials")]).await, "access_token"),
            Pairing => field(stranger.enrol(&self.phrase, &uuid::Uuid::new_v4().to_string()).await, "accessToken"),
            MachineRefresh => field(self.machine.refresh().await, "accessToken"),
        }
    }

    async fn by_device(&self, device: &Visitor, client_id: &str) -> Option<String> {
        field(device.approved_by(&self.browser, client_id).await, "access_token")
    }

    /// Makes a change while each of `kinds`, which it forbids, is being issued over and over.
    async fn race(&self, kinds: &[Kind], change: impl Future<Output = Reply>) {
        let (tokens, rounds) = (RefCell::new(Vec::new()), vec![Cell::new(0); kinds.len()]);
        let issuing = join_all(kinds.iter().zip(&rounds).map(async |(kind, rounds)| {
            while let Some(token) = self.issue(*kind).await {
                tokens.borrow_mut().push((*kind, token));
                rounds.set(rounds.get() + 1);
                tokio::task::yield_now().await;
            }
        }));
        let fewest_rounds = || rounds.iter().map(Cell::get).min().unwrap();
        let changing = async {
            until("a token of each kind", async || fewest_rounds() > 0).await;
            let before = fewest_rounds();
            self.held_at_commit(change, || fewest_rounds() > before + 3).await
        };
        let reply = soon("the race", join(issuing, changing)).await.1;
        assert!(reply.status < 300, "{reply:?}");

        let feed = self.app.revocations(&self.owner).await;
        for (kind, token) in tokens.into_inner() {
            assert!(matches!(kind, ApiKey) || feed.refuses(&token), "a token by {kind:?} is not on the feed");
            assert!(matches!(self.app.bearing(&token).me().await.status, 401 | 403), "a token by {kind:?} works");
        }
    }

    /// On PostgreSQL, keeps a change from committing, after it has chosen what to revoke, until others wait
    /// behind it or `have_passed` it.
    async fn held_at_commit(&self, change: impl Future<Output = Reply>, have_passed: impl Fn() -> bool) -> Reply {
        let database = &self.app.database;
        if !database.is_postgres() {
            return change.await;
        }
        let mut gate = database.connect().await;
        gate.execute("BEGIN; SELECT 1 FROM instance FOR UPDATE").await.unwrap();
        let opening = async {
            until("the change", async || database.count(WAITING).await > 0).await;
            until("the others", async || have_passed() || database.count(WAITING).await > 1).await;
            gate.execute("COMMIT").await.unwrap();
        };
        join(change, opening).await.0
    }
}

#[tokio::test]
async fn no_token_escapes_a_change_to_its_organization() {
    let of_org = [OF_GRANTS, OF_MACHINES, &[ClientCredentials]].concat();
    let acme = Acme::new().await;
    let all = [OF_USERS, OF_MACHINES, &[ClientCredentials]].concat();
    acme.race(&all, acme.owner.patch(ACME, json!({ "status": "suspended" }))).await;
    let acme = Acme::new().await;
    acme.race(OF_USERS, acme.owner.patch(ACME, json!({ "require_mfa": true }))).await;
    let acme = Acme::new().await;
    acme.race(&of_org, acme.owner.delete(ACME)).await;
}

#[tokio::test]
async fn no_token_escapes_a_change_to_its_service() {
    let acme = Acme::new().await;
    acme.race(OF_GRANTS, acme.owner.patch(APP, json!({ "roles": ["admin"] }))).await;
    acme.race(&[ClientCredentials], acme.owner.patch(APP, json!({ "grant_types": ["authorization_code"] }))).await;
    let acme = Acme::new().await;
    acme.race(&[ClientCredentials], acme.owner.post(&format!("{APP}/secret"), json!({}))).await;
    let acme = Acme::new().await;
    acme.race(&[OF_GRANTS, &[ClientCredentials]].concat(), acme.owner.delete(APP)).await;
}

#[tokio::test]
async fn no_token_escapes_a_change_to_its_user() {
    let disabled = || json!({ "disabled": true });
    let acme = Acme::new().await;
    acme.race(OF_USERS, acme.owner.patch(&format!("/api/v1/users/{}", acme.ana_id), disabled())).await;
    let acme = Acme::new().await;
    acme.race(OF_USERS, acme.owner.json("PUT", &format!("{ACME}/members/{}", acme.ana_id), disabled())).await;
    let acme = Acme::new().await;
    acme.race(OF_GRANTS, acme.owner.delete(&format!("{ACME}/members/{}", acme.ana_id))).await;
    let acme = Acme::new().await;
    acme.race(OF_USERS, acme.owner.delete(&format!("/api/v1/users/{}", acme.ana_id))).await;
}

#[tokio::test]
async fn no_token_escapes_a_change_to_its_site() {
    let acme = Acme::new().await;
    acme.race(OF_MACHINES, acme.owner.patch("/api/v1/sites/plant", json!({ "require_key_binding": true }))).await;
    let acme = Acme::new().await;
    acme.race(OF_MACHINES, acme.owner.delete("/api/v1/sites/plant")).await;
}

#[tokio::test]
async fn a_pruned_service_stays_deleted_and_pruning_takes_turns_with_other_changes() {
    use engine::manifest::{ApplyOptions, Declaration, Kind};
    let Acme { app, owner, ana_id, .. } = Acme::new().await;
    for round in 0..10 {
        let (slug, site) = (format!("app-{round}"), format!("site-{round}"));
        owner.post("/api/v1/sites", json!({ "name": site, "org": "acme" })).await.status(201);
        owner.json("PUT", &format!("{ACME}/members/{ana_id}"), json!({ "sites": [site] })).await.ok();
        let service = Service::add(&app, &owner, "acme", json!({ "slug": slug, "sites": [site] })).await;
        let fields = json!({ "slug": "acme" }).as_object().unwrap().clone();
        let file = vec![Declaration { kind: Kind::Organization, line: 1, fields }];
        let site_path = format!("/api/v1/sites/{site}");
        let (renames, pruned, deleted) = tokio::join!(
            join_all((0..6).map(|count| owner.patch(&service.path, json!({ "name": format!("Name {count}") })))),
            manifest::apply(&app.engine, &Operator, file, ApplyOptions { is_dry_run: false, prunes: true }),
            owner.delete(&site_path),
        );
        assert!(pruned.is_ok(), "{:?}", pruned.err());
        for reply in renames.iter().chain([&deleted]) {
            assert!(reply.status < 300 || reply.status == 404, "{reply:?}");
        }
        owner.get(&service.path).await.refused(404, "no_such_service");
        service.token(&[("grant_type", "client_credentials")]).await.oauth(401, "invalid_client", "unknown_client");
    }
}

#[tokio::test]
async fn a_machines_token_from_while_a_change_was_slow_to_commit_is_narrowed() {
    let Acme { app, owner, machine, .. } = Acme::new().await;
    // Only on PostgreSQL can a transaction be stopped between dating its entries and committing them.
    let mut gate = app.database.connect().await;
    let is_postgres = app.database.is_postgres();
    gate.execute(if is_postgres { "BEGIN; LOCK revocations IN EXCLUSIVE MODE" } else { "BEGIN IMMEDIATE" })
        .await
        .unwrap();
    let meanwhile = async {
        if is_postgres {
            until("the change", async || app.database.count(WAITING).await > 0).await;
            app.pass(seconds(30));
        }
        let tokens = machine.refresh().await.ok();
        gate.execute("COMMIT").await.unwrap();
        tokens
    };
    let (suspended, tokens) = join(owner.patch(ACME, json!({ "status": "suspended" })), meanwhile).await;
    suspended.ok();
    assert!(app.revocations(&owner).await.refuses(tokens.text("accessToken")));
}
