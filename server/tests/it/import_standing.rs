//! What an import makes of its users, where it puts them, and for how long it may run.

use federation::{
    export::{self, ExportFormat},
    import::{self, ImportOptions, Plan, Upload},
};
use identity::{access, sessions};
use sqlx::Executor;
use store::Operator;

use crate::support::*;

const PAGE: &str = "/admin/users/import";
const BCRYPT: &str = "$2b$04$rmtg0D5JODHaTSNI8ESfnOhMWQGDHIBj8szmEG8QBpXY0WvyQBc26";

async fn plan(app: &TestApp, file: impl ToString) -> Plan {
    import::plan(&app.engine, &Operator, file.to_string().as_bytes(), &ImportOptions::default()).await.unwrap()
}

fn verified(plan: &Plan) -> Vec<bool> {
    assert!(plan.problems.is_empty(), "{:#?}", plan.problems);
    plan.new.iter().map(|user| user.is_verified).collect()
}

fn many(count: usize) -> String {
    (0..count).fold("email,role\n".to_owned(), |file, number| file + &format!("user{number}@example.com,\n"))
}

/// The user of the one session that there is.
async fn only_user(app: &TestApp) -> identity::access::User {
    let id = app.database.texts("SELECT id FROM sessions").await.concat();
    sessions::find(&app.engine, &Default::default(), &id.into()).await.unwrap().into_user().unwrap()
}

async fn waiting_id(owner: &Visitor) -> String {
    owner.get(PAGE).await.body.split(r#"name="id" value=""#).nth(1).unwrap()[..36].to_owned()
}

#[tokio::test]
async fn a_vendors_user_is_unverified_unless_the_file_says_otherwise() {
    let app = TestApp::start().await;
    let signs = [
        json!({ "email": "bo@example.com", "email_verified": true, "user_id": "2", "password_hash": BCRYPT }),
        json!({ "email": "bo@example.com", "email_verified": true, "app_metadata": {} }),
        json!({ "email": "bo@example.com", "email_verified": true, "mfa_factors": [] }),
        json!({ "email": "bo@example.com", "emailVerified": true, "credentials": [] }),
        json!({ "email": "bo@example.com", "email_confirmed_at": "2025-03-01T10:00:00Z", "aud": "authenticated" }),
    ];
    for (sign, format) in signs.into_iter().zip(["Auth0", "Auth0", "Auth0", "Keycloak", "Supabase"]) {
        let mut silent = json!({ "email": "ana@example.com" });
        if format == "Supabase" {
            silent["role"] = json!("authenticated");
        }
        let plan = plan(&app, json!([silent, sign])).await;
        assert_eq!((plan.format, verified(&plan), plan.unverified()), (format, vec![false, true], 1));
    }
    let plainest = json!([{ "email": "ana@example.com", "name": "Ana", "username": "ana", "password_hash": BCRYPT }]);
    assert_eq!(verified(&plan(&app, plainest).await), [false]);
    let by_phone = "email,role,confirmed_at\nana@example.com,authenticated,2025-03-01";
    assert_eq!(verified(&plan(&app, by_phone).await), [false]);
    let by_time = plan(&app, "email,confirmed_at\nana@example.com,\nbo@example.com,2025-03-01").await;
    assert_eq!(verified(&by_time), [false, true]);
    let plain = plan(&app, json!([{ "email": "ana@example.com", "user_id": 1, "role": "admin" }])).await;
    assert!(verified(&plain) == [true] && plain.notes[0].contains("taken as verified"), "{:?}", plain.notes);
}

#[tokio::test]
async fn supabases_users_keep_their_names_and_their_standing() {
    let app = TestApp::start().await;
    let plan = plan(&app, include_str!("imports/supabase.csv")).await;
    assert_eq!(verified(&plan), [true, false, true]);
    assert_eq!(plan.new.iter().map(|user| user.is_disabled).collect::<Vec<_>>(), [false, false, true]);
    assert_eq!(plan.new[0].display_name.as_deref(), Some("Ana Two"));
    for said in ["links to providers", "Anonymous users are left out: 1.", "Deleted users are left out: 1.", "Banned"] {
        assert!(plan.notes.iter().any(|note| note.contains(said)), "{said}: {:?}", plan.notes);
    }
}

#[tokio::test]
async fn a_temporary_password_is_left_out_and_said() {
    let app = TestApp::start().await;
    let mut realm: Value = include_str!("imports/keycloak.json").parse().unwrap();
    realm["users"][0]["requiredActions"] = json!(["UPDATE_PASSWORD", "CONFIGURE_TOTP"]);
    realm["users"][1]["credentials"][0]["temporary"] = json!(true);
    let plan = plan(&app, realm).await;
    assert_eq!(plan.new[..3].iter().map(|user| user.has_password()).collect::<Vec<_>>(), [false, false, true]);
    let notes = plan.notes.join(" ");
    assert!(notes.contains("need a link to set one: 2.") && notes.contains("actions are left out: 1."), "{notes}");
}

#[tokio::test]
async fn the_command_counts_unverified_emails_and_a_flag_trusts_them() {
    let install = Install::new().await;
    let file = "email,verified,role\nana@example.com,no,\nbo@example.com,yes,\ncy@example.com,no,owner\n";
    let preview = install.run("import users - --dry-run --skip-invalid --json", file);
    assert!(preview.stderr.contains("email is unverified: 1"), "{}", preview.stderr);
    assert_eq!(preview.stdout.parse::<Value>().unwrap()["unverified"], 1);
    let silent = install.run("import users - --dry-run --unverified-by-default", "email\nana@example.com");
    assert!(silent.stderr.contains("email is unverified: 1"), "{}", silent.stderr);
    install.run("import users - --trust-emails --skip-invalid", file).succeeds();
    let export = install.run("export users --json", "").succeeds().parse::<Value>().unwrap();
    assert_eq!(export.each("email_verified"), [true, true]);
}

#[tokio::test]
async fn the_page_names_its_organization_counts_unverified_emails_and_offers_to_trust_them() {
    let app = TestApp::start().await;
    app.acme_admin(&app.owner_with_sites().await).await;
    let (owner, of_acme) = (app.browser("owner").await, format!("{PAGE}?org=acme"));
    owner.get(&format!("{PAGE}?org=nowhere")).await.refused(404, "no_such_organization");
    owner.get(&of_acme).await.says("/admin/users?org=acme");
    let options = [("unverified_by_default", "true")];
    owner.upload(&of_acme, &options, "text/csv", b"email,site\nana@example.com,Plant").await.goes_to(&of_acme);
    owner.get(&of_acme).await.says("to go into Acme").says("Take the 1 unverified email as verified");
    let id = waiting_id(&owner).await;
    owner.submit(PAGE, "import-users", &[("id", &id), ("trust_emails", "true")]).await.goes_to(PAGE);
    until("the import", async || owner.get(PAGE).await.body.contains("Imported 1 user into Acme")).await;
    owner
        .submit(PAGE, "discard-import", &[("is_done", "true"), ("org", "acme")])
        .await
        .goes_to("/admin/users?org=acme");

    let export = owner.get("/api/v1/export/users?org=acme").await;
    export.says("ana@example.com,,,member,plant,true").omits("owner@");
    assert!(export.header("content-disposition").unwrap().contains("users-acme.csv"));
}

#[tokio::test]
async fn a_site_is_found_by_its_id_or_its_name() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    for (id, name) in
        [("lx", "Lisbon Lab"), ("op", "Porto, north"), ("a", "Twin"), ("b", "twin"), ("both", "lab office")]
    {
        owner.post("/api/v1/sites", json!({ "id": id, "name": name })).await.status(201);
    }
    for (sites, ids) in [
        (json!("lisbon  lab"), "lx"),
        (json!("Porto, north"), "op"),
        (json!("Lisbon Lab, office, lx"), "lx office"),
        (json!("Porto, north; lab"), "op lab"),
        (json!(["Lisbon Lab", "Porto, north"]), "lx op"),
        (json!("lab office"), "lab office"),
    ] {
        let plan = plan(&app, json!([{ "username": "ana", "sites": sites }])).await;
        assert_eq!(plan.new.first().map(|user| user.sites.join(" ")).as_deref(), Some(ids), "{:?}", plan.problems);
    }
    for (sites, cause) in [("Twin", "Write the id of one: a, b."), ("lab, Moon Lab", r#"no site "Moon Lab""#)] {
        let problems = plan(&app, json!([{ "username": "ana", "sites": sites }])).await.problems;
        assert!(problems[0].cause.contains(cause), "{problems:?}");
    }
}

#[tokio::test]
async fn a_hash_that_is_costly_cut_or_no_hash_at_all_is_refused() {
    let app = TestApp::start().await;
    let key = ".".repeat(43);
    for (hash, cause) in [
        (format!("$y$jFT$abcd${key}"), "cost is too high"),
        (format!("$y$j9T/0$abcd${key}"), "unusual parameters"),
        ("$y$j9T$abcd$abcd".to_owned(), "damaged"),
        ("$apr1$abcdefgh$short".to_owned(), "damaged"),
        ("{SHA}AAAA".to_owned(), "damaged"),
        (format!("{{PLAIN}}{BCRYPT}"), "is not Argon2"),
    ] {
        let problems = plan(&app, json!([{ "username": "ana", "password_hash": hash }])).await.problems;
        assert!(problems.first().is_some_and(|problem| problem.cause.contains(cause)), "{hash}: {problems:?}");
    }
}

#[tokio::test]
async fn an_import_stops_when_its_owner_is_demoted() {
    let app = TestApp::start().await;
    app.add_user("owner", Role::Owner, &[]).await;
    let owner = app.browser("owner").await;
    owner.upload(PAGE, &[], "text/csv", (many(2000) + "heir@example.com,owner\n").as_bytes()).await.goes_to(PAGE);
    // The demotion commits with the first batch, so no race decides where the import stops.
    let demote = "UPDATE users SET is_owner = 0 WHERE username = 'owner';";
    let trigger = "CREATE TRIGGER demote AFTER INSERT ON audit_log FOR EACH ROW WHEN (NEW.action = 'import_users')";
    let trigger = match app.database.is_postgres() {
        true => format!(
            "CREATE FUNCTION demote() RETURNS trigger AS $$ BEGIN {demote} RETURN NEW; END $$ LANGUAGE plpgsql;
             {trigger} EXECUTE FUNCTION demote()"
        ),
        false => format!("{trigger} BEGIN {demote} END"),
    };
    app.database.execute(&trigger).await;
    let user = only_user(&app).await;
    let proof = access::as_owner(&app.engine, &user).await.unwrap();
    owner.submit(PAGE, "import-users", &[("id", &waiting_id(&owner).await)]).await.goes_to(PAGE);

    // Only an owner is shown how it stands, so this asks as the owner that they were.
    let shown = async || import::upload(&app.engine, &proof).await.unwrap().map(|(upload, _)| upload);
    until("the import to end", async || !matches!(shown().await, Some(Upload::Running { .. }))).await;
    assert!(matches!(shown().await, Some(Upload::Stopped { written: 1000, .. })));
    assert_eq!(app.database.count("users WHERE is_owner = 1").await, 0);
}

#[tokio::test]
async fn an_export_stops_when_its_owner_is_demoted() {
    let app = TestApp::start().await;
    app.add_user("owner", Role::Owner, &[]).await;
    import::users(&app.engine, &Operator, &plan(&app, many(1500)).await, false, |_| {}).await.unwrap();
    app.browser("owner").await;
    let user = only_user(&app).await;
    let proof = access::as_owner(&app.engine, &user).await.unwrap();
    let mut export = export::users(&app.engine, &proof, ExportFormat::Csv, None).await.unwrap();
    export.next(&app.engine).await.unwrap();
    app.database.execute("UPDATE users SET is_owner = 0").await;
    assert_eq!(export.next(&app.engine).await.unwrap_err().refusal().unwrap().cause(), "not_an_owner");
}

#[tokio::test]
async fn another_process_writes_between_the_batches_of_the_command() {
    let install = Install::new().await;
    install.add_user("owner", "owner");
    if install.database.is_postgres() {
        return;
    }
    let url = format!("sqlite:{}", install.data_dir().join("doorward.db").display());
    sqlx::any::install_default_drivers();
    let mut other = <sqlx::AnyConnection as sqlx::Connection>::connect(&url).await.unwrap();
    other.execute("PRAGMA busy_timeout = 60000").await.unwrap();
    let mut import = install.command(&format!("import users {}", install.file("users.csv", many(10_000))));
    let mut import = import.stdout(std::process::Stdio::null()).stderr(std::process::Stdio::null()).spawn().unwrap();
    let mut seen = std::collections::BTreeSet::<i64>::new();
    until("the import", async || {
        other.execute("BEGIN IMMEDIATE").await.unwrap();
        seen.insert(sqlx::query_scalar("SELECT COUNT(*) FROM users").fetch_one(&mut other).await.unwrap());
        other.execute("COMMIT").await.unwrap();
        import.try_wait().unwrap().is_some()
    })
    .await;
    assert!(import.wait().unwrap().success() && seen.len() > 6, "it got its turn only at {seen:?}");
}
