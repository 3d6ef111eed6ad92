//! An engine on a SQLite file of its own, for this crate's tests.

use std::sync::Arc;

use base::{
    Refusal, Result,
    clock::{ManualClock, Timestamp},
    mail::Transport,
    request::RequestInfo,
};
use doorward_engine::{Engine, instance};
use identity::{
    access::Session,
    sessions::{self, Admission},
    settings::Settings,
    sign_in::{self, PasswordSignIn},
    users::{self, NewUser},
};
use rules::roles::Role;
use store::{DatabaseUrl, Operator, orgs::DEFAULT_ORG};

pub const PUBLIC_URL: &str = "https://id.example.com";
const PASSWORD: &str = "a long and dull password";

pub struct Instance {
    pub engine: Arc<Engine>,
    pub clock: Arc<ManualClock>,
    folder: Arc<tempfile::TempDir>,
}

impl Instance {
    pub async fn new() -> Self {
        let clock = ManualClock::starting_at(Timestamp::from_millis(1_800_000_000_000));
        Self::open(Arc::new(clock), Arc::new(tempfile::tempdir().unwrap())).await
    }

    /// Another process on the same database.
    pub async fn replica(&self) -> Self {
        Self::open(Arc::clone(&self.clock), Arc::clone(&self.folder)).await
    }

    async fn open(clock: Arc<ManualClock>, folder: Arc<tempfile::TempDir>) -> Self {
        let url = DatabaseUrl::sqlite_file(&folder.path().join("doorward.db")).unwrap();
        let settings = Settings::new(PUBLIC_URL.parse().unwrap(), Transport::Outbox(folder.path().to_owned()));
        let engine = instance::open(&url, "07".repeat(32).parse().unwrap(), settings, clock.clone()).await.unwrap();
        Self { engine, clock, folder }
    }

    /// Adds `<role>@example.com` and signs them in.
    pub async fn sign_in(&self, role: Role) -> Admission {
        let email = &format!("{}@example.com", role.as_str());
        let new = NewUser { email, username: None, password: Some(PASSWORD), role, sites: &[] };
        users::add(&self.engine, &Operator, DEFAULT_ORG, new).await.unwrap();
        let request = PasswordSignIn { name: email, password: PASSWORD, code: None, org: None, is_one_step: true };
        sign_in::with_password(&self.engine, &RequestInfo::default(), request).await.unwrap()
    }

    pub async fn session(&self, admission: &Admission) -> Session {
        sessions::find(&self.engine, &RequestInfo::default(), &admission.session_id).await.unwrap()
    }
}

/// Why it was refused, or `None` if it was not.
pub fn refusal<T>(outcome: Result<T>) -> Option<Refusal> {
    outcome.err().map(|error| error.refusal().unwrap_or_else(|| panic!("{error}")).clone())
}
