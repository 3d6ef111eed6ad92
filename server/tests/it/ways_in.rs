//! Each way of signing in against each state of an account, so that no way skips a check.

use identity::recovery;
use store::Operator;

use crate::support::*;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Way {
    Password,
    PasswordForm,
    OpaqueToken,
    VerifiedPasskey,
    UnverifiedPasskey,
    MagicLink,
    MagicLinkForm,
    BackupCode,
    RecoveryLink,
    Invitation,
    Provider,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum State {
    Good,
    Disabled,
    Unverified,
    Locked,
    SecondFactorDue,
    BlockedByRisk,
}

const IN: &str = "signed in";
const CODE: &str = "asked for a second factor";
const ENROL: &str = "asked for a new method";
const DISABLED: &str = "account_disabled";
const UNVERIFIED: &str = "email_unverified";
const LOCKED: &str = "limited";
const BLOCKED: &str = "blocked_by_risk";

const STATES: [State; 6] =
    [State::Good, State::Disabled, State::Unverified, State::Locked, State::SecondFactorDue, State::BlockedByRisk];

/// A mailed link proves the address, a lock stops only what can be guessed, a backup code is
/// a second factor, and no organization's policy outranks the operator's recovery link.
#[rustfmt::skip]
const OUTCOMES: [(Way, [&str; 6]); 11] = [
    (Way::Password,          [IN,    DISABLED, UNVERIFIED, LOCKED, CODE,                BLOCKED]),
    (Way::PasswordForm,      [IN,    DISABLED, UNVERIFIED, LOCKED, CODE,                BLOCKED]),
    (Way::OpaqueToken,       [IN,    DISABLED, UNVERIFIED, LOCKED, "second_factor_due", BLOCKED]),
    (Way::VerifiedPasskey,   [IN,    DISABLED, UNVERIFIED, IN,     IN,                  BLOCKED]),
    (Way::UnverifiedPasskey, [IN,    DISABLED, UNVERIFIED, IN,     CODE,                BLOCKED]),
    (Way::MagicLink,         [IN,    DISABLED, IN,         IN,     CODE,                BLOCKED]),
    (Way::MagicLinkForm,     [IN,    DISABLED, IN,         IN,     CODE,                BLOCKED]),
    (Way::Provider,          [IN,    DISABLED, UNVERIFIED, IN,     CODE,                BLOCKED]),
    (Way::BackupCode,        [ENROL, DISABLED, UNVERIFIED, LOCKED, ENROL,               BLOCKED]),
    (Way::RecoveryLink,      [ENROL, DISABLED, UNVERIFIED, ENROL,  CODE,                ENROL]),
    (Way::Invitation,        [ENROL, DISABLED, UNVERIFIED, ENROL,  CODE,                BLOCKED]),
];

/// What a user holds before their account's state changes.
struct Holder {
    name: String,
    passkey: Authenticator,
    /// A link's token, or a backup code.
    secret: String,
}

async fn prepare(app: &TestApp, upstream: &Upstream, owner: &Visitor, way: Way, state: State) -> Holder {
    let name = format!("{way:?}-{state:?}").to_lowercase();
    let token_of = |link: &str| link.split_once('=').unwrap().1.to_owned();
    let invited =
        owner.post("/api/v1/users", json!({ "email": format!("{name}@example.com"), "username": name })).await;
    let mut secret = token_of(invited.status(201).json().text("invite_url"));
    let mut passkey = Authenticator::new();
    passkey.verifies_user = way != Way::UnverifiedPasskey;

    let browser = app.stranger();
    match way {
        // Nobody has signed in yet, so the row is all that there can be of a second factor.
        Way::Invitation if state == State::SecondFactorDue => {
            let insert = format!("INSERT INTO totp_secrets SELECT id, '', 0, 0 FROM users WHERE username = '{name}'");
            app.database.execute(&insert).await;
        }
        Way::Invitation => {}
        _ => {
            browser.call("accept-invitation", &[("token", &secret)]).await.ok();
            if matches!(way, Way::VerifiedPasskey | Way::UnverifiedPasskey | Way::BackupCode) {
                secret = passkey.register(&browser).await.ok().texts("backup_codes").remove(0);
            } else {
                browser.call("set-password", &[("new_password", PASSWORD)]).await.ok();
            }
            if state == State::SecondFactorDue {
                secret = app.enable_totp(&browser).await.1.remove(0);
            }
        }
    }
    match way {
        Way::Provider => drop(upstream.link(&browser, "corp", json!({ "sub": name })).await.found().to_owned()),
        Way::MagicLink | Way::MagicLinkForm => secret = app.magic_link(&name).await,
        Way::RecoveryLink => {
            secret = token_of(
                recovery::issue_recovery_link(&app.engine, &Operator, &name, false).await.unwrap().path.expose(),
            )
        }
        _ => {}
    }
    Holder { name, passkey, secret }
}

/// Straight in the database, so that what the holder has is not swept away and must meet the check itself.
async fn enter(app: &TestApp, name: &str, state: State) {
    let set =
        async |columns| app.database.execute(&format!("UPDATE users SET {columns} WHERE username = '{name}'")).await;
    match state {
        State::Good | State::SecondFactorDue => {}
        State::Disabled => set("disabled_at = 1").await,
        State::Unverified => set("email_verified_at = NULL, verify_by = 9000000000000").await,
        State::BlockedByRisk => {
            app.database
                .execute("UPDATE organizations SET enforce_risk = 1, mfa_threshold = 0, block_threshold = 20")
                .await
        }
        State::Locked => {
            for _ in 0..5 {
                app.stranger().sign_in(name, "not the password").await.status(401);
            }
        }
    }
}

async fn attempt(app: &TestApp, upstream: &Upstream, way: Way, Holder { name, passkey, secret }: &Holder) -> String {
    let visitor = app.stranger();
    let credentials = [("username", name.as_str()), ("password", PASSWORD), ("code", secret), ("token", secret)];
    let reply = match way {
        Way::Password => visitor.sign_in(name, PASSWORD).await,
        Way::PasswordForm => visitor.call("sign-in", &credentials).await,
        Way::OpaqueToken => visitor.post("/api/users/login", json!({ "username": name, "password": PASSWORD })).await,
        Way::VerifiedPasskey | Way::UnverifiedPasskey => passkey.sign_in(&visitor).await,
        Way::MagicLink => visitor.use_magic_link(secret).await,
        Way::MagicLinkForm => visitor.call("sign-in-with-magic-link", &credentials).await,
        Way::Provider => upstream.sign_in(&visitor, "/auth/corp", json!({ "sub": name })).await,
        Way::BackupCode => visitor.call("recover-with-code", &credentials).await,
        Way::RecoveryLink => visitor.call("recover-with-link", &credentials).await,
        Way::Invitation => visitor.call("accept-invitation", &credentials).await,
    };
    // Judged by what the answer opens, and only then by what it says.
    let answer = if way == Way::Provider { json!({ "location": reply.header("location") }) } else { reply.json() };
    let token = ["access_token", "token", "preauth_token"].into_iter().find_map(|field| answer[field].as_str());
    let outcome = match token.map_or(visitor, |token| app.bearing(token)).me().await.status {
        200 => IN,
        _ if answer["mfa_required"] == true || answer["requires_mfa"] == true || answer["location"] == "/mfa" => CODE,
        _ if answer["location"] == "/recover" => ENROL,
        _ => return reply.outcome(),
    };
    outcome.to_owned()
}

#[tokio::test]
async fn every_way_in_meets_every_check() {
    let app = TestApp::start().await;
    let owner = app.user("owner", Role::Owner).await;
    let (upstream, mut wrong) = (Upstream::start().await, Vec::new());
    owner.json("PUT", "/api/v1/providers/corp", upstream.config(false)).await.ok();
    for (way, outcomes) in OUTCOMES {
        for (state, expected) in STATES.into_iter().zip(outcomes) {
            let holder = prepare(&app, &upstream, &owner, way, state).await;
            enter(&app, &holder.name, state).await;
            let outcome = attempt(&app, &upstream, way, &holder).await;
            if outcome != expected {
                wrong.push(format!("{way:?} while {state:?}: {outcome}, and not {expected}"));
            }
            app.database.execute("UPDATE organizations SET enforce_risk = 0").await;
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[tokio::test]
async fn a_token_gives_a_cookie_under_either_name_and_the_user_says_whether_they_have_a_passkey() {
    let app = TestApp::start().await;
    let (_, service, ana) = app.with_service(json!({})).await;
    let (program, browser) = (app.program("ana").await, app.stranger());
    let exchange = async |body: Value| browser.post("/api/auth/session", body).await;
    exchange(json!({})).await.refused(400, "malformed");
    exchange(json!({ "idToken": service.tokens(&ana).await["id_token"] })).await.refused(401, "bad_token");
    assert_eq!(exchange(json!({ "idToken": program.token() })).await.ok()["user"]["passkeyEnrolled"], false);

    Authenticator::added_by(&browser).await;
    assert_eq!(browser.get("/api/auth/session").await.ok()["user"]["passkeyEnrolled"], true);
    assert_eq!(browser.get("/api/v1/account").await.ok()["passkeyEnrolled"], true);
}
