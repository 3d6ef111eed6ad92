//! The admin area's figures and refusals. Its main actions are in the browser tests.

use crate::support::*;

const MARKUP: &str = "</textarea><img src=x>";

#[tokio::test]
async fn the_overview_counts_by_day_and_shows_an_admin_only_their_own() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    let boss = app.acme_admin(&owner).await;
    let machine = app.pair(&owner, "lab", "kiosk").await;
    app.pair(&owner, "plant", "press").await;
    let _online = Socket::identified(&app.listen(), machine.agent.token()).await;
    owner.get("/admin").await.says("2 sign-ins").says("0 refusals").says("<strong>1<small> of 2").says("kiosk");
    boss.get("/admin").await.says("1 sign-in<").says("<strong>0<small> of 1").omits("kiosk").omits("DOORWARD_");

    app.pass(days(29));
    app.stranger().sign_in("boss", "not the password").await.status(401);
    app.program("owner").await.get("/admin").await.says("3 sign-ins").says("13 Feb: 1 sign-in, 1 refusal");
    app.pass(days(1));
    app.program("owner").await.get("/admin").await.says(">2 sign-ins");
}

#[tokio::test]
async fn the_audit_export_is_whole_filtered_and_runs_no_formula() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    let boss = app.acme_admin(&owner).await;
    app.pair(&owner, "lab", "=1+1").await;
    let rows: Vec<String> = (0..1500).map(|id| format!("('0{id:04}', 1, 'sign_in', 'wrong_password')")).collect();
    app.database.execute(&format!("INSERT INTO audit_log (id, at, action, cause) VALUES {}", rows.join(","))).await;

    let refusals = owner.get("/api/v1/audit/export?refused=true").await;
    assert_eq!(
        (refusals.body.lines().count(), refusals.header("content-type")),
        (1501, Some("text/csv; charset=utf-8"))
    );
    owner.get("/api/v1/audit/export?q=1%2B1").await.says(",'=1+1,").omits(",=1+1").omits("sign_in");
    boss.get("/api/v1/audit/export").await.says("boss@example.com").omits("1+1");
    owner.get("/admin/audit?from=2027-01-15&to=2027-01-15&action=collect_agent_tokens").await.says("=1+1");
    owner.get("/admin/audit?to=2027-01-14&action=collect_agent_tokens").await.says("Nothing matches");
    owner.get("/admin/audit?from=yesterday").await.refused(400, "malformed");
}

#[tokio::test]
async fn what_an_admin_types_stays_text() {
    let app = TestApp::start().await;
    let (owner, _, _) = app.with_service(json!({ "name": MARKUP, "features": [MARKUP] })).await;
    owner.post("/api/v1/orgs", json!({ "slug": "odd", "name": MARKUP })).await.status(201);
    let pages = "orgs users?org=odd sites?org=odd org?org=odd org/delete?org=odd audit services service?service=default/app service/settings?service=default/app";
    for page in pages.split(' ') {
        owner.get(&format!("/admin/{page}")).await.says("&lt;img src=x").omits("<img src=x");
    }
    let fields = [("org", "default"), ("name", "Other"), ("redirect_uris", MARKUP)];
    let refused = owner.submit("/admin/services/new", "add-service", &fields).await;
    refused.status(400).says("redirect_uris-error").says("&lt;/textarea>&lt;img src=x></textarea>").omits("<img src=x");
}

#[tokio::test]
async fn organizations_are_not_mentioned_while_there_is_one() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    for page in ["/admin", "/admin/users", "/admin/sites", "/admin/services", "/admin/audit", "/admin/org"] {
        owner.get(page).await.status(200).omits("Organization");
    }
    app.acme_admin(&owner).await;
    owner.get("/admin/users").await.says("Organizations");
}

#[tokio::test]
async fn the_instances_providers_are_for_owners_and_a_logo_must_be_a_small_image() {
    let app = TestApp::start().await;
    let (owner, admin) = (app.owner_with_sites().await, app.user("admin", Role::Admin).await);
    let boss = app.acme_admin(&owner).await;
    let provider = [("org", ""), ("name", "github"), ("client_id", "a"), ("client_secret", "b")];
    admin.get("/admin/provider").await.refused(403, "not_an_owner");
    admin.call("save-provider", &provider).await.refused(403, "not_an_owner");
    owner.call("save-provider", &provider).await.ok();
    admin.call("remove-provider", &[("id", "/github")]).await.refused(403, "not_an_owner");

    let logo = async |visitor: &Visitor, media_type, size| {
        visitor.upload("/admin/org", &[("org", "default")], media_type, &vec![7; size]).await
    };
    for (media_type, size) in [("text/html", 10), ("image/png", 24 * 1024 + 1), ("image/png", 1 << 20)] {
        logo(&admin, media_type, size).await.status(400).says("logo-error");
    }
    logo(&boss, "image/png", 10).await.refused(403, "not_an_admin");
    logo(&admin, "image/png", 24 * 1024).await.status(303);
}

#[tokio::test]
async fn a_test_mail_says_why_it_was_not_sent() {
    let closed = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let app = TestApp::with(move |settings, _| {
        settings.mail = base::mail::Transport::smtp(&format!("smtp://{closed}")).unwrap()
    })
    .await;
    let owner = app.user("owner", Role::Owner).await;
    app.acme_admin(&owner).await;
    owner.call("send-test-mail", &[("email", "owner@example.com")]).await.refused(409, "mail_not_sent").says("refused");
    assert_eq!(app.database.count("mail_queue").await, 0);
}

#[tokio::test]
async fn a_services_form_shows_every_role_that_it_is_kept_to() {
    let app = TestApp::start().await;
    let (owner, _, _) = app.with_service(json!({ "roles": ["owner"] })).await;
    app.acme_admin(&owner).await;
    owner.get("/admin/service/settings?service=default/app").await.says(r#"value="owner" checked"#);
}

#[tokio::test]
async fn one_choice_of_organization_governs_a_page() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    app.acme_admin(&owner).await;
    for page in ["users", "sites", "services", "audit"] {
        // A choice that waits for a button can be on show without being in force.
        let default = owner.get(&format!("/admin/{page}?org=default")).await;
        default.says(&format!(r#"href="/admin/{page}?org=acme&amp;"#)).omits(r#"<select id="org""#);
        owner.get(&format!("/admin/{page}?org=acme")).await.says("Organization: Acme");
        owner.get(&format!("/admin/{page}?org=nowhere")).await.refused(404, "no_such_organization");
    }
    let acme = owner.get("/admin/users?org=acme").await;
    acme.says("boss@example.com").omits("owner@example.com").says("Plant").omits("office");
    acme.says("/admin/users/import?org=acme").says("/api/v1/export/users?org=acme");
    owner.get("/admin/users").await.says("Invite someone to Default").omits("boss@example.com");
    owner.get("/admin/users?org=*").await.says("boss@example.com").says("owner@example.com").omits("invite-user");
    owner.get("/admin/sites?org=acme").await.says("Add a site to Acme").says("Plant").omits("id=office");
    owner.get("/admin/audit?org=acme").await.says("/api/v1/audit/export?org=acme").omits("office");
}

#[tokio::test]
async fn an_invitation_names_its_organization_all_the_way() {
    let app = TestApp::start().await;
    app.acme_admin(&app.owner_with_sites().await).await;
    let (owner, ana) = (app.browser("owner").await, "ana@example.com");
    let invite = async |page| {
        let form = owner.open_form(page, "invite-user").await;
        form.set("email", ana).set("role", "admin").save().await
    };
    let result = invite("/admin/users?org=acme").await;
    result.says("ana@example.com is invited to Acme as an admin. No mail server is set").says("Admin of Acme");
    let mail = app.mail(ana, "You are invited").await;
    assert!(mail.text.contains("in Acme."), "{mail:?}");
    app.stranger().get(mail.link()).await.says("An account in Acme is waiting");

    invite("/admin/users").await.says("until they accept an invitation to Default as an admin");
    let mail = app.mail(ana, "You are invited").await;
    assert!(mail.text.contains("Default at Doorward invites you"), "{mail:?}");
}

#[tokio::test]
async fn the_choice_of_organization_is_short_and_searches() {
    let app = TestApp::start().await;
    let owner = app.user("owner", Role::Owner).await;
    let rows: Vec<String> = (100..300).map(|number| format!("('a{number}', 'Team {number}')")).collect();
    app.database.execute(&format!("INSERT INTO organizations (slug, name) VALUES {}", rows.join(","))).await;
    owner.get("/admin/users").await.says("Organization: Default").says("Find an organization").omits("Team 299");
    owner.get("/admin/users?org=default&find_org=299").await.says("Team 299").omits("Team 100");
}

#[tokio::test]
async fn enabling_says_what_still_keeps_a_user_out() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    app.acme_admin(&owner).await;
    let (ana, boss) = (owner.add_member("acme", "ana", json!({})).await, app.browser("boss").await);
    let page = format!("/admin/user?id={ana}&org=acme");
    boss.open_form(&page, "set-disabled").await.save().await.says("Their membership of Acme is disabled.");
    let enable = boss.open_form(&page, "set-disabled").await;
    owner.patch(&format!("/api/v1/users/{ana}"), json!({ "disabled": true })).await.ok();

    enable.save().await.says("Their membership is enabled, but").omits("The user is enabled");
    enable.send().await.refused(403, "only_owner_enables");
    boss.get(&page).await.says("only an owner can enable it").omits("set-disabled");

    owner.patch("/api/v1/orgs/acme", json!({ "status": "suspended" })).await.ok();
    let owner = app.browser("owner").await;
    owner.open_form(&page, "set-disabled").await.save().await.says("The user is enabled, but Acme is suspended");
    let site = owner.open_form("/admin/sites?org=acme", "add-site").await.set("name", "Mill").save().await;
    site.says("Mill is added to Acme.").omits("can be paired");
    owner.open_form(&page, "remove-member").await.save().await.says("their account is now disabled");
}
