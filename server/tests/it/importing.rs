//! The files in `imports/` follow each format's documentation. Their hashes were made by other implementations.

use federation::import::{self, ImportOptions, Plan};
use store::Operator;

use crate::support::*;

/// With a ligature, which other systems hash as it is and Doorward normalises.
const TYPED: &str = "correct horse ﬁ 42";
const USERS: &str = include_str!("imports/users.csv");
const TOTP_SECRET: &str = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ";
const PAGE: &str = "/admin/users/import";

async fn plan(app: &TestApp, file: impl AsRef<[u8]>) -> Plan {
    let firebase_hash_config = Some(include_str!("imports/firebase-hash-config.txt").to_owned());
    import::plan(&app.engine, &Operator, file.as_ref(), &ImportOptions { firebase_hash_config, ..Default::default() })
        .await
        .unwrap()
}

async fn import(app: &TestApp, file: &str) -> Plan {
    let plan = plan(app, file).await;
    assert!(plan.problems.is_empty(), "{:#?}", plan.problems);
    import::users(&app.engine, &Operator, &plan, false, |_| {}).await.unwrap();
    plan
}

fn people(plan: &Plan) -> Vec<String> {
    assert!(plan.problems.is_empty(), "{:#?}", plan.problems);
    let person = |it: &federation::import::ImportedUser| {
        format!("{:?}", (&it.email, &it.username, &it.display_name, it.role, &it.sites, it.has_password()))
    };
    plan.new.iter().map(person).collect()
}

fn problems(plan: &Plan) -> Vec<(usize, &str)> {
    plan.problems.iter().map(|problem| (problem.line, problem.cause.as_str())).collect()
}

#[tokio::test]
async fn every_format_and_hash_signs_in_without_a_reset_and_is_then_replaced() {
    let files = [
        ("htpasswd", 22, include_str!("imports/hashes.htpasswd")),
        ("htpasswd", 9, include_str!("imports/unix.htpasswd")),
        ("Supabase", 2, include_str!("imports/supabase.csv")),
        ("Keycloak", 6, include_str!("imports/keycloak.json")),
        ("Auth0", 2, include_str!("imports/auth0-hashes.ndjson")),
        ("Auth0", 4, include_str!("imports/auth0.json")),
        ("Firebase", 1, include_str!("imports/firebase.json")),
        ("Firebase CSV", 1, include_str!("imports/firebase.csv")),
        ("Authelia", 2, include_str!("imports/authelia.yml")),
    ];
    let app = TestApp::start().await;
    for (format, count, file) in files {
        let plan = import(&app, file).await;
        let users: Vec<_> = plan.new.iter().filter(|user| user.has_password() && !user.has_totp()).collect();
        assert_eq!((plan.format, users.len()), (format, count));
        for user in users {
            let name =
                user.username.as_ref().map_or_else(|| user.email.as_ref().unwrap().as_str(), |name| name.as_str());
            app.stranger().sign_in(name, "correct horse").await.refused(401, "wrong_password");
            for _ in 0..2 {
                assert_eq!(app.stranger().sign_in(name, TYPED).await.outcome(), "200", "{name}");
            }
        }
    }
    let left = "SELECT email FROM users WHERE password_hash NOT LIKE '$argon2id$v=19$m=19456,%'";
    assert_eq!(app.database.texts(left).await, ["ana@example.com"]);
}

#[tokio::test]
async fn a_hashs_cost_reads_the_same_as_text_or_with_a_point() {
    for cost in [r#""cost": "16""#, r#""cost": 16.0"#] {
        let app = TestApp::start().await;
        import(&app, &include_str!("imports/auth0.json").replace(r#""cost": 16"#, cost)).await;
        app.stranger().sign_in("auth0-scrypt@example.com", TYPED).await.ok();
    }
}

#[tokio::test]
async fn keycloaks_users_keep_their_authenticator_and_their_standing() {
    let app = TestApp::start().await;
    let plan = import(&app, include_str!("imports/keycloak.json")).await;
    assert_eq!(plan.notes, ["Service accounts are left out: 1."]);
    assert_eq!(app.stranger().sign_in("ana@example.com", TYPED).await.ok()["mfa_required"], true);
    let sign_in = json!({ "email": "ana@example.com", "password": TYPED, "totp": app.totp(TOTP_SECRET, 0) });
    let ana = app.bearing(app.stranger().post("/api/auth/login", sign_in).await.ok().text("access_token"));
    let profile = ana.get("/api/v1/account").await.ok();
    assert_eq!(
        json!([profile["display_name"], profile["role"], profile["email_verified"]]),
        json!(["Ana Two", "member", false])
    );
    assert_eq!(app.database.texts("SELECT username FROM users WHERE disabled_at IS NOT NULL").await, ["left"]);
    assert!(!app.database.dump().await.contains(TOTP_SECRET));
}

#[tokio::test]
async fn a_file_reads_the_same_however_it_was_saved() {
    let app = TestApp::start().await;
    app.owner_with_sites().await;
    let clean = people(&plan(&app, USERS).await);
    assert!(
        clean.len() == 2 && clean[0].contains(r#"Some("Zoë, Müller"), Member, ["lab", "office"], true"#),
        "{clean:?}"
    );

    let (header, rows) = USERS.split_once('\n').unwrap();
    let separated = |by: &str| {
        USERS
            .split('"')
            .enumerate()
            .map(|(index, part)| if index % 2 == 0 { part.replace(',', by) } else { part.to_owned() })
            .collect::<Vec<_>>()
            .join("\"")
    };
    let utf_16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let files: [(&str, Vec<u8>); 12] = [
        ("a byte order mark", format!("\u{FEFF}{USERS}").replace('\n', "\r\n").into()),
        ("Excel's Unicode text", utf_16(&format!("\u{FEFF}{}", separated("\t")), u16::to_le_bytes)),
        ("UTF-16 without a mark", utf_16(USERS, u16::to_be_bytes)),
        ("Windows-1252", USERS.chars().map(|c| c as u8).collect()),
        ("old Mac line ends", USERS.replace('\n', "\r").into()),
        ("semicolons", separated(";").into()),
        ("a separator line", format!("sep=|\n{}", separated("|")).into()),
        (
            "other spellings",
            format!(" E-Mail Address ,Login,Full Name,Hashed Password,ROLE,Site IDs (optional)\n{rows}").into(),
        ),
        ("a title", format!("Staff list,,,\nEmail\n,,,\n{USERS}").into()),
        ("empty rows", format!("\n{header},,\n,,,,,\n\n{rows}\n ,,\n").into()),
        ("a repeated header", format!("{USERS}{header}\n").into()),
        ("padding", USERS.replace("zoe@example.com,", "\u{A0}Zoe@Example.com ,").replace("admin", " Admin").into()),
    ];
    for (form, file) in files {
        assert_eq!(people(&plan(&app, file).await), clean, "{form}");
    }
    let from_auth_0 = plan(&app, "email,name\n\"'ana@example.com\",\"'Ana\"\n").await;
    assert_eq!(from_auth_0.new[0].display_name.as_deref(), Some("Ana"));
}

#[tokio::test]
async fn a_guessed_code_page_is_named_and_can_be_overruled() {
    let app = TestApp::start().await;
    let file = b"email,name\nivan@example.com,\xC8\xE2\xE0\xED\n";
    assert!(plan(&app, file).await.notes[0].contains("was read as"));
    let options = ImportOptions { encoding: Some("windows-1251".to_owned()), ..Default::default() };
    let named = import::plan(&app.engine, &Operator, file, &options).await.unwrap();
    assert_eq!((named.new[0].display_name.as_deref(), named.notes.len()), (Some("Иван"), 0));
}

#[tokio::test]
async fn each_bad_row_is_named_by_its_line() {
    let app = TestApp::start().await;
    app.add_user("taken", Role::Member, &[]).await;
    let key = "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA";
    let rows = [
        ("not an address".to_owned(), "is not an email"),
        (";;;;member".to_owned(), "neither an email nor a username"),
        ("Good@example.com".to_owned(), "also on line 4"),
        ("a@example.com;TAKEN".to_owned(), "Another user has that username"),
        ("b@example.com;;hunter2".to_owned(), "is not Argon2"),
        (format!("c@example.com;;$P$B{}", ".".repeat(30)), "phpass"),
        ("d@example.com;;$2b$04$short".to_owned(), "damaged"),
        ("e@example.com;;$pbkdf2-sha256$i=1000$AAAA$".to_owned(), "damaged"),
        (format!("f@example.com;;$2b$15${}", ".".repeat(53)), "cost is too high"),
        (format!("g@example.com;;$argon2id$v=19$m=4194304,t=1,p=1${key}${key}"), "cost is too high"),
        (format!("h@example.com;;pbkdf2_sha256$90000000$salt${key}"), "cost is too high"),
        (format!("i@example.com;;$scrypt$ln=24,r=8,p=1$AAAA${key}"), "cost is too high"),
        ("j@example.com;;;not base 32!".to_owned(), "TOTP secret"),
        (format!("k@example.com;;;otpauth://totp/k?secret={TOTP_SECRET}&digits=8"), "six digits"),
        ("l@example.com;;;;king".to_owned(), "owner, admin or member"),
        ("m@example.com;;;;;moon".to_owned(), "no site \"moon\""),
        ("n@example.com;;;;;;perhaps".to_owned(), "true or false"),
        ("o@example.com;;;;owner;;no".to_owned(), "must be verified"),
        ("p@example.com;;;;;;;one too many".to_owned(), "more cells"),
        ("q@example.com;\"open\nr@example.com;r".to_owned(), "not closed"),
    ];
    let lines: Vec<&str> = rows.iter().map(|(row, _)| row.as_str()).collect();
    let plan = plan(
        &app,
        format!(
            "Staff\r\nemail;username;hash;totp;role;sites;verified\r\n\r\ngood@example.com\r\n\r\n{}",
            lines.join("\r\n")
        ),
    )
    .await;
    assert_eq!(plan.problems.len(), rows.len(), "{:#?}", plan.problems);
    for (((line, cause), (_, expected)), number) in problems(&plan).into_iter().zip(&rows).zip(6..) {
        assert!(
            line == number && cause.contains(expected) && !cause.contains("hunter2"),
            "line {line}, not {number}: {cause}"
        );
    }
    let refused = import::users(&app.engine, &Operator, &plan, false, |_| {}).await.unwrap_err();
    assert_eq!((refused.refusal().unwrap().cause(), app.database.count("users").await), ("invalid_rows", 1));
}

#[tokio::test]
async fn other_formats_name_their_lines_and_unreadable_files_their_cause() {
    let app = TestApp::start().await;
    let files = [
        ("[\n {\"email\": \"a@example.com\"},\n\n {\"email\": \"b\"}\n]", 4),
        ("# users\nana:$2b$04$short\n", 2),
        ("users:\n  ana:\n    email: ana@example.com\n  bo:\n    password: plain\n", 4),
        (r#"{"users": [{"localId": "1", "email": "a@example.com", "passwordHash": "UkVEQUNURUQ="}]}"#, 1),
    ];
    for (file, line) in files {
        assert_eq!(
            plan(&app, file).await.problems.iter().map(|problem| problem.line).collect::<Vec<_>>(),
            [line],
            "{file}"
        );
    }
    let nested = format!("users:\n  {}ana", "- ".repeat(100_000));
    let unreadable: [(&[u8], &str); 9] = [
        (b"users:\n  ana: &ana {email: a@example.com}\n  bo: *ana\n", "line 3 has an alias"),
        (nested.as_bytes(), "line 2 is nested too deeply"),
        (b" \n", "empty"),
        (b"email\n", "no users"),
        (b"PK\x03\x04", "Save it as CSV"),
        (b"colour,size\nred,1\n", "No header row"),
        (b"email,Email\n", "twice"),
        (b"[{\"email\": \n", "line 2"),
        (b"email,name\na@example.com,\xC3\xA9\xC3\xA9\nb@example.com,\xE9\n", "Line 3 is not UTF-8"),
    ];
    for (file, cause) in unreadable {
        let error = import::plan(&app.engine, &Operator, file, &ImportOptions::default())
            .await
            .err()
            .unwrap()
            .message()
            .to_string();

        assert!(error.contains(cause), "{error}");
    }
    let without_config =
        import::plan(&app.engine, &Operator, include_bytes!("imports/firebase.json"), &ImportOptions::default())
            .await
            .unwrap();
    assert!(problems(&without_config)[0].1.contains("--firebase-hash-config"));
}

#[tokio::test]
async fn the_command_writes_all_or_nothing_and_is_safe_to_repeat() {
    let install = Install::new().await;
    let file = install.file("users.csv", "email,role\nana@example.com,owner\nbroken\nbo@example.com\n");
    let list = || install.run("user list --json", "").succeeds().parse::<Value>().unwrap();
    install.run(&format!("import users {file}"), "").fails_with("line 3: \"broken\" is not an email");
    let refused = install.run(&format!("import users {file} --json"), "");
    let result: Value = refused.stdout.parse().unwrap();
    assert_eq!((refused.code, &result["imported"], &result["problems"][0]["line"]), (Some(1), &json!(0), &json!(3)));
    assert!(
        install
            .run(&format!("import users {file} --skip-invalid --dry-run"), "")
            .succeeds()
            .starts_with("Would import 2 users")
    );
    assert_eq!(list(), json!([]));
    for result in [
        "Imported 2 users from CSV; 0 already here, 1 skipped.\n",
        "Imported 0 users from CSV; 2 already here, 1 skipped.\n",
    ] {
        assert_eq!(install.run(&format!("import users {file} --skip-invalid"), "").succeeds(), result);
    }
    assert_eq!(
        (list().each("role"), list().each("disabled")),
        (vec![json!("owner"), json!("member")], vec![json!(false); 2])
    );
    assert!(install.run("user list", "").succeeds().lines().nth(2).unwrap().starts_with("bo@example.com"));
    install.run("import users nowhere.csv", "").fails_with("cannot read nowhere.csv");
}

#[tokio::test]
async fn an_export_imports_elsewhere_as_it_was_and_runs_no_formula() {
    let first = Install::new().await;
    let sites = first.file("sites.toml", "[[sites]]\nid = 'lab'");
    first.run(&format!("apply {sites}"), "").succeeds();
    first.run("user add own@example.com --role owner --password-stdin", TYPED).succeeds();
    let users = json!([
        { "username": "=1+1", "name": "'t Zoë", "totp_secret": TOTP_SECRET, "sites": ["lab"], "disabled": true },
        { "email": "bo@example.com", "email_verified": false, "name": "@bo, \"B\";=2;'x" },
    ]);
    first.run("import users -", &users.to_string()).succeeds();
    let csv = first.run("export users", "").succeeds();
    assert!(csv.contains(&format!(",'=1+1,''t Zoë,member,lab,false,true,,{TOTP_SECRET}")), "{csv}");

    assert!(csv.contains(r#","'@bo, ""B"";'=2;''x","#), "{csv}");

    for export in [csv.clone(), first.run("export users --json", "").succeeds()] {
        let second = Install::new().await;
        second.run(&format!("apply {sites}"), "").succeeds();
        second.run("import users -", &export).succeeds();
        assert_eq!(second.run("export users", "").succeeds(), csv);
        second
            .serve()
            .ok("POST", "/api/auth/login", "", json!({ "email": "own@example.com", "password": TYPED }))
            .await;
    }
}

#[tokio::test]
async fn an_upload_is_previewed_on_one_replica_and_imported_on_another() {
    let app = TestApp::start().await;
    app.owner_with_sites().await;
    let (owner, replica) = (app.browser("owner").await, app.replica().await);
    let rows: String =
        (0..3000).map(|number| format!("user{number}@example.com,,Someone with a long name\n")).collect();
    let waiting = async || owner.get(PAGE).await.body.split(r#"name="id" value=""#).nth(1).unwrap()[..36].to_owned();
    owner.upload(PAGE, &[], "text/csv", USERS.as_bytes()).await.goes_to(PAGE);
    let replaced = waiting().await;
    owner.upload(PAGE, &[], "text/csv", format!("{USERS}<img src=x>\n{rows}").as_bytes()).await.goes_to(PAGE);
    owner.get(PAGE).await.says("3,002").says("Line 4").says("Zoë, Müller").omits("<img src=x").omits("$2b$");
    assert!(!app.database.dump().await.contains("zoe@example.com"));

    let (there, id) = (replica.adopt(&owner), waiting().await);
    there.submit(PAGE, "import-users", &[("id", &replaced), ("skip_invalid", "true")]).await.refused(409, "no_upload");
    there.submit(PAGE, "import-users", &[("id", &id)]).await.refused(400, "invalid_rows");
    there.submit(PAGE, "import-users", &[("id", &id), ("skip_invalid", "true")]).await.goes_to(PAGE);
    until("the import", async || owner.get(PAGE).await.body.contains("Imported 3,002 users")).await;
    owner.call("import-users", &[("id", &id)]).await.refused(409, "no_upload");
    let export = owner.get("/api/v1/export/users").await;
    assert_eq!(export.omits("$2b$").omits("password_hash").body.lines().count(), 3004);
}

#[tokio::test]
async fn an_upload_takes_an_owners_recent_sign_in_and_a_bounded_file() {
    let app = TestApp::start().await;
    app.add_user("owner", Role::Owner, &[]).await;
    let owner = app.browser("owner").await;
    let upload = async |visitor: &Visitor, file: &[u8]| visitor.upload(PAGE, &[], "text/csv", file).await;
    upload(&app.user("admin", Role::Admin).await, b"email").await.refused(403, "not_an_owner");
    upload(&app.stranger(), b"email").await.goes_to("/login?returnUrl=%2Fadmin%2Fusers%2Fimport");
    upload(&owner.header("origin", "https://evil.example"), b"email").await.refused(403, "cross_origin");
    upload(&owner, b"").await.refused(400, "malformed");
    owner.upload(PAGE, &[("firebase_hash_config", "hunter2")], "text/csv", b"email").await.status(400).omits("hunter2");
    upload(&owner, &vec![b'a'; 40 * 1024 * 1024]).await.refused(413, "file_too_large");
    upload(&owner, &vec![b'a'; 32 * 1024 * 1024 + 1]).await.refused(413, "file_too_large");
    owner.send("POST", PAGE, "multipart/form-data; boundary=edge", "--edge\r\ncut").await.refused(400, "malformed");
    app.pass(minutes(15));
    upload(&owner, b"email\na@example.com").await.goes_to("/confirm?returnUrl=%2Fadmin%2Fusers%2Fimport");
}

#[tokio::test]
async fn an_owner_is_pointed_out_and_never_comes_from_an_organizations_list() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    app.acme_admin(&owner).await;
    let file = "email,role\nana@example.com,owner\n";
    let options = ImportOptions { org: Some("acme".to_owned()), ..Default::default() };
    let of_acme = import::plan(&app.engine, &Operator, file.as_bytes(), &options).await.unwrap();
    assert!(problems(&of_acme)[0].1.contains("runs the whole instance"));

    assert_eq!(import(&app, file).await.notes, ["These become owners, who run the whole instance: ana@example.com."]);
    let granted = "SELECT email FROM users JOIN audit_log ON target = users.id WHERE action = 'grant_owner'";
    assert_eq!(app.database.texts(granted).await, ["ana@example.com"]);
}

#[tokio::test]
async fn nothing_is_left_out_without_a_word() {
    let app = TestApp::start().await;
    let file = json!([
        { "realm": "empty" },
        { "_id": { "$oid": "1" }, "identifiers": [{ "type": "email", "value": "cy@example.com", "verified": false }] },
        { "realm": "staff", "email": "ana@example.com" },
        { "username": "bob", "credentials": [{ "type": "webauthn-passwordless" }] },
    ]);
    let plan = plan(&app, file.to_string()).await;
    assert_eq!((people(&plan).len(), plan.notes.len(), plan.new[0].is_verified), (3, 1, false));
    assert!(plan.notes[0].starts_with("Users who lose a passkey") && plan.notes[0].ends_with(": 1."));
}

#[tokio::test]
async fn an_export_raises_nobodys_standing() {
    let app = TestApp::start().await;
    let owner = app.owner_with_sites().await;
    app.acme_admin(&owner).await;
    owner.get("/api/v1/export/users").await.says(",member,,true,false");
    app.database.execute("UPDATE users SET exposed_to = 'acme' WHERE is_owner = 0").await;
    app.database.execute("UPDATE organizations SET status = 'suspended' WHERE slug = 'acme'").await;
    owner.get("/api/v1/export/users").await.says(",member,,false,true").says(",owner,,true,false");
}
