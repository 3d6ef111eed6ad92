use crate::support::*;

const LOGIN: &str = "/api/auth/login";
const JSON: &str = "application/json";

#[tokio::test]
async fn a_malformed_body_is_told_what_is_wrong_without_quoting_it() {
    let app = TestApp::start().await;
    let cases = [
        (&b"{\"password\": "[..], "not valid JSON"),
        (b"\xFF\xFE", "not valid JSON"),
        (b"[]", "must be a JSON object"),
        (b"", "`password` is required."),
        (br#"{"username": "ana", "password": 271828}"#, "`password` must be a string."),
    ];
    for (body, message) in cases {
        let reply = app.stranger().send("POST", LOGIN, JSON, body).await;
        reply.refused(400, "malformed").code("BAD_REQUEST").says(message).omits("271828");
    }
}

#[tokio::test]
async fn a_body_from_powershell_or_a_bare_curl_is_read_and_unknown_fields_are_ignored() {
    let app = TestApp::start().await;
    let body = "\u{FEFF}{\"machineId\": \"kiosk\", \"colour\": 1}\r\n";
    app.stranger().send("POST", "/api/agent/auth/device-code", "application/x-www-form-urlencoded", body).await.ok();
}

#[tokio::test]
async fn a_body_may_have_64_kib() {
    let app = TestApp::start().await;
    let visitor = app.stranger();
    let padded = |length: usize| format!("{:length$}", r#"{"machineId": "kiosk"}"#, length = length - 2) + "  ";
    visitor.send("POST", "/api/agent/auth/device-code", JSON, padded(65_536)).await.ok();
    visitor.send("POST", LOGIN, JSON, padded(65_537)).await.refused(413, "body_too_large").code("PAYLOAD_TOO_LARGE");
    visitor.send("POST", "/login", JSON, padded(65_537)).await.refused(413, "body_too_large").says("<h1>");
}

#[tokio::test]
async fn a_name_has_at_most_255_visible_characters() {
    let app = TestApp::start().await;
    let ask = async |name: &str| app.stranger().post("/api/agent/auth/device-code", json!({ "machineId": name })).await;
    ask(&"é".repeat(255)).await.ok();
    for (name, message) in
        [(&*"é".repeat(256), "at most 255"), (" ", "is required"), ("a\nb", "control"), ("a\u{202E}b", "invisible")]
    {
        assert_eq!(ask(name).await.refused(400, "invalid_input").says(message).json()["field"], "machineId");
    }
}

#[tokio::test]
async fn unknown_routes_methods_and_forms_get_a_message() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    owner.get("/api/nowhere").await.refused(404, "no_such_route").code("NOT_FOUND");
    owner.get("/nowhere").await.refused(404, "no_such_route").says("<h1>Not found");
    assert_eq!(owner.get(LOGIN).await.refused(405, "wrong_method").header("allow"), Some("POST"));
    owner.call("nothing", &[]).await.refused(404, "no_such_route");
    owner.call("add-site", &[]).await.refused(400, "malformed");
    owner.send("POST", "/admin/sites", "", &b"\xFF=%"[..]).await.refused(400, "malformed");
    owner.get("/api/sites/%FF/agent-tokens").await.refused(400, "malformed");
    for query in ["limit=0", "limit=1001", "limit=many"] {
        owner.get(&format!("/api/v1/sites?{query}")).await.refused(400, "malformed").says("`limit`");
    }
}

/// Every described operation, with each of several odd values in all its fields and parameters.
#[tokio::test]
async fn no_described_operation_answers_odd_input_with_a_fault() {
    let app = TestApp::with(|settings, _| settings.limits = rules::rate_limits::Limits::off()).await;
    app.owner_with_sites().await;
    let api = app.stranger().get("/api/v1/openapi.json").await.ok();
    let odd = [
        json!(""),
        json!("a\0b"),
        json!("' OR 1=1 --"),
        json!("𝒳".repeat(300)),
        json!(-1),
        json!(1e30),
        json!({}),
        json!(true),
    ];
    let (mut owner, mut operations) = (app.program("owner").await, 0);

    for (path, item) in api["paths"].as_object().unwrap() {
        for (method, operation) in item.as_object().unwrap() {
            operations += 1;
            let reference = operation["requestBody"]["content"][JSON]["schema"]["$ref"].as_str();
            let schema = reference.map_or(&Value::Null, |reference| api.pointer(&reference[1..]).unwrap());
            for value in &odd {
                let text =
                    rules::return_url::query_value(value.as_str().filter(|text| !text.is_empty()).unwrap_or("lab"));
                let filled: Vec<_> =
                    path.split('/').map(|part| if part.starts_with('{') { &text } else { part }).collect();
                let fields = schema["properties"].as_object().into_iter().flatten();
                let body = Value::Object(fields.map(|(name, _)| (name.clone(), value.clone())).collect());
                let url = format!("{}?q={text}&cursor={text}&token={text}", filled.join("/"));

                let reply = owner.json(&method.to_uppercase(), &url, body).await;
                let is_explained = reply.status < 400 || reply.outcome() != reply.status.to_string();
                assert!(reply.status < 500 && is_explained, "{method} {path} with {value}: {reply:?}");
                if owner.me().await.status != 200 {
                    let name = format!("owner{}", uuid::Uuid::new_v4().simple());
                    owner = app.user(&name, Role::Owner).await;
                }
            }
        }
    }
    assert!(operations > 30, "only {operations} operations are described");
}

#[tokio::test]
async fn no_page_answers_an_odd_query_with_a_fault() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    let pages = "/ /login /recover /add /account/passkey /admin/sites /admin/tokens /admin/users /admin/user /admin/audit /admin/services /admin/service \
                 /admin/orgs /admin/org /admin/provider /admin/users/import /join \
                 /invitation /reset-password /auth/verify-email /account/email /account/activity /magic-link \
                 /device /oauth/authorize /oauth/consent /oauth/sign-out /proxy/authorize /account/link \
                 /account/keys /add/install /admin/site /admin/site/delete";
    for page in pages.split_whitespace() {
        for name in [
            "code",
            "pairing",
            "token",
            "id",
            "site",
            "q",
            "cursor",
            "revoke",
            "returnUrl",
            "org",
            "user_code",
            "client_id",
            "rd",
        ] {
            let reply = owner.get(&format!("{page}?{name}=%00%FF")).await;
            assert!(
                reply.status == 303 || (reply.status < 500 && reply.body.contains("<h1>")),
                "{page} {name}: {reply:?}"
            );
        }
    }
}

const IGNORED: &str = "doorward-ignored-fields";

#[tokio::test]
async fn ignored_fields_are_named_at_any_depth_and_known_ones_are_not() {
    let app = TestApp::start().await;
    let (owner, service, _) = app.with_service(json!({})).await;
    let provider = json!({ "providers": { "github": { "client_id": "a", "client_secret": "b", "scoops": [] } } });
    for (method, path, body, names) in [
        ("PATCH", &*service.path, json!({ "role": ["admin"], "name": "Wiki" }), Some("role")),
        ("PATCH", &service.path, json!({ "roles": ["admin"] }), None),
        ("POST", "/api/v1/orgs/default/services", json!({ "slug": "b", "name": "B", "site": [] }), Some("site")),
        ("PATCH", "/api/v1/orgs/default", json!({ "nmae": "x", "risk": { "mod": "enforce" } }), Some("nmae, risk.mod")),
        ("PATCH", "/api/v1/orgs/default", provider, Some("providers.github.scoops")),
        (
            "POST",
            "/api/auth/reauthenticate",
            json!({ "password": PASSWORD, "credential": { "a": 1 }, "otp": "" }),
            Some("otp"),
        ),
        ("POST", "/api/auth/mfa/verify", json!({ "preauth_token": "x", "totp": "1" }), Some("totp")),
        ("POST", "/auth/token", json!({ "grantType": "client_credentials", "colour": 1 }), Some("colour")),
        ("POST", &format!("{}/secret", service.path), json!({ "keep_old": true }), Some("keep_old")),
        ("POST", "/proxy/forward-auth", json!({ "of_the_application": 1 }), None),
    ] {
        let reply = owner.json(method, path, body).await;
        assert_eq!(reply.header(IGNORED), names, "{path}: {reply:?}");
    }
}

#[tokio::test]
async fn the_names_of_ignored_fields_are_escaped_and_bounded() {
    let app = TestApp::start().await;
    let named = async |mut body: Value| {
        body["password"] = json!("x");
        app.stranger().post(LOGIN, body).await.header(IGNORED).unwrap().to_owned()
    };
    assert_eq!(named(json!({ "a, b\r\né": 1 })).await, "a%2C%20b%0D%0A%C3%A9");
    assert_eq!(named(json!({ "x".repeat(5000): 1 })).await, "x".repeat(64));
    let many = named((0..2000).map(|number| (format!("field{number}"), 1)).collect()).await;
    assert!(many.len() <= 1000 && many.ends_with(", (more)"), "{many}");
}

/// A flattened field in a body's type would hide them.
#[tokio::test]
async fn every_described_body_names_an_unknown_field() {
    let app = TestApp::with(|settings, _| settings.limits = rules::rate_limits::Limits::off()).await;
    let (owner, api) = (app.owner_with_sites().await, app.stranger().get("/api/v1/openapi.json").await.ok());
    // The wizard is closed, and refuses before it reads.
    for (path, item) in api["paths"].as_object().unwrap().iter().filter(|(path, _)| !path.starts_with("/auth/setup")) {
        let filled: Vec<_> = path.split('/').map(|part| if part.starts_with('{') { "lab" } else { part }).collect();
        for (method, operation) in item.as_object().unwrap() {
            if operation["requestBody"]["content"][JSON].is_object() {
                let reply = owner.json(&method.to_uppercase(), &filled.join("/"), json!({ "colour": 1 })).await;
                assert_eq!(reply.header(IGNORED), Some("colour"), "{method} {path}: {reply:?}");
            }
        }
    }
}
