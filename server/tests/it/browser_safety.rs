use crate::support::*;

const ELSEWHERE: &str = "https://evil.example";

async fn on_https() -> TestApp {
    TestApp::with(|settings, http| {
        settings.public_url = "https://id.example.com".parse().unwrap();
        http.trusted_proxies = vec!["10.0.0.1/32".parse().unwrap()];
    })
    .await
}

#[tokio::test]
async fn another_origin_cannot_use_the_cookie_or_sign_a_browser_in() {
    let app = TestApp::start().await;
    let token = app.owner_with_sites().await.sign_in("owner", PASSWORD).await.ok()["access_token"].clone();
    let browser = app.browser("owner").await;
    let signs = [
        ("origin", ELSEWHERE),
        ("origin", "null"),
        ("origin", "http://localhost:3001"),
        ("sec-fetch-site", "cross-site"),
        ("sec-fetch-site", "same-site"),
    ];
    for (name, value) in signs {
        let (victim, newcomer) = (browser.header(name, value), app.stranger().header(name, value));
        victim.revoke("lab", json!({ "all": true })).await.refused(403, "cross_origin");
        victim.call("sign-out", &[]).await.refused(403, "cross_origin");
        victim.submit("/admin/sites", "add-site", &[("name", "x")]).await.refused(403, "cross_origin");
        let fields = [("username", "owner"), ("password", PASSWORD)];
        newcomer.submit("/login", "sign-in", &fields).await.refused(403, "cross_origin");
        newcomer.post("/api/auth/session", json!({ "access_token": token })).await.refused(403, "cross_origin");
        let disguised = json!({ "username": "owner", "password": PASSWORD }).to_string();
        newcomer.send("POST", "/api/auth/login", "text/plain", disguised).await.refused(403, "cross_origin");
        victim.get("/").await.status(200);
    }
    let own = browser.header("origin", PUBLIC_URL).header("sec-fetch-site", "same-origin");
    own.revoke("lab", json!({ "all": true })).await.ok();
    let by_address = browser.header("origin", "http://127.0.0.1:3000").header("host", "127.0.0.1:3000");
    by_address.revoke("lab", json!({ "all": true })).await.ok();
}

#[tokio::test]
async fn a_bearer_token_never_falls_back_to_the_cookie() {
    let app = TestApp::start().await;
    let program = app.owner_with_sites().await.header("origin", ELSEWHERE);
    program.revoke("lab", json!({ "all": true })).await.ok();
    let victim = app.browser("owner").await.header("origin", ELSEWHERE).header("authorization", "Bearer x");
    victim.revoke("lab", json!({ "all": true })).await.refused(401, "bad_token");
}

#[tokio::test]
async fn cookies_are_secure_exactly_when_the_public_url_is_https() {
    for (app, is_secure) in [(TestApp::start().await, false), (on_https().await, true)] {
        app.add_user("ana", Role::Member, &[]).await;
        let reply = app.stranger().submit("/login", "sign-in", &[("username", "ana"), ("password", PASSWORD)]).await;
        for (name, max_age) in [("doorward_session=", "Max-Age=2592000"), ("device_token=", "Max-Age=7776000")] {
            let cookie = reply.set_cookies().into_iter().find(|cookie| cookie.starts_with(name)).unwrap();
            let has = |attribute| cookie.split("; ").any(|part| part == attribute);
            assert_eq!(["HttpOnly", "SameSite=Lax", "Path=/", max_age].map(has), [true; 4], "{cookie}");
            assert_eq!(has("Secure"), is_secure);
        }
        assert_eq!(reply.header("strict-transport-security").is_some(), is_secure);
    }
}

#[tokio::test]
async fn pages_errors_and_the_api_all_send_the_protective_headers() {
    let app = TestApp::start().await;
    for path in ["/setup", "/nowhere", "/api/v1/me", "/healthz"] {
        let reply = app.stranger().get(path).await;
        let policy = reply.header("content-security-policy").unwrap();
        assert!(policy.starts_with("default-src 'none'") && policy.contains("frame-ancestors 'none'"), "{policy}");
        assert!(!policy.contains("unsafe-inline"));
        let headers =
            ["x-content-type-options", "referrer-policy", "cache-control"].map(|name| reply.header(name).unwrap());
        assert_eq!(headers, ["nosniff", "same-origin", "no-store"]);
    }
}

#[tokio::test]
async fn plain_http_is_redirected_only_on_a_trusted_proxys_word() {
    let app = on_https().await;
    let in_the_clear = app.stranger().header("x-forwarded-proto", "http").header("host", "evil.example");
    let moved = in_the_clear.from("10.0.0.1").get("/setup?a=b").await;
    assert_eq!(moved.status(308).header("location"), Some("https://id.example.com/setup?a=b"));
    in_the_clear.get("/setup").await.status(200);
    app.stranger().from("10.0.0.1").get("/setup").await.status(200);
}

#[tokio::test]
async fn cors_follows_the_allowlist_and_never_allows_cookies() {
    let allows = async |app: &TestApp, origin: &str, path: &str| {
        let script = app.stranger().header("origin", origin);
        let preflight = script.header("access-control-request-method", "POST").send("OPTIONS", path, "", "").await;
        let answers = [preflight, script.get(path).await].map(|reply| {
            assert_eq!(reply.header("access-control-allow-credentials"), None);
            reply.header("access-control-allow-origin") == Some(origin)
        });
        assert_eq!(answers[0], answers[1]);
        answers[0]
    };
    let listed = TestApp::with(|_, http| http.cors_allowlist = vec!["https://app.example".to_owned()]).await;
    assert!(allows(&listed, "https://app.example", "/api/v1/me").await);
    assert!(!allows(&listed, "https://app.example", "/setup").await);
    assert!(!allows(&listed, ELSEWHERE, "/api/v1/me").await);
    assert!(allows(&TestApp::start().await, ELSEWHERE, "/api/v1/me").await);
    assert!(!allows(&on_https().await, ELSEWHERE, "/api/v1/me").await);
}

#[tokio::test]
async fn other_applications_cookies_never_matter() {
    let app = TestApp::start().await;
    let (_, _, browser) = app.with_service(json!({ "proxy_hosts": ["wiki.example.com"] })).await;
    let (address, client) = (app.listen(), Server::client());
    let get = async |path: &str, lists: &[&[u8]]| {
        let request =
            client.get(format!("http://{address}{path}")).header("x-original-url", "https://wiki.example.com/");
        let request = lists.iter().fold(request, |request, list| request.header("cookie", *list));
        let answer = request.send().await.unwrap();
        (answer.status().as_u16(), answer.url().path().to_owned())
    };
    let on_host = app.stranger().header("x-forwarded-host", "wiki.example.com").header("x-forwarded-proto", "https");
    let local =
        |url: &str| url.strip_prefix(PUBLIC_URL).or(url.strip_prefix("https://wiki.example.com")).unwrap().to_owned();
    let asked = on_host.header("x-original-url", "https://wiki.example.com/").get("/proxy/auth-request").await;
    let for_mark = browser.consenting(&local(asked.header("location").unwrap())).await;
    let with_code = browser.get(&local(on_host.get(&local(&for_mark)).await.found())).await;
    on_host.get(&local(with_code.found())).await.found();

    for (name, visitor, path) in [
        ("doorward_session", &browser, "/"),
        ("doorward_session", &browser, "/api/v1/me"),
        ("__Host-doorward_proxy", &on_host, "/proxy/auth-request"),
    ] {
        let own = format!("{name}={}", visitor.cookie(name).unwrap());
        let lookalikes = [format!("{}=x", name.replace('_', "%5F")), format!("\u{2003}{name}=x")];
        let others: [&[u8]; 7] = [
            b"city=M\xFCnchen",
            b"\xFF=1",
            b"a=\"open",
            b"bare;; =",
            b"a=%FF%",
            lookalikes[0].as_bytes(),
            lookalikes[1].as_bytes(),
        ];
        for other in others {
            let joined = [other, own.as_bytes(), other].join(&b"; "[..]);
            for lists in [&[&joined[..]][..], &[other, own.as_bytes(), other][..]] {
                assert_eq!(get(path, lists).await, (200, path.to_owned()), "{}", other.escape_ascii());
            }
        }
    }

    let script = app.stranger().header("origin", ELSEWHERE).header("cookie", "last_seen=doorward_session");
    script.sign_in("ana", PASSWORD).await.ok();
}
