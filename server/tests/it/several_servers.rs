//! One device with a home server and foreign ones.

use doorward_client::{Device, Error, ErrorCode, ServerUrl, Store};
use identity::users;
use store::Operator;

use crate::support::*;

struct Instance {
    app: TestApp,
    url: ServerUrl,
}

impl Instance {
    fn of(app: TestApp) -> Self {
        Self { url: format!("http://{}", app.listen()).parse().unwrap(), app }
    }

    async fn username(&self, device: &Device) -> String {
        self.app
            .bearing(&device.checked_access_token(&self.url).await.unwrap())
            .me()
            .await
            .ok()
            .text("username")
            .to_owned()
    }

    async fn end_session(&self, device: &Device) {
        self.app
            .bearing(&device.access_token(&self.url).await.unwrap())
            .post("/api/users/logout", json!({}))
            .await
            .status(204);
    }
}

async fn signed_in_at(home: &Instance) -> (Device, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    let device = Device::new(Store::in_folder(folder.path()));
    device.sign_in(&home.url, "ana", PASSWORD, None).await.unwrap();
    (device, folder)
}

/// Gives the home server, on which `ana` has this id, and a foreign one that is open.
async fn two_servers() -> (Instance, String, Instance) {
    let home = Instance::of(TestApp::start().await);
    let id = home.app.add_user("ana", Role::Member, &[]).await;
    (home, id, Instance::of(TestApp::open_to_all().await))
}

#[tokio::test]
async fn a_foreign_server_gets_an_account_of_its_own_and_nothing_of_home() {
    let (home, _, foreign) = two_servers().await;
    let (device, _folder) = signed_in_at(&home).await;
    assert_eq!(foreign.username(&device).await, "ana");
    assert_eq!(device.home().unwrap(), Some(home.url.clone()));
    foreign.app.stranger().sign_in("ana", PASSWORD).await.refused(401, "wrong_password");
    home.app.bearing(&device.access_token(&foreign.url).await.unwrap()).me().await.refused(401, "session_ended");
}

#[tokio::test]
async fn a_name_that_is_taken_gets_the_start_of_the_home_id() {
    let (home, id, foreign) = two_servers().await;
    foreign.app.add_user("ana", Role::Member, &[]).await;
    let (laptop, phone) = (signed_in_at(&home).await, signed_in_at(&home).await);
    let name = format!("ana-{}", &id[..8]);
    assert_eq!(foreign.username(&laptop.0).await, name);
    assert!(foreign.username(&phone.0).await.starts_with(&format!("{name}-")));
}

#[tokio::test]
async fn a_foreign_refusal_provisions_again_and_only_homes_signs_the_user_out() {
    let (home, _, foreign) = two_servers().await;
    let (device, _folder) = signed_in_at(&home).await;
    let at_home = device.access_token(&home.url).await.unwrap();
    foreign.end_session(&device).await;
    assert_eq!(foreign.username(&device).await, "ana");
    assert_eq!(device.access_token(&home.url).await.unwrap(), at_home);

    home.end_session(&device).await;
    assert!(matches!(device.checked_access_token(&home.url).await, Err(Error::Revoked(_))));
    assert!(matches!(device.access_token(&foreign.url).await, Err(Error::NeedsSignIn(_))));

    device.sign_in(&home.url, "ana", PASSWORD, None).await.unwrap();
    assert_eq!(foreign.username(&device).await, "ana");
    assert_eq!(foreign.app.database.count("users").await, 1);
}

#[tokio::test]
async fn someone_who_is_disabled_on_a_foreign_server_does_not_come_back_under_another_name() {
    let (home, _, foreign) = two_servers().await;
    let (device, _folder) = signed_in_at(&home).await;
    foreign.username(&device).await;
    users::set_disabled(&foreign.app.engine, &Operator, "ana", true).await.unwrap();
    assert!(device.checked_access_token(&foreign.url).await.unwrap_err().to_string().contains("disabled"));
    assert_eq!(foreign.app.database.count("users").await, 1);
    assert_eq!(home.username(&device).await, "ana");
}

#[tokio::test]
async fn a_closed_server_takes_a_sign_in_by_hand_and_one_that_is_not_allowed_is_never_called() {
    let (home, _, open) = two_servers().await;
    let closed = Instance::of(TestApp::start().await);
    let (secret, _) = closed.app.enable_totp(&closed.app.user("work", Role::Member).await).await;
    let (device, _folder) = signed_in_at(&home).await;
    let forbidden = open.url.clone();
    let device = device.allowing(move |server| *server != forbidden);
    assert!(matches!(device.access_token(&open.url).await, Err(Error::NotAllowed(_))));
    assert_eq!(open.app.database.count("audit_log").await, 0);

    assert!(matches!(device.access_token(&closed.url).await, Err(Error::Refused { code: ErrorCode::Forbidden, .. })));
    let without_code = device.sign_in(&closed.url, "work", PASSWORD, None).await;
    assert!(matches!(without_code, Err(Error::Refused { code: ErrorCode::MfaRequired, .. })));
    device.sign_in(&closed.url, "work", PASSWORD, Some(&closed.app.totp(&secret, 0))).await.unwrap();
    assert_eq!([home.username(&device).await, closed.username(&device).await], ["ana", "work"]);
    device.sign_out(&home.url).await.unwrap();
    assert_eq!(closed.username(&device).await, "work");
}
