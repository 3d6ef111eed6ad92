use std::{collections::BTreeSet, pin::pin, sync::Arc};

use base::clock::SystemClock;
use engine::{Engine, background, instance, warnings};
use futures_util::{FutureExt, future::join_all};
use identity::recovery;
use store::{OpenError, Operator};

use crate::support::*;

async fn open(database: &TestDatabase, key_digit: &str) -> Result<Arc<Engine>, OpenError> {
    let (key, settings) = (key_digit.repeat(64).parse().unwrap(), database.settings());
    instance::open(&database.url.parse().unwrap(), key, settings, Arc::new(SystemClock)).await
}

#[tokio::test]
async fn processes_that_start_together_agree_on_one_schema_and_one_signing_key() {
    let database = TestDatabase::create().await;
    let engines = join_all((0..3).map(|_| open(&database, "a"))).await;
    let mut keys: Vec<_> = engines.into_iter().map(|engine| identity::tokens::jwks(&engine.unwrap())).collect();
    keys.dedup();
    assert_eq!((keys.len(), database.count("signing_keys").await), (1, 1));
}

#[tokio::test]
async fn another_key_or_a_newer_database_is_refused() {
    let database = TestDatabase::create().await;
    instance::close(&open(&database, "a").await.unwrap()).await;
    assert!(matches!(open(&database, "b").await, Err(OpenError::WrongKey)));

    let from_the_future = "INSERT INTO _sqlx_migrations (version, description, success, checksum, execution_time)
        SELECT 9999, 'future', success, checksum, 0 FROM _sqlx_migrations WHERE version = 1";
    database.execute(from_the_future).await;
    assert!(matches!(open(&database, "a").await, Err(OpenError::NewerDatabase(9999))));
}

#[tokio::test]
async fn a_copy_of_the_database_holds_no_secret() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    let tokens = app.stranger().sign_in("owner", PASSWORD).await.ok();
    let browser = app.browser("owner").await;
    let (machine, offer) = (app.pair(&owner, "lab", "kiosk").await, app.offer("till").await);
    let (totp_secret, mut secrets) = app.enable_totp(&owner).await;
    let link = recovery::issue_recovery_link(&app.engine, &Operator, "owner", false).await.unwrap();
    secrets.extend(["doorward_session", "device_token"].map(|name| browser.cookie(name).unwrap()));
    secrets.extend(
        [
            PASSWORD,
            &totp_secret,
            &secrets[0].replace('-', ""),
            tokens.text("refresh_token"),
            machine.tokens.text("refreshToken"),
            offer.phrase(),
            offer.body.text("deviceCode"),
            link.path.expose().split_once('=').unwrap().1,
        ]
        .map(str::to_owned),
    );

    let dump = app.database.dump().await;
    assert!(dump.contains("$argon2id$v=19$m=19456,t=2,p=1$"));
    for secret in secrets {
        assert!(!dump.contains(&secret), "{secret}");
    }
}

#[tokio::test]
async fn a_locked_database_answers_503_and_loses_nothing() {
    let app = TestApp::start().await;
    let machine = app.pair(&app.owner_with_sites().await, "lab", "kiosk").await;
    let browser = app.browser("owner").await;

    let lock = app.database.lock().await;
    browser.revoke("lab", json!({ "all": true })).await.status(503).code("UNAVAILABLE");
    machine.refresh().await.ok();
    drop(lock);

    browser.me().await.ok();
    assert_eq!(browser.revoke("lab", json!({ "all": true })).await.ok()["revokedCount"], 1);
}

#[tokio::test]
async fn a_database_that_is_down_never_looks_like_being_signed_out() {
    let app = TestApp::start().await;
    let program = app.owner_with_sites().await;
    let (machine, browser) = (app.pair(&program, "lab", "kiosk").await, app.browser("owner").await);
    program.get("/readyz").await.ok();
    instance::close(&app.engine).await;

    let sign_in = app.stranger().sign_in("owner", PASSWORD).await;
    for reply in
        [program.me().await, browser.me().await, machine.refresh().await, program.get("/readyz").await, sign_in]
    {
        reply.status(503).code("UNAVAILABLE");
    }
    for page in ["/", "/login"] {
        browser.get(page).await.status(503).says("Temporarily unavailable");
    }
    program.get("/readyz").await.says("the database does not answer");
    program.get("/healthz").await.ok();
    app.replica().await.adopt(&browser).me().await.ok();
}

/// A disconnect drops the request's future. This drops it at each of its waits in turn.
#[tokio::test]
async fn a_client_that_disconnects_in_a_transaction_leaves_the_connection_clean() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    let add_site = |id: String| owner.post("/api/v1/sites", json!({ "id": id, "name": "x" }));
    let mut cuts = 0;
    for waits in 0..40 {
        let finished = {
            let (mut request, mut left) = (pin!(add_site(format!("cut-{waits}"))), waits);
            std::future::poll_fn(|context| match request.poll_unpin(context) {
                std::task::Poll::Pending if left > 0 => {
                    left -= 1;
                    std::task::Poll::Pending
                }
                outcome => outcome.is_ready().into(),
            })
            .await
        };
        add_site(format!("next-{waits}")).await.status(201);
        assert_eq!(app.database.count(&format!("sites WHERE id = 'next-{waits}'")).await, 1);
        cuts += usize::from(!finished);
    }
    assert!(cuts > 0, "no request was cut off");
    assert_eq!(app.database.count("sites").await, app.database.count("audit_log WHERE action = 'add_site'").await);
}

#[tokio::test]
async fn the_sweep_removes_what_has_expired_and_nothing_else() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    let machine = app.pair(&owner, "lab", "kiosk").await;
    app.stranger().sign_in("owner", "not the password").await.status(401);
    app.browser("owner").await.post("/api/auth/logout", json!({})).await.status(204);
    let tables = ["sessions", "refresh_tokens", "pairings", "attempts", "revocations", "trusted_devices"];
    let has_rows = async || join_all(tables.map(async |table| app.database.count(table).await > 0)).await;

    background::sweep(&app.engine).await.unwrap();
    assert_eq!(has_rows().await, [true; 6]);
    app.pass(days(90));
    background::sweep(&app.engine).await.unwrap();
    assert_eq!(has_rows().await, [false; 6]);
    machine.refresh().await.ok();
}

/// Each rule of the sweep: a table's column of time, how long after it a row is kept, and the rest of such a row.
/// `#` differs between rows. Those of `attempts` and `drafts` share the column that the sweep picks them by.
const SWEPT: [(&str, Duration, &str); 22] = [
    (
        "sessions.expires_at",
        Duration::ZERO,
        "id='#' stage='' created_at authenticated_at last_used_at tokens_expire_at",
    ),
    ("sessions.last_used_at", days(90), "id='#' stage='' created_at authenticated_at tokens_expire_at expires_at"),
    ("users.verify_by", Duration::ZERO, "id='#' email='#' is_owner=0 created_at"),
    ("mail_queue.expires_at", Duration::ZERO, "id='#' sealed_mail='' attempts due_at"),
    ("audit_log.at", days(365), "id='#' action=''"),
    ("refresh_tokens.spent_at", days(30), "token_hash='#' session_id=@sessions"),
    ("drafts.expires_at", Duration::ZERO, "session_id=@sessions purpose='#' sealed_draft=''"),
    ("links.expires_at", Duration::ZERO, "token_hash='#' user_id=@users purpose='' detail=''"),
    ("link_trails.expires_at", Duration::ZERO, "token_hash='#' user_id=@users"),
    ("trusted_devices.expires_at", Duration::ZERO, "id='#' user_id=@users token_hash='#' created_at last_used_at"),
    ("relayed_messages.expires_at", Duration::ZERO, "node_id='' id='#' sealed_message=''"),
    (
        "grants.expires_at",
        hours(1),
        "id='#' session_id=@sessions user_id='' client_id=@services scope='' authenticated_at tokens_expire_at",
    ),
    ("grant_refresh_tokens.spent_at", days(30), "token_hash='#' grant_id=@grants"),
    (
        "logout_queue.expires_at",
        Duration::ZERO,
        "grant_id='#' client_id='' user_id='' uri='' may_be_private attempts due_at",
    ),
    ("signing_keys.published_until", Duration::ZERO, "id='#' sealed_key='' created_at"),
    ("attempts.expires_at", Duration::ZERO, "bucket='' at"),
    ("spent_challenges.expires_at", hours(1), "challenge_hash='#'"),
    ("revocations.tokens_expire_at", hours(1), "seq=# sid='' at"),
    ("nodes.seen_at", hours(1), "id='#'"),
    (
        "pairings.expires_at",
        hours(1),
        "id='#' phrase_hash='#' device_code_hash='#' machine_id='' state='pending' created_at",
    ),
    (
        "enrolments.expires_at",
        hours(1),
        "id='#' kind='code' secret_hash='#' site_id=@sites uses uses_left created_by=@users created_at",
    ),
    (
        "device_codes.expires_at",
        hours(1),
        "device_code_hash='#' user_code_hash='#' client_id='' scope='' state='pending' created_at",
    ),
];

/// Expiries that take no row with them.
const NOT_SWEPT: [&str; 7] = [
    // Their holders are told that they expired, and their owners still find them listed.
    "agents.expires_at",
    "api_keys.expires_at",
    // These end only a part of what the row is for.
    "sessions.cookie_expires_at",
    "sessions.tokens_expire_at",
    "grants.tokens_expire_at",
    "link_trails.repeat_until",
    "instance.doubted_until",
];

async fn counts(database: &TestDatabase) -> BTreeSet<String> {
    let count = |table: &String| format!("SELECT '{table} ' || COUNT(*) FROM {table}");
    let all = database.tables().await.iter().map(count).collect::<Vec<_>>().join(" UNION ALL ");
    database.texts(&all).await.into_iter().collect()
}

#[tokio::test]
async fn each_rule_of_the_sweep_takes_a_row_that_is_due_and_leaves_one_that_is_an_instant_short() {
    let app = TestApp::start().await;
    let ((owner, service, ana), database) = (app.with_service(json!({})).await, &app.database);
    service.tokens(&ana).await;
    owner.add_key(json!({})).await;
    app.pair(&owner, "lab", "kiosk").await;
    let now: i64 = database.texts("SELECT CAST(proven_time AS TEXT) FROM instance").await[0].parse().unwrap();
    for (table, column) in NOT_SWEPT.map(|name| name.split_once('.').unwrap()) {
        database.execute(&format!("UPDATE {table} SET {column} = 1")).await;
    }

    let mut serial = 1000;
    for (name, kept_for, rest) in SWEPT {
        let ((table, column), due) =
            (name.split_once('.').unwrap(), now - i64::try_from(kept_for.as_millis()).unwrap());
        let mut add_row = async |time: i64| {
            serial += 1;
            // A column without a value is a time that is far from due, and `@table` is a row of that table.
            let cells = rest.split(' ').map(|cell| cell.split_once('=').unwrap_or((cell, "9000000000000")));
            let value = |text: &str| match text.strip_prefix('@') {
                Some("services") => "(SELECT MAX(client_id) FROM services)".to_owned(),
                Some(parent) => format!("(SELECT MAX(id) FROM {parent})"),
                None => text.replace('#', &serial.to_string()),
            };
            let (columns, values): (Vec<_>, Vec<_>) = cells.map(|(column, text)| (column, value(text))).unzip();
            let (columns, values) = (columns.join(", "), values.join(", "));
            database.execute(&format!("INSERT INTO {table} ({column}, {columns}) VALUES ({time}, {values})")).await;
        };
        add_row(due + 1).await;
        let without_the_due_row = counts(database).await;
        add_row(due).await;

        background::sweep(&app.engine).await.unwrap();
        assert_eq!(database.count(&format!("{table} WHERE {column} = {due}")).await, 0, "{name}");
        assert_eq!(counts(database).await, without_the_due_row, "{name}");
    }
}

#[tokio::test]
async fn every_expiry_in_the_schema_is_swept_or_known_not_to_be() {
    let database = &TestApp::start().await.database;
    let numbers = match database.is_postgres() {
        true => {
            "SELECT table_name || '.' || column_name FROM information_schema.columns
                 WHERE table_schema = 'public' AND data_type = 'bigint'"
        }
        false => {
            "SELECT t.name || '.' || c.name FROM sqlite_master t, pragma_table_info(t.name) c WHERE c.type = 'BIGINT'"
        }
    };
    let (mut columns, known) =
        (database.texts(numbers).await, [&SWEPT.map(|(name, ..)| name)[..], &NOT_SWEPT].concat());
    assert!(known.iter().all(|name| columns.iter().any(|column| column == name)), "{columns:?}");
    let is_expiry = |column: &str| {
        column.contains("expir") || ["_until", "_by", ".spent_at", ".seen_at"].iter().any(|end| column.ends_with(end))
    };
    columns.retain(|column| is_expiry(column) && !known.contains(&column.as_str()));
    assert_eq!(columns, [""; 0]);
}

#[tokio::test]
async fn one_sweep_takes_more_rows_than_fit_in_one_of_its_transactions() {
    let app = TestApp::start().await;
    let flood = "WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 4500)
                 INSERT INTO spent_challenges (challenge_hash, expires_at) SELECT 'old-' || n, n FROM numbers";
    app.database.execute(flood).await;
    background::sweep(&app.engine).await.unwrap();
    assert_eq!(app.database.count("spent_challenges").await, 0);
}

/// An instance that was stopped, and is started again `later` by its clock.
async fn started_again(later: Duration) -> TestApp {
    let app = TestApp::with(|settings, _| settings.audit_retention = hours(36)).await;
    app.owner_with_sites().await;
    background::sweep(&app.engine).await.unwrap();
    app.pass(later);
    app.restart().await
}

async fn keeps_audit_log_after(app: &TestApp, serving: Duration) -> bool {
    app.pass(serving);
    background::sweep(&app.engine).await.unwrap();
    app.database.count("audit_log").await > 0
}

async fn doubts_clock(app: &TestApp) -> bool {
    warnings::all(&app.engine).await.unwrap().concat().contains("If the clock is wrong")
}

#[tokio::test]
async fn a_start_far_past_the_last_recorded_time_sweeps_only_after_a_day_of_serving() {
    assert!(!doubts_clock(&started_again(hours(1) - INSTANT).await).await);
    for later in [days(2), days(400)] {
        let app = started_again(later).await;
        assert!(keeps_audit_log_after(&app, hours(12)).await && doubts_clock(&app).await);

        // A restart neither proves the time nor forgets the hours so far, and a replica does not double them.
        let (app, replica) = (app.replica().await, app.replica().await);
        assert!(keeps_audit_log_after(&app, hours(12) - INSTANT).await);
        assert!(keeps_audit_log_after(&replica, Duration::ZERO).await && doubts_clock(&replica).await);
        assert_eq!(app.database.count("sessions").await, 1);

        assert!(!keeps_audit_log_after(&app, INSTANT).await);
        assert!(!doubts_clock(&app).await && !doubts_clock(&replica).await);
    }
}

#[tokio::test]
async fn neither_a_fast_clock_nor_an_empty_server_makes_anyone_erase_what_is_good() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    owner.patch("/api/v1/sites/lab", json!({ "token_lifetime": 7_776_000 })).await.ok();
    let (machine, browser) = (app.pair(&owner, "lab", "kiosk").await, app.browser("owner").await);
    for wrong in [app.ahead_by(days(400)).await, app.moved_to(TestDatabase::create().await).await] {
        wrong.machine("kiosk", machine.tokens.clone()).refresh().await.status(503).code("UNAVAILABLE");
        wrong.adopt(&browser).get("/admin").await.status(303);
        browser.me().await.ok();
    }
    app.pass(days(90));
    machine.refresh().await.refused(401, "agent_expired");
    browser.get("/admin").await.status(303);
    assert_eq!(browser.cookie("doorward_session"), None);
}

#[tokio::test]
async fn hours_served_by_one_time_prove_no_later_jump() {
    let app = started_again(hours(2)).await;
    assert!(keeps_audit_log_after(&app, hours(23)).await);
    app.pass(days(400));
    let app = app.restart().await;
    assert!(keeps_audit_log_after(&app, hours(1)).await && doubts_clock(&app).await);
    assert!(keeps_audit_log_after(&app, hours(23)).await);
    assert!(!keeps_audit_log_after(&app, hours(1)).await);
}

#[tokio::test]
async fn a_released_database_takes_its_last_time_from_its_rows() {
    let (database, app) = (TestDatabase::sqlite().await, TestApp::start().await);
    let mut released = flate2::read::GzDecoder::new(&include_bytes!("releases/schema-2/doorward.db.gz")[..]);
    std::io::copy(&mut released, &mut std::fs::File::create(database.folder.path().join("test.db")).unwrap()).unwrap();
    app.pass(days(400));
    let app = app.moved_to(database).await;
    assert!(keeps_audit_log_after(&app, minutes(1)).await && doubts_clock(&app).await);
}

#[tokio::test]
async fn a_database_that_is_deleted_or_cut_under_a_server_is_not_ready_but_a_vacuumed_one_is() {
    type Harm = fn(&std::path::Path);
    let cut: Harm = |path| {
        let file = std::fs::File::options().write(true).open(path).unwrap();
        file.set_len(file.metadata().unwrap().len() / 2 / 4096 * 4096).unwrap();
    };
    let delete: Harm = |path| std::fs::remove_file(path).unwrap();
    let replace: Harm = |path| {
        std::fs::copy(path, path.with_extension("copy")).unwrap();
        std::fs::rename(path.with_extension("copy"), path).unwrap();
    };
    for (harm, cause) in
        [(cut, "damaged or cut short"), (delete, "deleted or replaced"), (replace, "deleted or replaced")]
    {
        let app = TestApp::start().await.moved_to(TestDatabase::sqlite().await).await;
        let folder = app.database.folder.path();
        let changes = ["CREATE TABLE filler AS SELECT zeroblob(100000)", "DROP TABLE filler; VACUUM"];
        for change in changes {
            app.database.execute(&format!("{change}; PRAGMA wal_checkpoint(TRUNCATE)")).await;
            instance::watch_storage(&app.engine).await.unwrap();
            app.stranger().get("/readyz").await.ok();
        }

        harm(&folder.join("test.db"));
        for _ in 0..2 {
            let reply = app.stranger().get("/readyz").await;
            reply.status(503).code("UNAVAILABLE").says(cause).omits(folder.to_str().unwrap());
            instance::watch_storage(&app.engine).await.unwrap_err();
        }
    }
}

#[tokio::test]
async fn a_postgresql_that_has_no_room_for_writes_is_not_ready_until_it_has() {
    let app = TestApp::start().await;
    if !app.database.is_postgres() {
        return;
    }
    let refuse_writes = "CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
        CREATE TRIGGER no_room BEFORE UPDATE ON instance EXECUTE FUNCTION no_room()";
    app.database.execute(refuse_writes).await;
    instance::watch_storage(&app.engine).await.unwrap_err();
    app.stranger().get("/readyz").await.status(503).says("disk is full");
    app.database.execute("DROP TRIGGER no_room ON instance").await;
    instance::watch_storage(&app.engine).await.unwrap();
    app.stranger().get("/readyz").await.ok();
}
