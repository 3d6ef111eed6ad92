use std::sync::Arc;

use base::clock::SystemClock;
use sqlx::{AnyConnection, AssertSqlSafe, Connection, Executor};
use store::Store;
use tempfile::TempDir;
use tokio::sync::OnceCell;

pub struct TestDatabase {
    pub url: String,
    pub folder: TempDir,
}

impl TestDatabase {
    pub async fn create() -> Self {
        Self::on(postgres(), "template1").await
    }

    /// On PostgreSQL, a copy of one that has been migrated, since migrating takes longer than most tests.
    pub async fn for_app() -> Self {
        static TEMPLATE: OnceCell<String> = OnceCell::const_new();
        let migrate = async || {
            let url = Self::create().await.url;
            let store = Store::open(&url.parse().unwrap(), Arc::new(SystemClock), Box::new(|_| {})).await.unwrap();
            store.close().await;
            url::Url::parse(&url).unwrap().path().trim_start_matches('/').to_owned()
        };
        match postgres() {
            Some(server) => Self::on(Some(server), TEMPLATE.get_or_init(migrate).await).await,
            None => Self::sqlite().await,
        }
    }

    /// Whatever the suite is running on.
    pub async fn sqlite() -> Self {
        Self::on(None, "").await
    }

    async fn on(postgres: Option<String>, template: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let url = match postgres {
            Some(server) => {
                let name = format!("test_{}", uuid::Uuid::new_v4().simple());
                let create = format!("CREATE DATABASE {name} TEMPLATE {template}");
                connect(&server).await.execute(AssertSqlSafe(create)).await.unwrap();
                let mut url = url::Url::parse(&server).unwrap();
                url.set_path(&name);
                url.into()
            }
            None => format!("sqlite:{}?mode=rwc", folder.path().join("test.db").display()),
        };
        Self { url, folder }
    }

    /// The defaults, with mail going to [`Self::outbox`].
    pub fn settings(&self) -> identity::settings::Settings {
        let mail = base::mail::Transport::Outbox(self.outbox());
        identity::settings::Settings::new(super::PUBLIC_URL.parse().unwrap(), mail)
    }

    pub fn outbox(&self) -> std::path::PathBuf {
        self.folder.path().join("outbox")
    }

    pub fn is_postgres(&self) -> bool {
        self.url.starts_with("postgres")
    }

    pub async fn connect(&self) -> AnyConnection {
        connect(&self.url).await
    }

    pub async fn execute(&self, sql: &str) {
        self.connect().await.execute(AssertSqlSafe(sql)).await.unwrap();
    }

    /// The first column of each row, which must be text.
    pub async fn texts(&self, sql: &str) -> Vec<String> {
        sqlx::query_scalar(AssertSqlSafe(sql)).fetch_all(&mut self.connect().await).await.unwrap()
    }

    pub async fn count(&self, table: &str) -> i64 {
        let query = sqlx::query_scalar(AssertSqlSafe(format!("SELECT COUNT(*) FROM {table}")));
        query.fetch_one(&mut self.connect().await).await.unwrap()
    }

    pub async fn tables(&self) -> Vec<String> {
        let tables = match self.is_postgres() {
            true => "SELECT CAST(tablename AS TEXT) FROM pg_tables WHERE schemaname = 'public'",
            false => "SELECT name FROM sqlite_master WHERE type = 'table'",
        };
        self.texts(tables).await.into_iter().filter(|table| !table.starts_with('_')).collect()
    }

    /// Every text in every table, as someone who has a copy of the database would see it.
    pub async fn dump(&self) -> String {
        use sqlx::Row;
        let mut texts = Vec::new();
        for table in self.tables().await {
            for row in self.connect().await.fetch_all(AssertSqlSafe(format!("SELECT * FROM {table}"))).await.unwrap() {
                texts.extend((0..row.len()).filter_map(|column| row.try_get::<String, _>(column).ok()));
            }
        }
        texts.join("\n")
    }

    /// Makes every write wait, for as long as the connection lives.
    pub async fn lock(&self) -> AnyConnection {
        let mut connection = self.connect().await;
        let lock = if self.is_postgres() { "BEGIN; LOCK audit_log IN EXCLUSIVE MODE" } else { "BEGIN IMMEDIATE" };
        connection.execute(lock).await.unwrap();
        connection
    }
}

fn postgres() -> Option<String> {
    std::env::var("DOORWARD_TEST_POSTGRES").ok()
}

async fn connect(url: &str) -> AnyConnection {
    sqlx::any::install_default_drivers();
    AnyConnection::connect(url).await.unwrap()
}
