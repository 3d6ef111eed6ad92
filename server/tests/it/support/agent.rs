//! The real `doorward-agent`, with a folder of its own.

use std::process::Command;

use super::{
    process::{Outcome, built},
    *,
};

pub struct Agent {
    pub folder: tempfile::TempDir,
    /// How far its clock is off, as `faketime` takes it.
    pub clock: Option<&'static str>,
}

impl Agent {
    pub fn new() -> Self {
        Self { folder: tempfile::tempdir().unwrap(), clock: None }
    }

    pub fn paired(url: &str, phrase: &str) -> Self {
        let agent = Self::new();
        agent.run(&format!("pair {url} --add {phrase} --machine-id kiosk")).succeeds();
        agent
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(self.clock.map_or(built("doorward-agent"), |_| "faketime".into()));
        if let Some(offset) = self.clock {
            command.args(["--exclude-monotonic", "-f", offset]).arg(built("doorward-agent"));
        }
        command.env("DOORWARD_AGENT_DIR", self.folder.path()).args(arguments.split(' '));
        command
    }

    pub fn run(&self, arguments: &str) -> Outcome {
        self.run_with(arguments, "")
    }

    pub fn run_with(&self, arguments: &str, input: &str) -> Outcome {
        Outcome::of(&mut self.command(arguments), input)
    }

    /// With room for a file of 4 KiB at most, as on a disk that is all but full.
    pub fn run_without_room(&self, arguments: &str) -> Outcome {
        let (agent, mut shell) = (self.command(arguments), Command::new("bash"));
        shell.args(["-c", r#"trap "" XFSZ; ulimit -f 4; exec "$@""#, "bash"]).arg(agent.get_program());
        Outcome::of(shell.args(agent.get_args()).env("DOORWARD_AGENT_DIR", self.folder.path()), "")
    }

    pub fn token(&self) -> String {
        self.run("token").succeeds().trim().to_owned()
    }

    pub fn start(&self, arguments: &str) -> Running {
        Running::start(self.command(arguments))
    }

    pub async fn watch(&self) -> Running {
        let mut watch = self.start("watch");
        watch.prints("Connected to").await;
        watch
    }

    /// From its file alone.
    pub fn has_credentials(&self) -> bool {
        let device = doorward_client::Device::new(doorward_client::Store::in_folder(self.folder.path()));
        device.servers().unwrap().iter().any(|server| server.authorized)
    }
}
