//! `doorward.toml`, `check`, completions, metrics and logs. TLS is in the browser tests.

use crate::support::*;

async fn title(server: Server) -> String {
    let page = Server::client().get(server.url("/setup")).send().await.unwrap().text().await.unwrap();
    page.split(" · ").nth(1).unwrap().split('<').next().unwrap().to_owned()
}

#[tokio::test]
async fn the_file_comes_after_the_environment_and_reads_as_notepad_saves_it() {
    let mut install = Install::new().await;
    let text = "\u{FEFF}instance_name = 'Zoë'\r\ntrusted_proxies = ['10.0.0.0/8', '::1']\r\naccess_token_ttl = 600\r\nsetup_token_file = 'token'";
    install.file("doorward.toml", text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    install.file("token", "from-a-file\n");
    let mut server = install.serve();
    assert!(server.first_printed_line().ends_with("token=from-a-file"));
    assert_eq!(title(server).await, "Zoë");

    std::fs::write(install.data_dir().with_file_name("other.toml"), "instance_name = 'Other'").unwrap();
    install.set("CONFIG", "other.toml");
    assert_eq!(title(install.serve()).await, "Other");
    install.set("INSTANCE_NAME", "Environment");
    assert_eq!(title(install.serve()).await, "Environment");
}

#[tokio::test]
async fn a_mistake_in_the_file_is_named_by_its_line_and_shows_no_secret() {
    let install = Install::new().await;
    let mistakes: [(&[u8], &str); 6] = [
        (b"\npublic_ulr = 'x'", "line 2: public_ulr is not a setting"),
        (b"registration = 'closed'", "line 1: registration (DOORWARD_REGISTRATION) is not valid"),
        (b"secret_key = 'hunter2'", "line 1: secret_key (DOORWARD_SECRET_KEY) is not valid"),
        (b"\n\nsmtp_url = smtp://a:hunter2@localhost", "line 3: "),
        (b"[log]\nlevel = 'info'", "line 1: log must be text"),
        (b"\ninstance_name = 'Zo\xEB'", "Line 2 is not UTF-8"),
    ];
    for (text, cause) in mistakes {
        install.file("doorward.toml", text);
        let error = install.run("serve", "").fails_with(cause);
        assert!(error.contains("doorward.toml") && !error.contains("hunter2"), "{error}");
    }
    install.run("serve --config missing.toml", "").fails_with("cannot read missing.toml");
}

#[tokio::test]
async fn check_passes_a_working_server_and_says_what_to_fix() {
    let mut install = Install::new().await;
    assert!(install.run("check", "").succeeds().contains("database: empty") && !install.data_dir().exists());
    let server = install.serve();
    install.set("LISTEN", &server.address);
    let findings: Value = install.run("check --json", "").succeeds().parse().unwrap();
    assert_eq!(findings.each("status"), ["ok", "ok", "warning", "ok"]);

    let closed = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let problems = [
        ("REGISTRATION", "closed".to_owned(), "settings: DOORWARD_REGISTRATION is not valid"),
        ("TLS_CERT", "cert.pem".to_owned(), "set both DOORWARD_TLS_CERT and DOORWARD_TLS_KEY"),
        ("ACME_EMAIL", "ops@example.com".to_owned(), "needs a DOORWARD_PUBLIC_URL"),
        ("SECRET_KEY", "0".repeat(64), "database: the instance key is not the one"),
        ("SMTP_URL", format!("smtp://{closed}"), "check DOORWARD_SMTP_URL"),
        ("PUBLIC_URL", format!("http://{closed}"), "cannot be reached"),
        ("PUBLIC_URL", server.url(""), "calls itself"),
    ];
    for (name, value, advice) in problems {
        let outcome = install.run_with(name, &value, "check");
        assert!(outcome.code == Some(1) && outcome.stderr.contains(advice), "{name}: {}", outcome.stderr);
    }
}

#[tokio::test]
async fn completions_know_the_commands() {
    let install = Install::new().await;
    for shell in ["bash", "zsh", "fish"] {
        assert!(install.run(&format!("completions {shell}"), "").succeeds().contains("skip-invalid"));
    }
    install.run("completions dos", "").fails_with("bash");
}

#[tokio::test]
async fn metrics_have_an_address_of_their_own_and_logs_can_be_json() {
    let mut install = Install::new().await;
    install.add_user("ana", "owner");
    install.set("METRICS_LISTEN", "127.0.0.1:0");
    install.set("LOG_FORMAT", "json");
    let server = install.serve();
    let refused = server.post("/api/auth/login", json!({ "email": "ana@example.com", "password": "wrong" })).await;
    assert_eq!(server.call("GET", "/metrics", "", Value::Null).await.0, 404);

    let url = server.start_of_log.split("metrics are at ").nth(1).unwrap().split('"').next().unwrap();
    let metrics = Server::client().get(url).send().await.unwrap().text().await.unwrap();
    let expected = [
        r#"doorward_http_requests_total{status="401"} 1"#,
        r#"doorward_refusals_total{cause="wrong_password"} 1"#,
        "doorward_http_request_duration_seconds_count 2",
        "doorward_users 1",
    ];
    assert!(expected.iter().all(|expected| metrics.lines().any(|line| line == *expected)), "{metrics}");

    server.terminate();
    let lines: Vec<Value> = server.wait().lines().map(|line| line.parse().unwrap()).collect();
    let line = lines.iter().find(|line| line["cause"] == "wrong_password").unwrap();
    assert!(line["ms"].is_u64(), "{line}");
    assert_eq!(line["span"]["id"], refused.headers()["x-request-id"].to_str().unwrap());
}

#[tokio::test]
async fn a_faults_line_names_its_request() {
    let mut install = Install::new().await;
    install.set("DATABASE_URL", &install.database.url.clone());
    install.set("SECRET_KEY", &"07".repeat(32));
    install.set("LOG_FORMAT", "json");
    install.add_user("ana", "owner");
    let server = install.serve();
    install.database.execute("ALTER TABLE passkeys RENAME TO lost").await;
    let failed = server.post("/api/auth/login", json!({ "email": "ana@example.com", "password": PASSWORD })).await;

    server.terminate();
    let line: Value = server.wait().lines().find(|line| line.contains("a request failed")).unwrap().parse().unwrap();
    assert!(line.text("fault").contains("passkeys"), "{line}");
    assert_eq!(line["id"], failed.headers()["x-request-id"].to_str().unwrap());
}

#[tokio::test]
async fn a_command_says_when_it_makes_an_instance_or_leaves_one_without_an_owner() {
    let install = Install::new().await;
    let first = install.run("import users -", "email\nana@example.com").stderr;
    assert!(first.contains("Nobody is an owner"), "{first}");
    assert_eq!(first.contains("had no instance"), !install.database.is_postgres());
    assert_eq!(install.run("user list", "").stderr, "");
}

#[tokio::test]
async fn a_reader_that_has_gone_fails_no_command() {
    let (install, (reader, writer)) = (Install::new().await, std::io::pipe().unwrap());
    drop(reader);
    assert!(install.command("check").stdout(writer).status().unwrap().success());
}

#[tokio::test]
async fn a_command_under_a_fast_clock_vouches_for_nothing_and_correcting_it_ends_the_warning() {
    const WARNING: &str = "If the clock is wrong";
    let mut install = Install::new().await;
    install.add_user("ana", "owner");
    install.set_clock("+400d");
    assert!(install.run("user recover ana@example.com", "").stderr.contains(WARNING));
    for _ in 0..2 {
        assert!(install.serve().start_of_log.contains(WARNING));
    }
    install.set_clock("+0");
    assert!(!install.serve().start_of_log.contains(WARNING));
}

#[tokio::test]
async fn check_fails_when_the_data_folder_is_deleted_under_the_server() {
    let mut install = Install::new().await;
    install.add_user("ana", "owner");
    let (server, key) = (install.serve(), std::fs::read_to_string(install.data_dir().join("secret.key")).unwrap());
    install.set("LISTEN", &server.address);
    install.set("SECRET_KEY", &key);
    std::fs::remove_dir_all(install.data_dir()).unwrap();

    let (status, body) = server.call("GET", "/readyz", "", Value::Null).await;
    assert!(status == 503 && body.text("error").contains("has been deleted"), "{body}");
    let outcome = install.run("check", "");
    assert!(outcome.code == Some(1) && outcome.stderr.contains("has been deleted"), "{}", outcome.stderr);
}

#[tokio::test]
async fn a_database_that_is_cut_or_overwritten_is_called_damaged() {
    let mut install = Install::new().await;
    install.set("DATABASE_URL", "");
    install.add_user("ana", "owner");
    let path = install.data_dir().join("doorward.db");
    let whole = std::fs::read(&path).unwrap();
    let mut overwritten = whole.clone();
    overwritten[3 * 4096..6 * 4096].fill(0xFF);
    let cut = &whole[..whole.len() / 2];
    for (bytes, command) in [(cut, "check"), (cut, "serve"), (cut, "user list"), (&overwritten[..], "check")] {
        std::fs::write(&path, bytes).unwrap();
        let outcome = install.run(command, "");
        let is_explained = outcome.stderr.contains("is damaged") && outcome.stderr.contains("restore a backup");
        assert!(outcome.code == Some(1) && is_explained, "{command}: {}", outcome.stderr);
    }
}

#[tokio::test]
async fn the_log_names_ignored_fields() {
    let install = Install::new().await;
    install.add_user("ana", "owner");
    let server = install.serve();
    server
        .post("/api/auth/login", json!({ "email": "ana@example.com", "password": PASSWORD, "otp\n": "hunter2" }))
        .await;
    server.terminate();
    let log = server.wait();
    assert!(log.contains(r#"ignored_fields="otp%0A""#) && !log.contains("hunter2"), "{log}");
}
