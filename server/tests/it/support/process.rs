//! The real binary, in processes of its own.

use super::{Json, Value, json};
use std::{
    io::{BufRead, BufReader, Read, Write},
    path::PathBuf,
    process::{Child, ChildStderr, Command, Stdio},
};

use super::{PASSWORD, TestDatabase};

/// A data folder and a database, which commands and servers share.
pub struct Install {
    pub database: TestDatabase,
    variables: Vec<(String, String)>,
}

pub struct Outcome {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    pub fn of(command: &mut Command, input: &str) -> Self {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        // A command that fails early does not read it.
        let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
        let output = child.wait_with_output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { code: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }

    #[track_caller]
    pub fn succeeds(self) -> String {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn fails_with(self, cause: &str) -> String {
        assert!(self.code.is_some_and(|code| code != 0) && self.stdout.is_empty(), "it printed {}", self.stdout);
        assert!(self.stderr.contains(cause), "{cause:?} is not in {:?}", self.stderr);
        self.stderr
    }
}

impl Install {
    pub async fn new() -> Self {
        let mut install = Self { database: TestDatabase::create().await, variables: Vec::new() };
        install.set("DATA_DIR", &install.data_dir().display().to_string());
        install.set("LISTEN", "127.0.0.1:0");
        if install.database.is_postgres() {
            install.set("DATABASE_URL", &install.database.url.clone());
        }
        install
    }

    pub fn data_dir(&self) -> PathBuf {
        self.database.folder.path().join("data folder")
    }

    /// Writes a file beside the data folder, and gives its path.
    pub fn file(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        let path = self.database.folder.path().join(name);
        std::fs::write(&path, content).unwrap();
        path.display().to_string()
    }

    pub fn set(&mut self, name: &str, value: &str) {
        self.variables.push((format!("DOORWARD_{name}"), value.to_owned()));
    }

    /// Sets the clock of later commands and servers wrong, by an offset as `faketime` takes it.
    pub fn set_clock(&mut self, offset: &str) {
        // Its library alone, since the program would stand between a test and the server that it stops.
        let library = Outcome::of(Command::new("faketime").args(["-m", "-f", "+0", "printenv", "LD_PRELOAD"]), "");
        let variables =
            [("LD_PRELOAD", library.stdout.trim()), ("FAKETIME", offset), ("FAKETIME_DONT_FAKE_MONOTONIC", "1")];
        self.variables.extend(variables.map(|(name, value)| (name.to_owned(), value.to_owned())));
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_doorward"));
        command
            .current_dir(self.database.folder.path())
            .env_clear()
            .envs(self.variables.clone())
            .args(arguments.split(' '));
        command
    }

    pub fn run(&self, arguments: &str, input: &str) -> Outcome {
        Outcome::of(&mut self.command(arguments), input)
    }

    /// Runs a command with one more setting.
    pub fn run_with(&self, name: &str, value: &str, arguments: &str) -> Outcome {
        Outcome::of(self.command(arguments).env(format!("DOORWARD_{name}"), value), "")
    }

    pub fn add_user(&self, name: &str, role: &str) {
        self.run(&format!("user add {name}@example.com --role {role} --password-stdin"), PASSWORD).succeeds();
    }

    /// Returns once the server is listening.
    pub fn serve(&self) -> Server {
        let mut child = self.command("serve").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut reader: BufReader<ChildStderr> = BufReader::new(child.stderr.take().unwrap());
        let mut log = String::new();
        while !log.contains("listening on ") {
            assert!(reader.read_line(&mut log).unwrap() > 0, "the server ended: {log}");
        }
        let address = log.split("listening on ").nth(1).unwrap().split(',').next().unwrap().to_owned();
        let start_of_log = log.clone();
        // Read all the while, or a full pipe would stop the server.
        let log = std::thread::spawn(move || reader.read_to_string(&mut log).map(|_| log).unwrap());
        Server { child, address, start_of_log, client: Server::client(), log: Some(log) }
    }
}

pub struct Server {
    child: Child,
    pub address: String,
    pub start_of_log: String,
    client: reqwest::Client,
    log: Option<std::thread::JoinHandle<String>>,
}

impl Server {
    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    pub async fn post(&self, path: &str, body: serde_json::Value) -> reqwest::Response {
        Self::client().post(self.url(path)).json(&body).send().await.unwrap()
    }

    /// Gives the status, and the body or null.
    pub async fn call(&self, method: &str, path: &str, token: &str, body: Value) -> (u16, Value) {
        let request = self.client.request(method.parse().unwrap(), self.url(path)).bearer_auth(token);
        let response = if body.is_null() { request } else { request.json(&body) }.send().await.unwrap();
        (response.status().as_u16(), response.json().await.unwrap_or_default())
    }

    pub async fn ok(&self, method: &str, path: &str, token: &str, body: Value) -> Value {
        let (status, answer) = self.call(method, path, token, body).await;
        assert!(status < 300, "{method} {path}: {answer}");
        answer
    }

    /// The access token of a new session of `<name>@example.com`.
    pub async fn sign_in(&self, name: &str) -> String {
        let body = json!({ "email": format!("{name}@example.com"), "password": PASSWORD });
        self.ok("POST", "/api/auth/login", "", body).await.text("access_token").to_owned()
    }

    /// Signs `owner` in, adds the site `lab`, and gives their token and a phrase for many machines.
    pub async fn open_lab(&self) -> (String, String) {
        let owner = self.sign_in("owner").await;
        self.ok("POST", "/api/v1/sites", &owner, json!({ "name": "lab" })).await;
        let phrase =
            self.ok("POST", "/api/v1/sites/lab/phrases", &owner, json!({ "uses": 10_000, "expiresIn": 3600 })).await;
        (owner, phrase.text("pairPhrase").to_owned())
    }

    pub async fn revoke_all(&self, owner: &str) {
        self.ok("POST", "/api/sites/lab/agent-tokens/revoke", owner, json!({ "all": true })).await;
    }

    pub async fn api_key(&self, user: &str) -> Value {
        self.ok("POST", "/api/v1/keys", user, json!({ "name": "script" })).await
    }

    pub fn client() -> reqwest::Client {
        reqwest::Client::builder().no_proxy().build().unwrap()
    }

    pub fn first_printed_line(&mut self) -> String {
        BufReader::new(self.child.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap()
    }

    pub fn terminate(&self) {
        self.signal("-TERM");
    }

    pub fn signal(&self, name: &str) {
        assert!(Command::new("kill").arg(name).arg(self.child.id().to_string()).status().unwrap().success());
    }

    /// Waits for a clean exit, and gives the log.
    pub fn wait(self) -> String {
        self.ends_with(0)
    }

    pub fn ends_with(mut self, code: i32) -> String {
        assert_eq!(self.child.wait().unwrap().code(), Some(code));
        self.log.take().unwrap().join().unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// A program of this workspace that `cargo test --workspace` has built beside the server.
pub fn built(name: &str) -> PathBuf {
    let path = PathBuf::from(env!("CARGO_BIN_EXE_doorward")).with_file_name("").join(name);
    assert!(path.exists(), "{name} is not built; run cargo test --workspace");
    path
}

/// A program that runs until it ends by itself, or is dropped.
pub struct Running {
    child: Child,
    lines: tokio::sync::mpsc::UnboundedReceiver<String>,
}

impl Running {
    pub fn start(mut command: Command) -> Self {
        let (reader, writer) = std::io::pipe().unwrap();
        let child = command.stdout(writer.try_clone().unwrap()).stderr(writer).spawn().unwrap();
        let (sender, lines) = tokio::sync::mpsc::unbounded_channel();
        std::thread::spawn(move || {
            BufReader::new(reader).lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
        });
        Self { child, lines }
    }

    /// Reads on to the next line that holds `text`.
    pub async fn prints(&mut self, text: &str) -> String {
        let mut skipped = Vec::new();
        while let Some(line) = super::soon(text, self.lines.recv()).await {
            if line.contains(text) {
                return line;
            }
            skipped.push(line);
        }
        panic!("it ended without printing {text:?}: {skipped:#?}");
    }

    pub fn exit_code(mut self) -> Option<i32> {
        self.child.wait().unwrap().code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
