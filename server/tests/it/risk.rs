use maxminddb_writer::{Database, paths::IpAddrWithMask};

use crate::support::*;

const LISBON: &str = "192.0.2.1";
/// 274 km from Lisbon.
const PORTO: &str = "192.0.2.2";
/// 2,313 km from Lisbon, which takes 2 hours and 34 minutes at 900 km/h.
const BERLIN: &str = "192.0.2.3";
/// Its centre is 877 km from Berlin, and 1,453 km from Lisbon.
const FRANCE: &str = "192.0.2.4";
/// Its centre is 2,070 km from New York.
const USA: &str = "192.0.2.5";
const NEW_YORK: &str = "192.0.2.6";

/// With the types of MaxMind's own files.
#[derive(serde::Serialize)]
struct Record {
    location: Location,
    country: Value,
    #[serde(skip_serializing_if = "Option::is_none")]
    city: Option<Value>,
}

#[derive(serde::Serialize)]
struct Location {
    latitude: f64,
    longitude: f64,
    accuracy_radius: u16,
}

/// An instance that knows these places, with the user `ana`.
async fn with_map(mode: &str) -> TestApp {
    let mut map = Database::default();
    map.metadata.binary_format_major_version = 2;
    for (address, latitude, longitude) in [(LISBON, 38.72, -9.14), (PORTO, 41.15, -8.61), (BERLIN, 52.52, 13.40)] {
        let place = map.insert_value(json!({ "location": { "latitude": latitude, "longitude": longitude } })).unwrap();
        map.insert_node(format!("{address}/32").parse::<IpAddrWithMask>().unwrap(), place);
    }
    let in_country = |country: &str, latitude: f64, longitude: f64, radius: u16| {
        let location = Location { latitude, longitude, accuracy_radius: radius };
        Record { location, country: json!({ "iso_code": country }), city: None }
    };
    let new_york = Record { city: Some(json!({ "geoname_id": 5_128_581 })), ..in_country("US", 40.71, -74.01, 20) };
    let records = [(FRANCE, in_country("FR", 48.86, 2.34, 500)), (USA, in_country("US", 37.75, -97.82, 1000))];
    for (address, record) in records.into_iter().chain([(NEW_YORK, new_york)]) {
        let place = map.insert_value(record).unwrap();
        map.insert_node(format!("{address}/32").parse::<IpAddrWithMask>().unwrap(), place);
    }
    let file = map.write_to(tempfile::NamedTempFile::new().unwrap()).unwrap();
    let app =
        TestApp::with(move |settings, _| settings.geo_ip = Some(identity::geo_ip::GeoIp::open(file.path()).unwrap()))
            .await;
    let owner = app.user("owner", Role::Owner).await;
    owner.patch("/api/v1/orgs/default", json!({ "risk": { "mode": mode } })).await.ok();
    app.add_user("ana", Role::Member, &[]).await;
    app
}

async fn score(app: &TestApp, visitor: &Visitor) -> String {
    visitor.sign_in("ana", PASSWORD).await;
    app.database.texts("SELECT CAST(risk_score AS TEXT) FROM audit_log ORDER BY id DESC LIMIT 1").await.concat()
}

/// Gives an address with ten recent attempts.
async fn busy_address(app: &TestApp) -> &'static str {
    for _ in 0..10 {
        app.stranger().from(LISBON).sign_in("owner", PASSWORD).await.ok();
    }
    LISBON
}

#[tokio::test]
async fn by_default_a_score_is_only_logged() {
    let app = with_map("log_only").await;
    let laptop = app.stranger();
    assert_eq!(score(&app, &laptop.from(LISBON)).await, "20");
    assert_eq!(score(&app, &laptop.from(PORTO)).await, "-20");
    assert_eq!(score(&app, &laptop.from(BERLIN)).await, "30");
    assert_eq!(score(&app, &app.stranger().from(LISBON)).await, "70");
    assert_eq!(app.audit_trail().await.last().unwrap(), "sign_in");
}

#[tokio::test]
async fn impossible_travel_from_an_unknown_device_is_blocked_until_a_plane_could_have_landed() {
    let app = with_map("enforce").await;
    app.stranger().from(LISBON).sign_in("ana", PASSWORD).await.ok();
    app.pass(minutes(153));
    app.stranger().from(BERLIN).sign_in("ana", PASSWORD).await.refused(403, "blocked_by_risk");
    app.pass(minutes(2));
    assert!(app.stranger().from(BERLIN).sign_in("ana", PASSWORD).await.ok()["mfa_required"].is_null());
}

#[tokio::test]
async fn the_centre_of_a_country_is_not_where_someone_is() {
    let app = with_map("log_only").await;
    let (near, far) = ("20", "70");
    let journey = [
        (BERLIN, near),
        (FRANCE, near),
        (BERLIN, near),
        (USA, far),
        (NEW_YORK, near),
        (USA, near),
        (FRANCE, far),
        (LISBON, far),
    ];
    for (address, expected) in journey {
        assert_eq!(score(&app, &app.stranger().from(address)).await, expected, "{address}");
    }
}

#[tokio::test]
async fn an_address_is_busy_from_its_eleventh_attempt_in_five_minutes() {
    let app = with_map("log_only").await;
    let address = busy_address(&app).await;
    assert_eq!(app.database.texts("SELECT CAST(MAX(risk_score) AS TEXT) FROM audit_log").await, ["20"]);
    app.pass(minutes(5) - INSTANT);
    assert_eq!(score(&app, &app.stranger().from(address)).await, "50");
    app.pass(INSTANT);
    assert_eq!(score(&app, &app.stranger().from(address)).await, "20");
}

#[tokio::test]
async fn a_user_without_a_second_factor_is_mailed_a_code_that_works_once_within_ten_minutes() {
    let app = with_map("enforce").await;
    let visitor = app.stranger().from(busy_address(&app).await);
    let begin = async || {
        let pending = visitor.copy().sign_in("ana", PASSWORD).await.ok();
        (pending["access_token"].clone(), app.mail("ana@example.com", "Your sign-in code").await.code().to_owned())
    };
    let verify = async |token: &Value, code: &str| {
        app.stranger().post("/api/auth/mfa/verify", json!({ "preauth_token": token, "code": code })).await
    };
    let ((first, _), (second, code)) = (begin().await, begin().await);
    app.pass(minutes(10) - INSTANT);
    verify(&second, &code).await.ok();
    verify(&first, &code).await.refused(400, "wrong_mailed_code");
}

#[tokio::test]
async fn a_mailed_link_needs_no_mailed_code_and_a_user_with_neither_email_nor_factor_is_blocked() {
    let app = with_map("enforce").await;
    let visitor = app.stranger().from(busy_address(&app).await);
    let tokens = visitor.copy().use_magic_link(&app.magic_link("ana").await).await.ok();
    app.bearing(tokens.text("access_token")).me().await.ok();
    app.database.execute("UPDATE users SET email = NULL WHERE username = 'ana'").await;
    visitor.sign_in("ana", PASSWORD).await.refused(403, "blocked_by_risk");
}

#[tokio::test]
async fn an_admins_thresholds_cannot_shut_an_owner_out() {
    let app = with_map("enforce").await;
    let passkey = Authenticator::added_by(&app.program("owner").await).await;
    let block_all = json!({ "risk": { "mfa_threshold": 0, "block_threshold": 0 } });
    app.user("admin", Role::Admin).await.patch("/api/v1/orgs/default", block_all).await.ok();
    app.stranger().sign_in("ana", PASSWORD).await.refused(403, "blocked_by_risk");
    assert_eq!(app.stranger().sign_in("owner", PASSWORD).await.ok()["mfa_required"], true);
    app.bearing(passkey.sign_in(&app.stranger()).await.ok().text("token")).me().await.ok();
}
