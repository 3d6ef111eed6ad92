//! A form saves only what its user changed, and its choice of sites stays short. Each test has two organizations.

use crate::support::*;

const SERVICE_PAGE: &str = "/admin/service/settings?service=default/app";

/// Gives the owner's browser, and the id of `ana`, who has the site `lab`.
async fn start() -> (TestApp, Visitor, String) {
    let app = TestApp::start().await;
    app.acme_admin(&app.owner_with_sites().await).await;
    let (owner, ana) = (app.browser("owner").await, app.add_user("ana", Role::Member, &["lab"]).await);
    (app, owner, ana)
}

/// Adds `site-0` and so on to the default organization.
async fn add_sites(app: &TestApp, count: usize) {
    let rows: Vec<_> =
        (0..count).map(|n| format!("('site-{n}', 'default', 'Shop {n}', 'site-{n} shop {n}', 1)")).collect();
    app.database
        .execute(&format!("INSERT INTO sites (id, org, name, search_key, created_at) VALUES {}", rows.join(",")))
        .await;
}

async fn fields(reader: &Visitor, path: &str, names: &str) -> Value {
    let stored = reader.get(path).await.ok();
    names.split(' ').map(|name| stored.pointer(&format!("/{name}")).unwrap().clone()).collect()
}

#[tokio::test]
async fn a_sites_form_leaves_what_someone_else_changed_even_after_a_refusal() {
    let (app, owner, _) = start().await;
    let (boss, path) = (app.program("boss").await, "/api/v1/sites/plant");
    let form = owner.open_form("/admin/site?id=plant", "change-site").await;
    boss.patch(path, json!({ "require_key_binding": true })).await.ok();
    let form = form.set("name", " ").set("token_lifetime", "86400");
    let refused = form.send().await;
    form.sent_by(refused.refused(400, "invalid_input")).set("name", "Mill").save().await.says("Mill is saved.");
    assert_eq!(fields(&owner, path, "name require_key_binding token_lifetime").await, json!(["Mill", true, 86400]));

    let form = owner.open_form("/admin/site?id=plant", "change-site").await;
    boss.patch(path, json!({ "name": "Forge", "token_lifetime": null })).await.ok();
    form.tick("require_key_binding", "true", false).save().await;
    assert_eq!(fields(&owner, path, "name require_key_binding token_lifetime").await, json!(["Forge", false, null]));
}

#[tokio::test]
async fn an_organizations_forms_leave_what_someone_else_changed() {
    let (_app, owner, _) = start().await;
    let (page, path) = ("/admin/org?org=acme", "/api/v1/orgs/acme");
    let policies = owner.open_form(page, "change-policies").await;
    let standing = owner.open_form(page, "change-standing").await;
    owner.upload(page, &[("org", "acme")], "image/png", &[7]).await.status(303);
    let branding = owner.open_form(page, "upload").await;
    let risk = json!({ "mode": "enforce", "block_threshold": 90 });
    let change = json!({ "name": "Apex", "require_mfa": true, "status": "suspended", "risk": risk });
    owner.patch(path, change).await.ok();
    owner.upload(page, &[("org", "acme"), ("color", "#5b3fa8")], "image/png", &[7]).await.status(303);

    policies.set("mfa_threshold", "40").save().await;
    standing.tick("allow_private_addresses", "true", true).save().await.omits("is active");
    branding.tick("remove_logo", "true", true).save().await;
    let names =
        "name require_mfa status allow_private_addresses risk/mode risk/mfa_threshold risk/block_threshold branding";
    let branding = json!({ "color": "#5b3fa8", "logo": null });
    assert_eq!(
        fields(&owner, path, names).await,
        json!(["Apex", true, "suspended", true, "enforce", 40, 90, branding])
    );
}

#[tokio::test]
async fn a_users_forms_apply_only_the_ticks_that_changed() {
    let (app, owner, ana) = start().await;
    add_sites(&app, 1).await;
    let (page, path) = (format!("/admin/user?id={ana}&org=default"), format!("/api/v1/users/{ana}"));
    let membership = owner.open_form(&page, "change-membership").await;
    let change = json!({ "role": "admin", "sites": ["office"] });
    owner.json("PUT", &format!("/api/v1/orgs/default/members/{ana}"), change).await.ok();
    membership.tick("sites", "site-0", true).save().await;
    assert_eq!(fields(&owner, &path, "role memberships/0/sites").await, json!(["admin", ["office", "site-0"]]));

    owner.patch(&path, json!({ "owner": true })).await.ok();
    let account = owner.open_form(&page, "change-user").await;
    owner.patch(&path, json!({ "owner": false })).await.ok();
    account.set("display_name", "Ana").save().await;
    assert_eq!(fields(&owner, &path, "display_name owner").await, json!(["Ana", false]));
}

#[tokio::test]
async fn a_form_in_which_nothing_was_changed_saves_nothing() {
    let (app, _, _) = start().await;
    let ana = app.browser("ana").await;
    let form = ana.open_form("/account/name", "set-display-name").await;
    ana.patch("/api/v1/account", json!({ "display_name": "Ana" })).await.ok();
    form.save().await.says("nothing was saved");
    assert_eq!(fields(&ana, "/api/v1/account", "display_name").await, json!(["Ana"]));
}

#[tokio::test]
async fn a_services_forms_leave_what_someone_else_changed() {
    let (app, owner, _) = start().await;
    let service =
        Service::add(&app, &owner, "default", json!({ "features": ["a", "b"], "token_redirect": true })).await;
    let mut forms = Vec::new();
    for part in ["basics", "access", "client", "proxy"] {
        forms.push(owner.open_form(SERVICE_PAGE, &format!("change-service-{part}")).await);
    }
    let change = json!({ "plan": "pro", "features": ["b", "c"], "roles": ["admin"], "token_redirect": false,
        "redirect_uris": ["https://new.example.com/"], "agent_sites": ["lab"] });
    owner.patch(&service.path, change).await.ok();

    forms.remove(0).set("features", "a\nb\nd").save().await;
    forms.remove(0).tick("require_consent", "true", true).save().await;
    forms.remove(0).tick("grant_types", "client_credentials", false).save().await;
    forms.remove(0).tick("agent_sites", "office", true).save().await;
    let names = "plan features roles require_consent token_redirect redirect_uris agent_sites";
    assert_eq!(
        fields(&owner, &service.path, names).await,
        json!(["pro", ["b", "c", "d"], ["admin"], true, false, ["https://new.example.com/"], ["lab", "office"]])
    );
    assert_eq!(owner.get(&service.path).await.ok().texts("grant_types").len(), 3);
}

#[tokio::test]
async fn two_people_who_each_untick_a_site_do_not_open_a_service_to_all() {
    let (app, owner, _) = start().await;
    let service = Service::add(&app, &owner, "default", json!({ "sites": ["lab", "office"] })).await;
    let form = owner.open_form(SERVICE_PAGE, "change-service-access").await;
    owner.patch(&service.path, json!({ "sites": ["lab"] })).await.ok();
    form.tick("sites", "lab", false).send().await.refused(400, "malformed").says("Someone else has changed");
    assert_eq!(fields(&owner, &service.path, "sites").await, json!([["lab"]]));
}

#[tokio::test]
async fn a_providers_form_leaves_what_someone_else_changed() {
    let (_app, owner, _) = start().await;
    let set = async |client_id: &str, trust_email: bool| {
        let config = json!({ "client_id": client_id, "client_secret": "a", "issuer": "https://id.example.com", "trust_email": trust_email });
        owner.json("PUT", "/api/v1/providers/corp", config).await.ok()
    };
    set("old", true).await;
    let form = owner.open_form("/admin/provider?name=corp", "save-provider").await;
    set("new", false).await;
    form.set("label", "Corp").set("client_secret", "a").save().await;
    let names = "items/0/label items/0/client_id items/0/trust_email";
    assert_eq!(fields(&owner, "/api/v1/providers", names).await, json!(["Corp", "new", false]));
}

#[tokio::test]
async fn no_page_lists_ten_thousand_sites() {
    let (app, owner, ana) = start().await;
    add_sites(&app, 10_000).await;
    Service::add(&app, &owner, "default", json!({})).await;
    let (user, add) = (format!("/admin/user?id={ana}"), format!("/add?code={}", app.offer("kiosk").await.phrase()));
    for page in ["/admin/users", user.as_str(), SERVICE_PAGE, add.as_str(), "/add/install", "/admin/tokens"] {
        let reply = owner.get(page).await;
        assert!(reply.status(200).says("Find a site").body.matches("Shop ").count() <= 110, "{page}");
    }
    owner.get("/admin/tokens?site=lab&find_site=shop+9999").await.says("Shop 9999");
    let approval = owner.open_form(&add, "approve-pairing").await.find("site_id", "9876").await;
    approval.set("site_id", "site-9876").save().await.says("kiosk may join Shop 9876.");
}

#[tokio::test]
async fn searching_for_sites_keeps_what_is_ticked_and_typed_and_saves_nothing() {
    let (app, owner, _) = start().await;
    add_sites(&app, 1000).await;
    let form = owner.open_form("/admin/users", "invite-user").await;
    let form = form.set("email", "new@example.com").set("username", "newcomer").tick("sites", "lab", true);
    let form = form.find("sites", "Shop 987").await.tick("sites", "site-987", true);
    let form = form.find("sites", "plant").await.find("sites", "site-9").await.tick("sites", "site-9", true);
    owner.get("/api/v1/users").await.omits("new@example.com");
    form.save().await.says("new@example.com is invited");
    let invited = fields(&owner, "/api/v1/users?q=newcomer", "items/0/memberships/0/sites").await;
    assert_eq!(invited, json!([["lab", "site-9", "site-987"]]));

    let search = [("org", "default"), ("password", PASSWORD), ("find_sites", "plant"), ("_find", "sites")];
    let page = owner.submit("/admin/users", "invite-user", &search).await;
    page.says("No site matches.").says("Type this again.").omits(PASSWORD);
}

#[tokio::test]
async fn a_members_sites_that_the_picker_does_not_list_stay_theirs() {
    let (app, owner, ana) = start().await;
    add_sites(&app, 1000).await;
    let (path, sites): (_, Vec<_>) =
        (format!("/api/v1/orgs/default/members/{ana}"), (0..500).map(|n| format!("site-{n}")).collect());
    owner.json("PUT", &path, json!({ "sites": sites })).await.ok();
    let form = owner.open_form(&format!("/admin/user?id={ana}"), "change-membership").await;
    let form = form.find("sites", "499").await.tick("sites", "site-499", false);
    form.find("sites", "777").await.tick("sites", "site-777", true).save().await.says("Ticked, but not listed here");
    let sites = owner.get(&path).await.ok()["memberships"][0].texts("sites");
    let has = |id: &str| sites.iter().any(|site| site == id);
    assert_eq!((sites.len(), has("site-499"), has("site-777")), (500, false, true));
}
