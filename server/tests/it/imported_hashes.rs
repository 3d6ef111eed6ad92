//! The hashes here were made by libxcrypt and by coreutils' `sha256sum`.

use futures_util::future::join_all;
use identity::{passwords, recovery, users};
use store::Operator;

use crate::support::*;

const BCRYPT: &str = "$2y$04$Wn3bXq0cVt7yLk2mPd9sReuEE0MhCKZ4d0UmSLmKRsbdR/sPnMiIm";
/// Of [`long_password`].
const BCRYPT_OF_LONG: &str = "$2y$04$Hj5aZr1dUs8xMl4nQe6tSuoxeLYItsF7piOgjpp2Vto.gXgtwxIXa";
const SHA_256: &str = "751ff7f0bb3c714f3ea55616171d9ee7ca68c90833ba1677e4e785a7656e9199";

fn long_password() -> String {
    "0123456789".repeat(10)
}

async fn with_hash(hash: &str) -> TestApp {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    app.database.execute(&format!("UPDATE users SET password_hash = '{hash}'")).await;
    app
}

async fn stored(app: &TestApp) -> String {
    app.database.texts("SELECT password_hash FROM users").await.concat()
}

#[tokio::test]
async fn another_scheme_signs_in_and_is_replaced_by_argon2id() {
    let spellings = ["$2a$", "$2b$", "$2y$"].map(|prefix| BCRYPT.replace("$2y$", prefix));
    for hash in spellings.into_iter().chain([SHA_256.to_owned(), SHA_256.to_uppercase()]) {
        let app = with_hash(&hash).await;
        app.stranger().sign_in("ana", "not the password").await.refused(401, "wrong_password");
        assert_eq!(stored(&app).await, hash);
        app.stranger().sign_in("ana", PASSWORD).await.ok();
        assert!(stored(&app).await.starts_with("$argon2id$v=19$m=19456,t=2,p=1$"));
        app.stranger().sign_in("ana", PASSWORD).await.ok();
    }
}

#[tokio::test]
async fn a_password_longer_than_bcrypt_reads_signs_in_and_then_counts_whole() {
    let app = with_hash(BCRYPT_OF_LONG).await;
    app.stranger().sign_in("ana", &long_password()).await.ok();
    app.stranger().sign_in("ana", &long_password()[..72]).await.refused(401, "wrong_password");
}

#[tokio::test]
async fn first_sign_ins_that_race_all_get_in() {
    let app = with_hash(BCRYPT).await;
    let replies = join_all((0..4).map(|_| async { app.stranger().sign_in("ana", PASSWORD).await })).await;
    assert_eq!(tally(&replies), "200 ×4");
}

#[tokio::test]
async fn every_sign_in_runs_argon2_once_whatever_is_stored() {
    let app = with_hash(SHA_256).await;
    for name in ["modern", "passkeys", "gone"] {
        app.add_user(name, Role::Member, &[]).await;
    }
    recovery::issue_recovery_link(&app.engine, &Operator, "passkeys", true).await.unwrap();
    users::set_disabled(&app.engine, &Operator, "gone", true).await.unwrap();
    let mut messages = Vec::new();

    for name in ["ana", "modern", "passkeys", "gone", "nobody"] {
        let before = passwords::hashes_done(&app.engine);
        messages.push(app.stranger().sign_in(name, "not the password").await.status(401).json()["error"].clone());
        assert_eq!(passwords::hashes_done(&app.engine) - before, 1, "{name}");
    }
    messages.dedup();
    assert_eq!(messages.len(), 1);
}
