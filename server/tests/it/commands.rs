use std::{
    io::{Read, Write},
    net::TcpStream,
    os::unix::fs::PermissionsExt,
};

use crate::support::*;

#[tokio::test]
async fn a_first_start_prints_the_set_up_link_and_keeps_its_files_private() {
    let install = Install::new().await;
    let mut server = install.serve();
    let line = server.first_printed_line();
    let port = server.address.rsplit(':').next().unwrap();
    let token = line.split(&format!("http://localhost:{port}/setup?token=")).nth(1).unwrap();
    assert_eq!(server.post("/auth/setup", json!({ "setup_token": token, "username": "ana" })).await.status(), 200);

    let mode = |path: std::path::PathBuf| path.metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!(mode(install.data_dir()), 0o700);
    for file in install.data_dir().read_dir().unwrap() {
        assert_eq!(mode(file.unwrap().path()) & 0o077, 0);
    }
}

#[tokio::test]
async fn user_add_works_on_an_empty_folder_and_beside_a_running_server() {
    let install = Install::new().await;
    install.run("user add Ana@Example.com --role owner --password-stdin", &format!("{PASSWORD}\n")).succeeds();
    let server = install.serve();
    let added =
        install.run("user add bo@example.com --username bo --json --password-stdin", " spaced out \r\n").succeeds();
    assert_eq!(serde_json::from_str::<Value>(&added).unwrap()["role"], "member");

    for (name, password) in [("ana@example.com", PASSWORD), ("bo", " spaced out ")] {
        assert_eq!(
            server.post("/api/auth/login", json!({ "username": name, "password": password })).await.status(),
            200
        );
    }
}

#[tokio::test]
async fn user_add_names_what_is_wrong_and_adds_nobody() {
    let install = Install::new().await;
    let add =
        |arguments: &str, password: &str| install.run(&format!("user add {arguments} --password-stdin"), password);
    add("ana", PASSWORD).fails_with("Enter an email address");
    add("ana@example.com --role owner", "too short").fails_with("at least 16");
    add("ana@example.com --role king", PASSWORD).fails_with("owner, admin or member");
    add("ana@example.com --site nowhere", PASSWORD).fails_with("no such site");
    add("ana@example.com", "two long\nlines of text").fails_with("more than one line");
    add("ana@example.com", PASSWORD).succeeds();
    add("ANA@example.com", PASSWORD).fails_with("already exists");
}

#[tokio::test]
async fn user_recover_prints_a_link_to_the_running_server_which_stays_out_of_its_log() {
    let install = Install::new().await;
    install.add_user("ana", "owner");
    let server = install.serve();
    install.run("user recover nobody", "").fails_with("No user has that email or username.");
    let link = install.run("user recover ANA@example.com", "").succeeds();

    let page = Server::client().get(link.trim()).send().await.unwrap().text().await.unwrap();
    assert!(page.contains("a new way to sign in as ana@example.com"));
    server.post(&format!("/recover?{}", link.trim().split_once('?').unwrap().1), json!({})).await;
    server.post("/api/auth/login", json!({ "email": "ana@example.com", "password": PASSWORD })).await;
    server.terminate();
    let log = server.wait();
    assert!(log.contains("/recover") && log.contains("/api/auth/login"), "{log}");
    assert!(!log.contains(link.trim().split_once('=').unwrap().1) && !log.contains(PASSWORD), "{log}");
}

#[tokio::test]
async fn a_wrong_setting_stops_the_start_and_is_named() {
    let install = Install::new().await;
    let cases = [
        ("LISTEN", "3000", "address and a port"),
        ("PUBLIC_URL", "http://id.example.com", "https://"),
        ("PUBLIC_URL", "https://example.com/auth", "cannot have a path"),
        ("DATABASE_URL", "mysql://root:hunter2@localhost/db", "postgres://"),
        ("DATABASE_URL", "postgres://root:hunter2@127.0.0.1:1/db", "cannot open the database"),
        ("DATABASE_URL", "postgres://root:hunter2/x@localhost/db", "write / as %2F"),
        ("REDIRECT_LISTEN", "8080", "needs DOORWARD_TLS_CERT"),
        ("SECRET_KEY", "hunter2", "64 hexadecimal"),
        ("SECRET_KEY_FILE", "/nowhere", "cannot read"),
        ("TRUSTED_PROXIES", "10.0.0.0/8, proxy", "\"proxy\""),
        ("CORS_ALLOWLIST", "*", "not an origin"),
        ("RATE_LIMITS", "maybe", "on or off"),
        ("LIMITS", "second_factor=lots", "not a rule"),
        ("ACCESS_TOKEN_TTL", "soon", "not a time"),
        ("DATA_DIR", "/dev/null/data", "cannot use"),
    ];
    for (name, value, cause) in cases {
        let error = install.run_with(name, value, "serve").fails_with(cause);
        assert!(error.contains(&format!("DOORWARD_{name}")) && !error.contains("hunter2"), "{error}");
    }
    let server = install.serve();
    install.run(&format!("serve --listen {}", server.address), "").fails_with("DOORWARD_LISTEN");
}

#[tokio::test]
async fn a_database_opens_only_with_its_own_key_however_that_is_given() {
    let install = Install::new().await;
    install.add_user("ana", "member");
    let (key, moved) = (install.data_dir().join("secret.key"), install.data_dir().join("moved.key"));
    install.run_with("SECRET_KEY", &"0".repeat(64), "serve").fails_with("not the one");

    let as_notepad_saves_it = format!("\u{FEFF}{}\r\n", std::fs::read_to_string(&key).unwrap().trim());
    std::fs::write(&moved, as_notepad_saves_it).unwrap();
    std::fs::remove_file(&key).unwrap();
    install.run("serve", "").fails_with("DOORWARD_SECRET_KEY");
    assert!(!key.exists());
    install.run_with("SECRET_KEY_FILE", moved.to_str().unwrap(), "user recover ana@example.com").succeeds();
}

#[tokio::test]
async fn sigterm_lets_a_request_in_flight_finish() {
    let server = Install::new().await;
    let server = server.serve();
    let body = r#"{"machineId": "kiosk"}"#;
    let mut connection = TcpStream::connect(&server.address).unwrap();
    let head = "POST /api/agent/auth/device-code HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue";
    write!(connection, "{head}\r\nContent-Length: {}\r\n\r\n", body.len()).unwrap();
    connection.read_exact(&mut [0; "HTTP/1.1 100 Continue\r\n\r\n".len()]).unwrap();

    server.terminate();
    while TcpStream::connect(&server.address).is_ok() {
        std::thread::yield_now();
    }
    let mut answer = String::new();
    connection.write_all(body.as_bytes()).and_then(|()| connection.read_to_string(&mut answer)).unwrap();

    assert!(answer.starts_with("HTTP/1.1 200") && answer.contains("pairPhrase"), "{answer}");
    server.wait();
}

#[tokio::test]
async fn each_of_libpqs_spellings_reaches_the_database() {
    let install = Install::new().await;
    let url = url::Url::parse(&install.database.url).unwrap();
    let Some((_, folder)) = url.query_pairs().find(|(name, _)| name == "host") else { return };
    let (user, name, encoded) = (url.username(), &url.path()[1..], folder.replace('/', "%2F"));
    install.add_user("ana", "owner");
    let standby = "options=-c%20default_transaction_read_only%3Don";
    for spelling in [
        format!("postgresql://{user}@/{name}?host={folder}"),
        format!("postgresql://{user}:a#b?c@:5432/{name}?host={encoded}&connect_timeout=5"),
        format!("postgresql://{user}@{encoded}/{name}"),
        format!("postgresql://{user}@{encoded}%2Fnone,{encoded}:5432/{name}?target_session_attrs=read-write"),
        format!("host={folder} user={user} password='a b' dbname = {name}"),
    ] {
        assert!(install.run_with("DATABASE_URL", &spelling, "user list").succeeds().contains("ana@example.com"));
    }
    let only_standbys = format!("postgresql://{user}@{encoded},{encoded}/{name}?{standby}");
    install.run_with("DATABASE_URL", &only_standbys, "user list").fails_with("none of its hosts takes writes");
    let checked = install.run_with("DATABASE_URL", &format!("{url}&channel_binding=require"), "user list");
    assert!(checked.stderr.contains("channel_binding in DOORWARD_DATABASE_URL has no effect"), "{}", checked.stderr);
}
