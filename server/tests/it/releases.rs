//! What each released version has stored keeps opening. `releases/` has a folder for each, which is never changed.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
};

use doorward_client::{Device, Enrolment, Store};
use flate2::{Compression, read::GzDecoder, write::GzEncoder};
use store::{Operator, backup};

use crate::support::*;

const DATABASE: &str = "doorward.db.gz";
const BACKUP: &str = "backup.gz";
/// What the people, machines and services in them hold.
const CREDENTIALS: &str = "held.json";
const AGENTS_FILE: &str = "credentials.json";
/// An agent's file names its server. No system hands out a port this low by itself.
const AGENTS_PORT: u16 = 28417;
static AGENTS_PORT_IN_USE: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());

fn device(folder: &Path) -> Device {
    Device::new(Store::in_folder(folder).bound_to("a machine of the tests"))
}

async fn write(folder: &Path) {
    let app = TestApp::start().await.moved_to(TestDatabase::sqlite().await).await;
    let (owner, service, ana) = app.with_service(json!({})).await;
    let (passkey, (totp, codes)) = (Authenticator::added_by(&ana).await, app.enable_totp(&ana).await);
    let (kiosk, stolen) = (app.pair(&owner, "lab", "kiosk").await, app.pair(&owner, "lab", "stolen").await);
    owner.revoke("lab", json!({ "machineId": "stolen" })).await.ok();
    let held = json!({
        "passkey": passkey.saved(), "totp": totp, "backup_code": codes[0], "cookie": ana.cookie("doorward_session"),
        "access_token": owner.token(), "api_key": owner.add_key(json!({})).await.0, "kiosk": kiosk.tokens, "stolen": stolen.tokens,
        "client_id": service.id, "client_secret": service.secret, "grant": service.tokens(&ana).await,
    });
    fs::write(folder.join(CREDENTIALS), format!("{held:#}\n")).unwrap();
    write_agents_file(&app.at_present().await, folder).await;

    let (url, copy) = (app.database.url.parse().unwrap(), app.database.folder.path().join("copy.db"));
    backup::write(&url, File::create(folder.join(BACKUP)).unwrap(), app.engine.now()).await.unwrap();
    app.database.execute(&format!("VACUUM INTO '{}'", copy.display())).await;
    let mut packed = GzEncoder::new(File::create(folder.join(DATABASE)).unwrap(), Compression::best());
    std::io::copy(&mut File::open(copy).unwrap(), &mut packed).unwrap();
    packed.finish().unwrap();
}

async fn write_agents_file(app: &TestApp, folder: &Path) {
    let phrase = app.program("owner").await.phrase("lab", json!({})).await;
    let (url, _turn) = (format!("http://localhost:{AGENTS_PORT}").parse().unwrap(), AGENTS_PORT_IN_USE.lock().await);
    app.serving_on(AGENTS_PORT, device(folder).enrol(&url, "gate", Enrolment::Phrase(&phrase))).await.unwrap();
    fs::remove_file(folder.join("credentials.lock")).unwrap();
}

async fn check(folder: &Path) {
    let held: Value = fs::read_to_string(folder.join(CREDENTIALS)).unwrap().parse().unwrap();
    let (opened, restored) = (TestDatabase::sqlite().await, TestDatabase::create().await);
    let mut file = File::create(opened.folder.path().join("test.db")).unwrap();
    std::io::copy(&mut GzDecoder::new(File::open(folder.join(DATABASE)).unwrap()), &mut file).unwrap();
    backup::restore(&restored.url.parse().unwrap(), None, File::open(folder.join(BACKUP)).unwrap()).await.unwrap();
    for database in [opened, restored] {
        let earlier = TestApp::start().await;
        earlier.pass(minutes(2));
        let app = earlier.moved_to(database).await;
        use_credentials(&app, &held).await;
        use_agents_file(&app.at_present().await, folder).await;
    }
}

async fn use_agents_file(app: &TestApp, folder: &Path) {
    let copy = tempfile::tempdir().unwrap();
    fs::copy(folder.join(AGENTS_FILE), copy.path().join(AGENTS_FILE)).unwrap();
    // So that the file's access token is dead, and its refresh token and its key are needed.
    identity::tokens::rotate_signing_key(&app.engine, &Operator, true).await.unwrap();
    app.keep_up().await;
    let (device, _turn) = (device(copy.path()), AGENTS_PORT_IN_USE.lock().await);
    let home = device.home().unwrap().unwrap();
    let token = app.serving_on(AGENTS_PORT, device.checked_access_token(&home)).await.unwrap();
    assert_eq!(app.bearing(&token).me().await.ok()["machine_id"], "gate");
}

#[tokio::test]
async fn a_released_credential_file_is_erased_only_by_its_own_instance() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/it/releases/schema-2");
    let (copy, restored) = (tempfile::tempdir().unwrap(), TestDatabase::create().await);
    fs::copy(folder.join(AGENTS_FILE), copy.path().join(AGENTS_FILE)).unwrap();
    backup::restore(&restored.url.parse().unwrap(), None, File::open(folder.join(BACKUP)).unwrap()).await.unwrap();
    let anew = TestApp::start().await;
    anew.owner_with_sites().await;
    let own = anew.moved_to(restored).await;
    own.program("owner").await.revoke("lab", json!({ "machineId": "gate" })).await.ok();

    let (device, _turn) = (device(copy.path()), AGENTS_PORT_IN_USE.lock().await);
    let home = device.home().unwrap().unwrap();
    for (app, said, is_kept) in [(anew, "not the instance", true), (own, "was revoked", false)] {
        let error = app.at_present().await.serving_on(AGENTS_PORT, device.confirm(&home)).await.unwrap_err();
        assert!(error.to_string().contains(said), "{error}");
        assert_eq!(device.servers().unwrap()[0].authorized, is_kept);
    }
}

async fn use_credentials(app: &TestApp, held: &Value) {
    for code in [app.totp(held.text("totp"), 0), held.text("backup_code").to_owned()] {
        let sign_in = json!({ "username": "ana", "password": PASSWORD, "totp": code });
        app.bearing(app.stranger().post("/api/auth/login", sign_in).await.ok().text("access_token")).me().await.ok();
    }
    Authenticator::from_saved(&held["passkey"]).sign_in(&app.stranger()).await.ok();
    app.stranger().header("cookie", &format!("doorward_session={}", held.text("cookie"))).me().await.ok();
    for token in ["access_token", "api_key"] {
        app.bearing(held.text(token)).me().await.ok();
    }
    app.machine("kiosk", held["kiosk"].clone()).refresh().await.ok();
    app.machine("stolen", held["stolen"].clone()).agent.me().await.refused(401, "agent_revoked");
    let refresh = [
        ("grant_type", "refresh_token"),
        ("refresh_token", held["grant"].text("refresh_token")),
        ("client_id", held.text("client_id")),
        ("client_secret", held.text("client_secret")),
    ];
    app.stranger().form("/auth/token", &refresh).await.ok();
}

#[tokio::test]
async fn each_released_database_backup_and_credential_file_opens() {
    let releases = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/it/releases");
    let folders: Vec<PathBuf> = releases.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!folders.is_empty());
    for folder in folders {
        check(&folder).await;
    }
}

/// With `DOORWARD_NEW_RELEASE` set to a new folder, what it writes is kept there.
#[tokio::test]
async fn what_this_version_stores_opens() {
    let temporary = tempfile::tempdir().unwrap();
    let folder = std::env::var_os("DOORWARD_NEW_RELEASE").map_or(temporary.path().join("release"), PathBuf::from);
    fs::create_dir(&folder).unwrap();
    write(&folder).await;
    check(&folder).await;
}
