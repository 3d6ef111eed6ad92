//! The command line.

/// Like `println!`, which panics once its reader has gone. In a command that has done its work, that is no failure.
macro_rules! say {
    ($($text:tt)*) => {{
        crate::commands::print(format!($($text)*) + "\n")?;
    }};
}

mod apply;
mod backup;
mod check;
mod export;
mod import;
mod keys;
mod serve;
mod user;

use std::{io::IsTerminal, process::ExitCode};

use clap::{CommandFactory, Parser, Subcommand};
use engine::{Engine, instance, warnings};
use tracing_subscriber::{filter::Targets, prelude::*};

use crate::{
    error::Failed,
    settings::{Flags, Options},
};

const SECRETS_HELP: &str = "Secrets come from the environment or doorward.toml, or from the file that NAME_FILE names: \
    DOORWARD_SECRET_KEY, DOORWARD_SETUP_TOKEN, DOORWARD_DATABASE_URL, DOORWARD_SMTP_URL.";

/// A self-hosted sign-in server for people and their machines.
#[derive(Parser)]
#[command(name = "doorward", version, after_help = SECRETS_HELP)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    flags: Flags,
}

#[derive(Subcommand)]
enum Command {
    /// Migrate the database and serve until SIGTERM or Ctrl-C
    Serve,
    /// Manage users; works while the server runs
    #[command(subcommand)]
    User(user::Command),
    /// Manage the keys that sign tokens; works while the server runs
    #[command(subcommand)]
    Keys(keys::Command),
    /// Bring users in from a file, with their passwords
    #[command(subcommand)]
    Import(import::Command),
    /// Write users out, with their password hashes
    #[command(subcommand)]
    Export(export::Command),
    /// Make organizations, sites and services match a TOML file
    Apply(apply::Arguments),
    /// Write a consistent copy of the database; works while the server runs
    Backup(backup::Arguments),
    /// Fill an empty SQLite or PostgreSQL database from a backup
    Restore(backup::Arguments),
    /// Test the settings, the database, mail and the public URL, and say what to fix
    Check {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
}

pub fn main() -> ExitCode {
    match run(Cli::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(Failed(why)) => {
            eprintln!("error: {why}");
            ExitCode::FAILURE
        }
    }
}

fn run(Cli { command, flags }: Cli) -> Result<(), Failed> {
    let options = || {
        let options = Options::new(flags)?;
        start_logging(&options).map(|()| options)
    };
    tokio::runtime::Runtime::new()?.block_on(async {
        match command {
            Command::Serve => serve::run(&options()?).await,
            Command::User(command) => user::run(command, &options()?).await,
            Command::Keys(command) => keys::run(command, &options()?).await,
            Command::Import(command) => import::run(command, &options()?).await,
            Command::Export(command) => export::run(command, &options()?).await,
            Command::Apply(arguments) => apply::run(arguments, &options()?).await,
            Command::Backup(arguments) => backup::write(arguments, &options()?).await,
            Command::Restore(arguments) => backup::restore(arguments, &options()?).await,
            Command::Check { json } => check::run(json, &options()?).await,
            Command::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "doorward", &mut script);
                print(script).map(drop)
            }
        }
    })
}

/// Opens the instance beside any running server, for the length of `work`.
async fn with_engine<T>(options: &Options, work: impl AsyncFnOnce(&Engine) -> Result<T, Failed>) -> Result<T, Failed> {
    let (settings, is_new) = (options.engine(options.listen()?.port())?, options.existing_database()?.is_none());
    let engine = options.open(settings).await?;
    // The folder may be mistyped, or be this user's own and not the server's.
    if is_new {
        eprintln!("note: {} had no instance, so a new one was made there.", options.data_dir()?.display());
    }
    if let Some(warning) = warnings::warn_of_doubted_time(&engine).await? {
        eprintln!("note: {warning}");
    }
    let outcome = work(&engine).await;
    instance::close(&engine).await;
    outcome
}

/// For long output. Gives `false` once its reader has had enough, as `head` does.
fn print(bytes: impl AsRef<[u8]>) -> Result<bool, Failed> {
    match std::io::Write::write_all(&mut std::io::stdout(), bytes.as_ref()) {
        Err(error) if error.kind() == std::io::ErrorKind::BrokenPipe => Ok(false),
        written => Ok(written.map(|()| true)?),
    }
}

fn start_logging(options: &Options) -> Result<(), Failed> {
    // Only this project's own lines: libraries log what they handle, which here includes secrets.
    let targets = Targets::new().with_target("doorward", options.log_level()?);
    let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false);
    let lines = match options.logs_json()? {
        true => lines.json().flatten_event(true).with_span_list(false).boxed(),
        false => lines.with_ansi(std::io::stderr().is_terminal()).boxed(),
    };
    tracing_subscriber::registry().with(lines).with(targets).init();
    Ok(())
}
