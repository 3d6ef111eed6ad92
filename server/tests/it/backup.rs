//! On PostgreSQL, these also go to SQLite and back.

use std::sync::atomic::{AtomicBool, Ordering};

use engine::instance;
use store::backup::{self, BackupError};

use crate::support::*;

async fn backup_of(app: &TestApp) -> Vec<u8> {
    let mut file = Vec::new();
    backup::write(&app.database.url.parse().unwrap(), &mut file, app.engine.now()).await.unwrap();
    file
}

async fn restore(file: &[u8], into: &TestDatabase) -> Result<backup::Contents, BackupError> {
    backup::restore(&into.url.parse().unwrap(), None, file).await
}

#[tokio::test]
async fn a_backup_taken_under_load_keeps_every_credential_working_on_either_database() {
    let app = TestApp::start().await;
    let (owner, service, ana) = app.with_service(json!({})).await;
    let (passkey, (secret, _)) = (Authenticator::added_by(&ana).await, app.enable_totp(&ana).await);
    let (machine, revoked) = (app.pair(&owner, "lab", "kiosk").await, app.pair(&owner, "lab", "stolen").await);
    owner.revoke("lab", json!({ "machineId": "stolen" })).await.ok();
    let (tokens, phrase) = (service.tokens(&ana).await, owner.phrase("office", json!({ "uses": 100_000 })).await);

    let is_done = AtomicBool::new(false);
    let load = futures_util::future::join_all((0..4).map(async |_| {
        while !is_done.load(Ordering::SeqCst) {
            app.stranger().enrol(&phrase, "one of many").await.ok();
        }
    }));
    let copy = async {
        until("the load", async || app.database.count("agents").await > 20).await;
        let file = backup_of(&app).await;
        is_done.store(true, Ordering::SeqCst);
        file
    };
    let (_, mut file) = tokio::join!(load, copy);

    for database in [TestDatabase::create().await, TestDatabase::sqlite().await, TestDatabase::create().await] {
        restore(&file, &database).await.unwrap();
        let moved = app.moved_to(database).await;
        file = backup_of(&moved).await;
        // Each enrolment changes three tables at once.
        let counts = "SELECT CAST(uses - uses_left AS TEXT) FROM enrolments
                      UNION SELECT CAST(COUNT(*) AS TEXT) FROM agents WHERE site_id = 'office'
                      UNION SELECT CAST(COUNT(*) AS TEXT) FROM audit_log WHERE detail LIKE 'one of many on %'";
        assert_eq!(moved.database.texts(counts).await.len(), 1);

        for visitor in [&ana, &owner, &machine.agent] {
            moved.adopt(visitor).me().await.ok();
        }
        moved.adopt(&revoked.agent).me().await.refused(401, "agent_revoked");
        moved.machine("kiosk", machine.tokens.clone()).refresh().await.ok();
        passkey.sign_in(&moved.stranger()).await.ok();
        let sign_in = json!({ "username": "ana", "password": PASSWORD, "totp": moved.totp(&secret, 0) });
        assert!(moved.stranger().post("/api/auth/login", sign_in).await.ok()["mfa_required"].is_null());
        moved.bearing(tokens.text("access_token")).get("/oauth/userinfo").await.ok();
    }
}

#[tokio::test]
async fn a_backup_knows_every_table() {
    let mut tables = TestApp::start().await.database.tables().await;
    let mut known: Vec<&str> = backup::TABLES.split_whitespace().collect();
    tables.sort();
    known.sort_unstable();
    assert_eq!(tables, known);
}

#[tokio::test]
async fn a_damaged_backup_restores_nothing_and_a_used_database_is_left_alone() {
    let app = TestApp::start().await;
    app.owner_with_sites().await;
    let (file, empty) = (backup_of(&app).await, TestDatabase::create().await);
    let mut flipped = file.clone();
    flipped[file.len() - 6] ^= 1;
    for damaged in [&file[..file.len() / 2], &file[..file.len() - 1], &flipped] {
        assert!(matches!(restore(damaged, &empty).await, Err(BackupError::Damaged(_))));
        assert_eq!(empty.tables().await, [""; 0]);
    }
    assert!(matches!(restore(b"email\n", &empty).await, Err(BackupError::NotABackup)));
    assert!(matches!(restore(&file, &app.database).await, Err(BackupError::NotEmpty)));
    app.program("owner").await;

    let only_started = TestApp::start().await;
    instance::close(&only_started.engine).await;
    assert_eq!(restore(&file, &only_started.database).await.unwrap().users, 1);
}

#[tokio::test]
async fn a_backup_of_an_earlier_schema_is_migrated_and_one_of_a_later_is_refused() {
    let backup = |schema: u32| {
        let lines = [
            json!({ "doorward_backup": 1, "schema": schema, "made_at": "2026-12-01T00:00:00.000Z" }),
            json!({ "table": "instance", "columns": ["id", "last_revocation"] }),
            json!([1, 7]),
            json!({ "table": "organizations", "columns": ["slug", "name"] }),
            json!(["default", "Kept"]),
        ];
        let mut file = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        std::io::Write::write_all(&mut file, lines.map(|line| line.to_string()).join("\n").as_bytes()).unwrap();
        file.finish().unwrap()
    };
    let database = TestDatabase::create().await;
    assert!(matches!(restore(&backup(9999), &database).await, Err(BackupError::Newer)));
    restore(&backup(1), &database).await.unwrap();
    assert_eq!(database.texts("SELECT name FROM organizations WHERE sealed_smtp IS NULL").await, ["Kept"]);
}

#[tokio::test]
async fn the_commands_say_what_to_do_about_the_instance_key() {
    let (old, new) = (Install::new().await, Install::new().await);
    let (file, key) = (old.file("backup", ""), old.data_dir().join("secret.key"));
    old.run(&format!("backup {file}"), "").fails_with("nothing to back up");
    old.add_user("ana", "owner");
    let server = old.serve();
    old.run(&format!("backup {}", old.file("notes", "precious")), "").fails_with("is not a backup");
    for _ in 0..2 {
        assert!(
            old.run(&format!("backup {file}"), "").succeeds().contains(&format!("Keep a copy of {}", key.display()))
        );
    }
    drop(server);

    new.run_with("SECRET_KEY", &"0".repeat(64), &format!("restore {file}"))
        .fails_with("copy secret.key from the old data folder");
    assert!(new.run(&format!("restore {file}"), "").succeeds().contains("will start only with the instance key"));
    new.run("serve", "").fails_with("DOORWARD_SECRET_KEY");
    std::fs::create_dir_all(new.data_dir()).unwrap();
    std::fs::copy(key, new.data_dir().join("secret.key")).unwrap();
    new.serve().sign_in("ana").await;
    new.run(&format!("restore {file}"), "").fails_with("not empty");
}

#[tokio::test]
async fn a_running_server_takes_up_a_restored_backup_or_stops_if_its_key_is_another() {
    let (old, mut same, other) = (Install::new().await, Install::new().await, Install::new().await);
    old.add_user("ana", "owner");
    let restore = format!("restore {}", old.file("backup", ""));
    old.run(&restore.replacen("restore", "backup", 1), "").succeeds();
    let key = std::fs::read_to_string(old.data_dir().join("secret.key")).unwrap();
    let published = async |server: &Server| server.ok("GET", "/.well-known/jwks.json", "", Value::Null).await;

    same.set("SECRET_KEY", &key);
    let (server, keys) = (same.serve(), published(&old.serve()).await);
    same.run(&restore, "").succeeds();
    until("the restored signing key", async || published(&server).await == keys).await;
    server.sign_in("ana").await;

    let server = other.serve();
    other.run_with("SECRET_KEY", &key, &restore).succeeds();
    assert!(server.ends_with(1).contains("start again with that key"));
}

#[tokio::test]
async fn a_backup_that_has_lost_lines_and_was_compressed_again_is_refused() {
    use std::io::Write;
    let app = TestApp::start().await;
    app.owner_with_sites().await;
    let text = std::io::read_to_string(flate2::read::GzDecoder::new(&backup_of(&app).await[..])).unwrap();
    let (lines, empty) = (text.lines().collect::<Vec<_>>(), TestDatabase::create().await);
    let last = lines.len() - 1;
    for (kept, cause) in [
        (lines[..1].to_vec(), "without its last line"),
        (lines[..last / 2].to_vec(), "without its last line"),
        (lines[..last].to_vec(), "without its last line"),
        ([&lines[..last - 1], &lines[last..]].concat(), "and should have"),
        ([&lines[..], &lines[last - 1..last]].concat(), "after its end"),
    ] {
        let mut file = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        file.write_all(kept.join("\n").as_bytes()).unwrap();
        let outcome = restore(&file.finish().unwrap(), &empty).await;
        assert!(matches!(&outcome, Err(BackupError::Damaged(why)) if why.contains(cause)), "{outcome:?}");
        assert_eq!(empty.tables().await, [""; 0]);
    }
}

#[tokio::test]
async fn a_good_backup_is_replaced_only_by_one_of_the_same_instance_with_its_key() {
    let (good, mut same_key, other) = (Install::new().await, Install::new().await, Install::new().await);
    let file = good.file("backup", "");
    let command = format!("backup {file}");
    // A backup of nothing is worth nothing.
    other.run("user list", "").succeeds();
    other.run(&command, "").succeeds();
    good.add_user("ana", "owner");
    good.run(&command, "").succeeds();
    let (before, key) = (std::fs::read(&file).unwrap(), good.data_dir().join("secret.key"));

    good.run_with("SECRET_KEY", &"0".repeat(64), &command).fails_with("is not the one that this database was created");
    same_key.set("SECRET_KEY", &std::fs::read_to_string(&key).unwrap());
    for (install, cause) in [(&same_key, "set up at another time"), (&other, "another instance key")] {
        install.run("user list", "").succeeds();
        install.run(&command, "").fails_with("this instance is empty");
        install.add_user("bo", "owner");
        install.run(&command, "").fails_with(cause);
    }
    assert_eq!(std::fs::read(&file).unwrap(), before);

    std::fs::remove_file(key).unwrap();
    assert!(good.run(&command, "").succeeds().contains("which is not here"));
}
