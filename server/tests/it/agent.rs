//! `doorward-agent` against a real server.

use doorward_client::{Device, Error, Event, Store};

use crate::support::*;

const REFRESH: &str = "/api/agent/auth/refresh";

/// Gives the owner's token and a phrase too.
pub(super) async fn lab() -> (Install, Server, String, String) {
    let mut install = Install::new().await;
    install.set("PUBLIC_URL", PUBLIC_URL);
    install.add_user("owner", "owner");
    let server = install.serve();
    let (owner, phrase) = server.open_lab().await;
    (install, server, owner, phrase)
}

pub(super) async fn tokens(server: &Server, owner: &str) -> Value {
    server.ok("GET", "/api/sites/lab/agent-tokens", owner, Value::Null).await["tokens"].clone()
}

#[tokio::test]
async fn it_pairs_unattended_with_a_key_and_logs_out() {
    let (_install, server, owner, phrase) = lab().await;
    let (url, agent) = (server.url(""), Agent::new());
    agent.run(&format!("pair {url} --code wrong")).fails_with("This registration code is wrong");
    let code = server.ok("POST", "/api/v1/sites/lab/registration-codes", &owner, Value::Null).await;
    agent.run(&format!("pair {url} --code {} --machine-id first", code.text("registrationCode"))).succeeds();
    Agent::new().run(&format!("pair {url} /ADD={phrase} --machine-id second")).succeeds();
    assert_eq!(tokens(&server, &owner).await.each("keyBound"), [true, true]);
    assert!(agent.run("status").succeeds().contains("Authorized as first on lab"));

    agent.run("logout").succeeds();
    assert_eq!(tokens(&server, &owner).await.each("machineId"), ["second"]);
    assert!(agent.run("status").succeeds().contains("Needs sign-in"));
}

#[tokio::test]
async fn a_copied_file_is_unreadable_and_does_not_open_on_another_machine() {
    let (_install, server, _, phrase) = lab().await;
    let agent = Agent::paired(&server.url(""), &phrase);
    let (file, copy) = (agent.folder.path().join("credentials.json"), tempfile::tempdir().unwrap());
    assert_eq!(std::os::unix::fs::PermissionsExt::mode(&file.metadata().unwrap().permissions()) & 0o777, 0o600);
    assert!(!std::fs::read_to_string(&file).unwrap().contains(&agent.token()));

    std::fs::copy(file, copy.path().join("credentials.json")).unwrap();
    let thief = Device::new(Store::in_folder(copy.path()).bound_to("another machine's id"));
    let refusal = thief.access_token(&server.url("").parse().unwrap()).await.unwrap_err();
    assert!(matches!(&refusal, Error::Storage { why, .. } if why.contains("another machine")), "{refusal}");
}

#[tokio::test]
async fn it_refreshes_five_minutes_early_and_rides_out_faults_with_its_credentials() {
    let (_install, server, _, phrase) = lab().await;
    let proxy = Proxy::to(&server.address);
    let mut agent = Agent::paired(&proxy.url, &phrase);
    let first = agent.token();
    agent.clock = Some("+53m");
    assert_eq!(agent.token(), first);

    for fault in [Fault::Page(503), Fault::Page(401), Fault::Page(403), Fault::LoseReplies] {
        proxy.set_fault(REFRESH, Some(fault));
        agent.clock = Some("+56m");
        assert_eq!(agent.token(), first, "an unexpired token outlasts a failed refresh");
        agent.clock = Some("+61m");
        agent.run("token").fails_with("Cannot reach");
        assert!(agent.has_credentials());
    }
    proxy.set_fault("", None);
    agent.clock = Some("+56m");
    assert_ne!(agent.token(), first);
}

#[tokio::test]
async fn a_watch_rides_out_a_restart_a_503_and_a_suspension() {
    let (install, server, owner, phrase) = lab().await;
    let proxy = Proxy::to(&server.address);
    let agent = Agent::paired(&proxy.url, &phrase);
    let mut watch = agent.watch().await;

    drop(server);
    watch.prints("Trying again").await;
    let server = install.serve();
    proxy.point_at(&server.address);
    watch.prints("Connected to").await;

    proxy.set_fault("", Some(Fault::Page(503)));
    watch.prints("answered 503").await;
    proxy.set_fault("", None);
    watch.prints("Connected to").await;

    for (status, line) in [("suspended", "is suspended"), ("active", "Connected to")] {
        server.ok("PATCH", "/api/v1/orgs/default", &owner, json!({ "status": status })).await;
        watch.prints(line).await;
    }
    assert!(agent.has_credentials());

    proxy.set_fault("", Some(Fault::Page(502)));
    server.revoke_all(&owner).await;
    proxy.set_fault("", None);
    watch.prints("was revoked").await;
    assert_eq!(watch.exit_code(), Some(3), "it learns of a revocation that it was not connected for");
}

#[tokio::test]
async fn a_machine_whose_clock_is_off_pairs_refreshes_and_proves_its_key() {
    let (_install, server, owner, phrase) = lab().await;
    server.ok("PATCH", "/api/v1/sites/lab", &owner, json!({ "require_key_binding": true })).await;
    for (clock, later) in [("+20m", "+80m"), ("-90m", "-30m")] {
        let mut agent = Agent { clock: Some(clock), ..Agent::new() };
        agent.run(&format!("pair {} --add {phrase}", server.url(""))).succeeds();
        let first = agent.token();
        agent.clock = Some(later);
        assert!(agent.run(&format!("request {}", server.url("/api/v1/me?x=1"))).succeeds().contains("lab"));
        assert_ne!(agent.token(), first);
        assert_eq!(server.call("GET", "/api/v1/me", &agent.token(), Value::Null).await.0, 401, "a copy is of no use");
    }
}

#[tokio::test]
async fn a_watch_carries_on_when_its_site_starts_to_require_binding() {
    let (_install, server, owner, phrase) = lab().await;
    let agent = Agent::paired(&server.url(""), &phrase);
    let mut watch = agent.watch().await;
    server.ok("PATCH", "/api/v1/sites/lab", &owner, json!({ "require_key_binding": true })).await;
    watch.prints("Connected to").await;
    assert!(json!({ "token": agent.token() }).claims("token")["cnf"]["jkt"].is_string());
}

#[tokio::test]
async fn two_processes_share_the_file_and_hear_each_other() {
    let (_install, server, owner, phrase) = lab().await;
    let agent = Agent::paired(&server.url(""), &phrase);
    let mut command = agent.watch().await;
    let mut library = Device::new(Store::in_folder(agent.folder.path())).watch(&server.url("").parse().unwrap());
    assert!(matches!(library.next().await, Ok(Event::Connected)));
    library.broadcast(json!({ "hello": 1 })).await.unwrap();
    command.prints(r#"{"hello":1}"#).await;

    server.revoke_all(&owner).await;
    assert!(matches!(library.next().await, Err(Error::Revoked(_))));
    assert_eq!(command.exit_code(), Some(3));
}

#[tokio::test]
async fn a_person_logs_in_and_their_token_goes_nowhere_else_unasked() {
    let (_install, server, owner, phrase) = lab().await;
    let (url, agent) = (server.url(""), Agent::new());
    agent
        .run_with(&format!("login {url} --password-stdin"), "owner@example.com\nnot the password\n")
        .fails_with("do not match");
    agent.run_with(&format!("login {url} --username owner@example.com"), &format!("{PASSWORD}\r\n")).succeeds();
    let added = agent.run(&format!(r#"request {url}/api/v1/sites --data {{"name":"office"}}"#)).succeeds();
    assert_eq!(added.parse::<Value>().unwrap()["id"], "office");
    assert_eq!(agent.run(&format!("request {url}/api/v1/sites/nowhere")).code, Some(1));

    let token = agent.token();
    agent.run("logout").succeeds();
    assert_eq!(server.call("GET", "/api/v1/me", &token, Value::Null).await.0, 401);

    let machine = Agent::paired(&url, &phrase);
    machine.run(&format!("request {}", Proxy::to(&server.address).url)).fails_with("add --server");
    machine.run_with(&format!("login {url} --username owner@example.com"), PASSWORD).fails_with("logout first");
    assert_eq!(tokens(&server, &owner).await.each("machineId"), ["kiosk"]);
}

#[tokio::test]
async fn a_person_logs_in_through_their_browser_and_their_tokens_rotate() {
    let (_install, server, owner, _) = lab().await;
    let (proxy, mut agent) = (Proxy::to(&server.address), Agent::new());
    let mut login = agent.start(&format!("login {} --no-browser", proxy.url));
    let link = login.prints("/device?user_code=").await;
    let decision = json!({ "user_code": link.rsplit('=').next(), "approve": true });
    server.ok("POST", "/auth/device/approve", &owner, decision).await;
    login.prints("as owner@example.com").await;

    let first = agent.token();
    agent.clock = Some("+25h");
    proxy.set_fault("/api/auth/refresh", Some(Fault::LoseReplies));
    agent.run("token").fails_with("Cannot reach");
    proxy.set_fault("", None);
    let second = agent.token();
    assert_ne!(second, first);
    agent.run("logout").succeeds();
    assert_eq!(server.call("GET", "/api/v1/me", &second, Value::Null).await.0, 401);
}
