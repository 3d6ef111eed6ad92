use std::{
    net::Ipv4Addr,
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering},
    },
    time::Duration,
};

use axum::Router;
use base::clock::{Clock, ManualClock, Timestamp};
use doorward::http::{HttpSettings, router};
use engine::{Engine, instance, sockets};
use identity::{
    settings::Settings,
    tokens,
    users::{self, NewUser},
};
use store::{Operator, orgs::DEFAULT_ORG};

use super::{Json, Role, TestDatabase, Visitor, json};

pub const PUBLIC_URL: &str = "http://localhost:3000";
pub const PASSWORD: &str = "a long and dull password";
const KEY: &str = "000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f";
/// The start of a TOTP step.
const START: Timestamp = Timestamp::from_millis(1_800_000_000_000);

type Configure = dyn Fn(&mut Settings, &mut HttpSettings) + Send + Sync;

/// A whole server without its socket, on a clock that moves only when told to.
pub struct TestApp {
    pub engine: Arc<Engine>,
    pub database: Arc<TestDatabase>,
    pub clock: Arc<ManualClock>,
    router: Router,
    timeouts: doorward::http::Timeouts,
    configure: Arc<Configure>,
}

impl TestApp {
    pub async fn start() -> Self {
        Self::with(|_, _| {}).await
    }

    pub async fn with(configure: impl Fn(&mut Settings, &mut HttpSettings) + Send + Sync + 'static) -> Self {
        let (database, clock) = (TestDatabase::for_app().await, ManualClock::starting_at(START));
        Self::open(Arc::new(database), Arc::new(clock), Arc::new(configure)).await
    }

    pub async fn open_to_all() -> Self {
        Self::with(|settings, _| settings.is_registration_open = true).await
    }

    /// Another process on the same database.
    pub async fn replica(&self) -> Self {
        Self::open(Arc::clone(&self.database), Arc::clone(&self.clock), Arc::clone(&self.configure)).await
    }

    /// Another process on the same database, with other settings.
    pub async fn reconfigured(
        &self,
        configure: impl Fn(&mut Settings, &mut HttpSettings) + Send + Sync + 'static,
    ) -> Self {
        Self::open(Arc::clone(&self.database), Arc::clone(&self.clock), Arc::new(configure)).await
    }

    /// From now on, each request goes to the other of two processes than the one before. Gives the second.
    pub async fn add_replica_in_turn(&mut self) -> Self {
        let replica = self.replica().await;
        let (routers, turn) = ([self.router.clone(), replica.router.clone()], Arc::new(AtomicU32::new(0)));
        self.router = Router::new().fallback_service(tower::service_fn(move |request: axum::extract::Request| {
            tower::ServiceExt::oneshot(routers[turn.fetch_add(1, Ordering::SeqCst) as usize % 2].clone(), request)
        }));
        replica
    }

    /// A server with the same key and clock, on another database.
    pub async fn moved_to(&self, database: TestDatabase) -> Self {
        Self::open(Arc::new(database), Arc::clone(&self.clock), Arc::clone(&self.configure)).await
    }

    /// Another process on the same database, whose clock stands at the system's time, as a real client's does.
    pub async fn at_present(&self) -> Self {
        let clock = ManualClock::starting_at(base::clock::Clock::now(&base::clock::SystemClock));
        Self::open(Arc::clone(&self.database), Arc::new(clock), Arc::clone(&self.configure)).await
    }

    /// Another process on the same database, whose clock is fast.
    pub async fn ahead_by(&self, time: Duration) -> Self {
        let clock = ManualClock::starting_at(self.clock.now() + time);
        Self::open(Arc::clone(&self.database), Arc::new(clock), Arc::clone(&self.configure)).await
    }

    pub async fn restart(self) -> Self {
        instance::close(&self.engine).await;
        self.replica().await
    }

    async fn open(database: Arc<TestDatabase>, clock: Arc<ManualClock>, configure: Arc<Configure>) -> Self {
        let (mut settings, mut http) = (database.settings(), HttpSettings::default());
        configure(&mut settings, &mut http);
        let url = database.url.parse().unwrap();
        let engine = instance::open(&url, KEY.parse().unwrap(), settings, clock.clone()).await.unwrap();
        Self { timeouts: http.timeouts, router: router(Arc::clone(&engine), http), engine, database, clock, configure }
    }

    /// Also serves on a loopback port, with a send buffer that a client which stops reading soon fills.
    pub fn listen(&self) -> String {
        let socket = tokio::net::TcpSocket::new_v4().unwrap();
        socket.set_send_buffer_size(32 * 1024).unwrap();
        socket.bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
        let address = socket.local_addr().unwrap().to_string();
        let (listener, router) = (socket.listen(128).unwrap(), self.router.clone());
        tokio::spawn(doorward::http::listener::serve(listener, None, router, self.timeouts, std::future::pending()));
        address
    }

    /// Serves on one loopback port for as long as `work` takes.
    pub async fn serving_on<T>(&self, port: u16, work: impl Future<Output = T>) -> T {
        let listener = tokio::net::TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await.unwrap();
        let (router, never) = (self.router.clone(), std::future::pending());
        tokio::select! {
            () = doorward::http::listener::serve(listener, None, router, self.timeouts, never) => unreachable!(),
            outcome = work => outcome,
        }
    }

    /// What a running server does all the time, once.
    pub async fn keep_up(&self) {
        self.engine.follower.follow(&self.engine.store).await.unwrap();
        tokens::follow_signing_keys(&self.engine).await.unwrap();
        sockets::receive_relayed(&self.engine).await.unwrap();
        sockets::save_presence(&self.engine).await.unwrap();
        self.engine.follower.end_lapsed(self.engine.now());
    }

    pub fn pass(&self, time: Duration) {
        self.clock.advance(time);
    }

    /// Someone with no credential, at an address of their own.
    pub fn stranger(&self) -> Visitor {
        static NEXT: AtomicU32 = AtomicU32::new(Ipv4Addr::new(198, 18, 0, 1).to_bits());
        Visitor::new(self.router.clone(), Ipv4Addr::from_bits(NEXT.fetch_add(1, Ordering::Relaxed)).into())
    }

    /// The same visitor, with their cookies and token, talking to this process.
    pub fn adopt(&self, visitor: &Visitor) -> Visitor {
        visitor.at(self.router.clone())
    }

    /// Adds `<name>@example.com` with [`PASSWORD`], and gives their id.
    pub async fn add_user(&self, name: &str, role: Role, sites: &[&str]) -> String {
        let (email, sites): (_, Vec<_>) = (format!("{name}@example.com"), sites.iter().map(|&id| id.into()).collect());
        let new = NewUser { email: &email, username: Some(name), role, sites: &sites, password: Some(PASSWORD) };
        users::add(&self.engine, &Operator, DEFAULT_ORG, new).await.unwrap().id.into()
    }

    /// A new user, signed in with an access token.
    pub async fn user(&self, name: &str, role: Role) -> Visitor {
        self.add_user(name, role, &[]).await;
        self.program(name).await
    }

    /// An owner, signed in with an access token, on an instance with the sites `lab` and `office`.
    pub async fn owner_with_sites(&self) -> Visitor {
        let owner = self.user("owner", Role::Owner).await;
        for id in ["lab", "office"] {
            owner.post("/api/v1/sites", json!({ "id": id, "name": id })).await.status(201);
        }
        owner
    }

    /// A new session that an access token carries.
    pub async fn program(&self, name: &str) -> Visitor {
        self.bearing(self.stranger().sign_in(name, PASSWORD).await.ok().text("access_token"))
    }

    /// A new session that a cookie carries.
    pub async fn browser(&self, name: &str) -> Visitor {
        let browser = self.stranger();
        browser.submit("/login", "sign-in", &[("username", name), ("password", PASSWORD)]).await.status(303);
        browser
    }

    pub fn bearing(&self, token: &str) -> Visitor {
        self.stranger().header("authorization", &format!("Bearer {token}"))
    }

    /// What an authenticator app shows, `steps` of 30 seconds from now.
    pub fn totp(&self, secret: &str, steps: i64) -> String {
        let app = totp_rs::Builder::new().with_secret(totp_rs::Secret::try_from_base32(secret).unwrap());
        app.build_noncompliant().generate((self.clock.now().seconds() + 30 * steps).unsigned_abs()).to_string()
    }

    /// Turns TOTP on, and moves to a time whose code is unused. Gives the secret and the backup codes.
    pub async fn enable_totp(&self, user: &Visitor) -> (String, Vec<String>) {
        let secret = user.post("/api/mfa/setup", json!({})).await.ok().text("secret").to_owned();
        let enabled = user.post("/api/mfa/verify-setup", json!({ "code": self.totp(&secret, 0) })).await.ok();
        self.pass(Duration::from_secs(60));
        (secret, enabled.texts("backup_codes"))
    }

    /// Adds the organization `acme` with the site `plant`, and gives its admin, `boss`, signed in.
    pub async fn acme_admin(&self, owner: &Visitor) -> Visitor {
        owner.post("/api/v1/orgs", json!({ "slug": "acme", "name": "Acme" })).await.status(201);
        owner.post("/api/v1/sites", json!({ "id": "plant", "name": "Plant", "org": "acme" })).await.status(201);
        owner.add_member("acme", "boss", json!({ "role": "admin" })).await;
        self.program("boss").await
    }

    /// Gives the owner, the service `app` of the default organization, and the browser of `ana`, who has the site `lab`.
    pub async fn with_service(&self, fields: serde_json::Value) -> (Visitor, super::Service, Visitor) {
        let owner = self.owner_with_sites().await;
        self.add_user("ana", Role::Member, &["lab"]).await;
        let service = super::Service::add(self, &owner, "default", fields).await;
        (owner, service, self.browser("ana").await)
    }

    /// The audit log, oldest first, as `action` or `action: cause`.
    pub async fn audit_trail(&self) -> Vec<String> {
        self.database.texts("SELECT action || COALESCE(': ' || cause, '') FROM audit_log ORDER BY id").await
    }
}
