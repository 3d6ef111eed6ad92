use std::collections::{BTreeMap, BTreeSet};

use crate::support::*;

/// A name that would run if it were not escaped. Each thing has its own, so that one cannot pass for another.
fn markup(thing: &str) -> String {
    format!(r#"<img src=x{thing}>"'</script>"#)
}

/// What is between two marks of a page, unescaped.
fn between(page: &Reply, start: &str, end: &str) -> String {
    let html = page.body.split_once(start).and_then(|(_, rest)| rest.split_once(end)).unwrap_or_default().0;
    let entities = [("<!>", ""), ("&lt;", "<"), ("&gt;", ">"), ("&quot;", "\""), ("&#x27;", "'"), ("&amp;", "&")];
    entities.iter().fold(html.to_owned(), |text, (entity, character)| text.replace(entity, character))
}

/// Who can be named in `pages.txt`, and what its `{names}` stand for.
async fn populate(app: &TestApp) -> (BTreeMap<&'static str, Visitor>, Vec<(&'static str, String)>) {
    let upstream = Upstream::start().await;
    let (api, owner) = (app.user("owner", Role::Owner).await, app.browser("owner").await);
    api.patch("/api/v1/account", json!({ "display_name": markup("owner") })).await.ok();
    api.post("/api/v1/sites", json!({ "id": "lab", "name": markup("site") })).await.status(201);
    api.post("/api/v1/orgs", json!({ "slug": "acme", "name": markup("org") })).await.status(201);
    api.patch("/api/v1/orgs/acme", json!({ "require_mfa": true })).await.ok();
    api.add_member("acme", "unguarded", json!({})).await;
    api.json("PUT", "/api/v1/providers/corp", upstream.config(true)).await.ok();
    let settings = json!({ "name": markup("service"), "proxy_hosts": ["wiki.example.com"] });
    let service = Service::add(app, &api, "default", settings).await;
    let key = api.post("/api/v1/keys", json!({ "name": markup("key") })).await.status(201).json();
    let passkey = Authenticator::new().register(&api).await.ok().text("passkey_id").to_owned();
    api.patch(&format!("/api/passkeys/{passkey}"), json!({ "name": markup("passkey") })).await.ok();
    let (machine, offer) = (app.pair(&api, "lab", &markup("machine")).await, app.offer(&markup("offer")).await);
    let device = service.backend.form("/auth/device/code", &[("scope", "openid")]).await.ok();
    api.phrase("lab", json!({})).await;
    service.tokens(&owner).await;

    let ana = app.user("ana", Role::Member).await;
    ana.patch("/api/v1/account", json!({ "display_name": markup("ana") })).await.ok();
    app.enable_totp(&ana).await;
    let mailed_token = async |visitor: &Visitor, route: &str, body: Value| {
        app.mails().await;
        visitor.post(route, body.clone()).await;
        app.mail(body.text("email"), "").await.token().to_owned()
    };
    let (stranger, newcomer) = (app.stranger(), json!({ "email": "new@example.com", "password": PASSWORD }));
    let mut values = vec![
        ("ana_id", ana.id().await),
        ("key_id", key.text("agent_id").to_owned()),
        ("passkey_id", passkey),
        ("token_id", machine.token_id()),
        ("phrase", offer.phrase().to_owned()),
        ("user_code", device.text("user_code").to_owned()),
        ("return_url", serde_urlencoded::to_string([("returnUrl", service.request(&[]))]).unwrap()),
        ("search", serde_urlencoded::to_string([("", markup("typed"))]).unwrap().split_off(1)),
        ("magic_link", app.magic_link("ana").await),
        ("reset_link", app.reset_link("ana").await),
        ("verify_link", mailed_token(&stranger, "/api/auth/register", newcomer).await),
        ("invitation", mailed_token(&api, "/api/v1/users", json!({ "email": "bo@example.com", "org": "acme" })).await),
        ("join_link", mailed_token(&api, "/api/v1/users", json!({ "email": "ana@example.com", "org": "acme" })).await),
        ("email_link", mailed_token(&api, "/api/v1/account/email", json!({ "email": "next@example.com" })).await),
    ];
    let things = ["owner", "ana", "site", "org", "service", "key", "passkey", "machine", "offer", "typed", "instance"];
    values.extend(things.map(|thing| (thing, markup(thing))));

    let visitors = [
        ("stranger", stranger),
        ("half_in", app.browser("ana").await),
        ("unguarded", app.browser("unguarded").await),
        ("ana", ana),
        ("owner", owner),
    ];
    (visitors.into(), values)
}

#[tokio::test]
async fn every_page_shows_its_own_content_and_names_stay_text() {
    let rows = include_str!("pages.txt").lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
    let rows: Vec<Vec<_>> = rows.map(|row| row.split(" | ").map(str::trim).collect()).collect();
    let stated: BTreeSet<_> = rows.iter().map(|row| row[1].split('?').next().unwrap()).collect();
    let pages = app::routes::pages().into_iter().map(|(path, _)| path).collect();
    let unmatched: Vec<_> = stated.symmetric_difference(&pages).collect();
    assert!(unmatched.is_empty(), "pages without a row, or rows without a page: {unmatched:?}");

    let app = TestApp::with(|settings, _| {
        settings.instance_name = markup("instance");
        settings.is_registration_open = true;
    })
    .await;
    let ((mut visitors, values), untouched) = (populate(&app).await, app.moved_to(TestDatabase::create().await).await);
    visitors.insert("founder", untouched.stranger());
    let fill = |text: &&str| {
        values.iter().fold((*text).to_owned(), |text, (name, value)| text.replace(&format!("{{{name}}}"), value))
    };

    let mut wrong = Vec::new();
    for row in rows {
        let cells: Vec<_> = row.iter().map(fill).collect();
        let [visitor, address, status, heading, texts @ ..] = &cells[..] else { panic!("{row:?} is too short") };
        let page = visitors[visitor.as_str()].get(address).await;
        let mut check =
            |is_right: bool, fault: String| wrong.extend((!is_right).then(|| format!("{address}: {fault}")));
        check(page.outcome() == *status, format!("it answered {}", page.outcome()));
        if let Some(location) = page.header("location") {
            check(location.starts_with(heading), format!("it leads to {location}"));
            continue;
        }
        let (shown, title) = (between(&page, "<h1>", "</h1>"), between(&page, "<title>", "</title>"));
        check(shown == *heading, format!("its heading is {shown}"));
        check(title.ends_with(&markup("instance")), format!("its title is {title}"));
        check(!page.body.contains("<img src=x"), "a name is not escaped".to_owned());
        // The top bar names the user and the instance, whatever the page does.
        let content = between(&page, "</h1>", "</main>");
        for text in texts {
            check(content.contains(text), format!("it lacks {text}"));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[tokio::test]
async fn a_refused_form_keeps_what_was_typed_but_not_secrets() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    let fields = [("username", "ana@example.com"), ("password", "not the password")];
    let page = app.stranger().submit("/login", "sign-in", &fields).await;
    page.refused(401, "wrong_password").says(r#"value="ana@example.com""#).omits("not the password");
}

#[tokio::test]
async fn adding_a_machine_survives_a_sign_in_on_the_way() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    let browser = app.stranger();
    browser.get("/add?code=a-b-c&x=%2F").await.goes_to("/login?returnUrl=%2Fadd%3Fcode%3Da-b-c%26x%3D%252F");
    let fields = [("username", "ana"), ("password", PASSWORD), ("return_url", "/add?code=a-b-c&x=%2F")];
    browser.submit("/login", "sign-in", &fields).await.goes_to("/add?code=a-b-c&x=%2F");
}

#[tokio::test]
async fn a_return_url_never_leaves_the_site() {
    let app = TestApp::start().await;
    app.add_user("ana", Role::Member, &[]).await;
    let browser = app.browser("ana").await;
    for url in ["https://evil.example", "//evil.example", "/%5Cevil.example", "/%09/evil.example", "/%0D%0Ax:y"] {
        browser.get(&format!("/login?returnUrl={url}")).await.goes_to("/");
    }
}

#[tokio::test]
async fn a_mistyped_word_gets_a_suggestion() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    owner.get("/add?code=maple+orbti+canyon").await.refused(404, "unknown_phrase").says("/add?code=maple-orbit-canyon");
    owner.get("/add?code=maple").await.refused(400, "invalid_input");
}

#[tokio::test]
async fn assets_are_compressed_as_asked_and_cached_for_good() {
    let app = TestApp::start().await;
    let page = app.stranger().get("/setup").await;
    let stylesheet = page.body.split('"').find(|text| text.ends_with(".css")).unwrap();
    for (accepted, expected) in [("gzip, br", Some("br")), ("gzip, br;q=0", Some("gzip")), ("identity", None)] {
        let file = app.stranger().header("accept-encoding", accepted).get(stylesheet).await;
        assert_eq!(file.status(200).header("content-encoding"), expected);
        assert_eq!(file.header("cache-control"), Some("public, max-age=31536000, immutable"));
    }
    assert_eq!(app.stranger().get("/assets/old.css").await.status(404).header("cache-control"), Some("no-store"));
}
