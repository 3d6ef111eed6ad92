use crate::support::*;

const FILE: &str = r#"
[[services]]
org = "acme"
slug = "wiki"
name = "Wiki"
proxy_hosts = ["Wiki.example.com"]
sites = ["plant"]

[[sites]]
id = "plant"
org = "acme"
token_lifetime = 3600

[[organizations]]
slug = "acme"
name = "Acme"
risk = { mode = "enforce" }
"#;

fn apply(install: &Install, text: &str, flags: &str) -> Vec<String> {
    let outcomes = install.run(&format!("apply {} --json{flags}", install.file("apply.toml", text)), "").succeeds();
    let outcomes: Vec<Value> = serde_json::from_str(&outcomes).unwrap();
    outcomes.iter().map(|outcome| format!("{} {}", outcome.text("effect"), outcome.text("id"))).collect()
}

#[tokio::test]
async fn a_second_run_changes_nothing_and_an_edit_changes_only_that() {
    let install = Install::new().await;
    install.add_user("owner", "owner");
    let server = install.serve();
    let owner = server.sign_in("owner").await;
    let entries = async || server.ok("GET", "/api/v1/audit", &owner, Value::Null).await["items"].each("action");
    assert_eq!(apply(&install, FILE, " --dry-run"), ["added acme", "added plant", "added wiki"]);
    let first = install.run(&format!("apply {}", install.file("apply.toml", FILE)), "").succeeds();
    assert!(first.contains("Added the service wiki of acme.") && first.contains("once: doorward_client_"), "{first}");

    let before = entries().await;
    assert_eq!(apply(&install, FILE, ""), ["unchanged acme", "unchanged plant", "unchanged wiki"]);
    assert_eq!(entries().await, before);
    assert_eq!(apply(&install, &FILE.replace("3600", "0"), ""), ["unchanged acme", "changed plant", "unchanged wiki"]);
    assert!(server.ok("GET", "/api/v1/sites/plant", &owner, Value::Null).await["token_lifetime"].is_null());

    server.ok("POST", "/api/v1/sites", &owner, json!({ "name": "lab" })).await;
    let only_the_org = "[[organizations]]\nslug = 'acme'";
    assert_eq!(apply(&install, only_the_org, ""), ["unchanged acme"]);
    assert_eq!(apply(&install, only_the_org, " --prune"), ["unchanged acme", "deleted wiki", "deleted plant"]);
    assert_eq!(server.ok("GET", "/api/v1/sites", &owner, Value::Null).await["items"].each("id"), ["lab"]);
}

#[tokio::test]
async fn a_mistake_is_named_by_its_line_and_changes_nothing() {
    let install = Install::new().await;
    let mistakes = [
        (FILE.replace("proxy_hosts", "proxy_host"), "line 2: `proxy_host` is not one of"),
        (FILE.replace(r#"["plant"]"#, r#"["moon"]"#), "line 2: There is no such site."),
        (FILE.replace("mode =", "mod ="), "line 14: `mod` is not one of mode,"),
        (FILE.replace("3600", "'1h'"), "line 9: `token_lifetime` must be a whole number."),
        (FILE.replace("id = \"plant\"", ""), "line 9: `id` is required"),
        (FILE.replace("slug = \"acme\"", "slug = \"other\""), "line 9: There is no such organization."),
        (format!("{FILE}[[sites]]\nid = 'plant'\norg = 'acme'"), "line 18: The site plant is declared twice."),
        (FILE.replace("[[sites]]", "[[places]]"), "line 9: unknown field `places`"),
        (FILE.replace("\"Wiki\"", "Wiki"), "line 5: "),
    ];
    for (text, cause) in mistakes {
        install.run(&format!("apply {}", install.file("apply.toml", text)), "").fails_with(cause);
    }
    assert_eq!(apply(&install, FILE, ""), ["added acme", "added plant", "added wiki"]);
}

#[tokio::test]
async fn pruning_frees_a_renamed_services_host_and_spares_no_site_that_is_only_named() {
    let install = Install::new().await;
    apply(&install, FILE, "");
    let renamed = FILE.replace("\"wiki\"", "\"docs\"");
    assert_eq!(
        apply(&install, &renamed, " --prune"),
        ["unchanged acme", "unchanged plant", "added docs", "deleted wiki"]
    );
    let without_site = install.file("apply.toml", renamed.replace("id = \"plant\"", "id = \"mill\""));
    install.run(&format!("apply {without_site} --prune"), "").fails_with("line 2: There is no such site.");
}

#[tokio::test]
async fn a_colour_leaves_the_logo_alone() {
    let install = Install::new().await;
    let branded =
        |fields: &str| apply(&install, &format!("[[organizations]]\nslug = 'acme'\nbranding = {{ {fields} }}"), "");
    branded("color = '#0d6b5e', logo = 'data:image/png;base64,AAAA'");
    assert_eq!(branded("color = '#0d6b5e'"), ["unchanged acme"]);
}

#[tokio::test]
async fn pruning_counts_the_machines_that_it_revokes_and_a_dry_run_spares_them() {
    let install = Install::new().await;
    install.add_user("owner", "owner");
    apply(&install, FILE, "");
    let server = install.serve();
    let owner = server.sign_in("owner").await;
    let phrase = server.ok("POST", "/api/v1/sites/plant/phrases", &owner, json!({ "uses": 2 })).await;
    for name in ["kiosk", "till"] {
        let body = json!({ "pairPhrase": phrase["pairPhrase"], "machineId": name });
        server.ok("POST", "/api/agent/auth/device-code/poll", "", body).await;
    }
    let file = install.file("apply.toml", "[[organizations]]\nslug = 'acme'");
    let prune = |flags: &str| install.run(&format!("apply {file} --prune{flags}"), "").succeeds();
    let said = prune(" --dry-run");
    assert!(said.contains("the site plant of acme.\n  machines that would be revoked: 2"), "{said}");
    let outcomes: Value = prune(" --dry-run --json").parse().unwrap();
    assert_eq!((&outcomes[1]["revoked_grants"], &outcomes[2]["revoked_machines"]), (&json!(0), &json!(2)));
    assert!(prune("").contains("machines that were revoked: 2"));
}
