//! `doorward-agent`: pairs this machine with a Doorward server, and gives scripts its token.

mod approval;
mod login;
mod pair;
mod request;
mod status;

use doorward_client::Event;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use doorward_client::{Device, Ending, Error, ServerUrl, Store};

/// For scripts, which can tell "pair me again" from any other failure.
const NEEDS_PAIRING: u8 = 3;

/// Pairs this machine with a Doorward server.
///
/// Its files live in the platform's data folder, or in DOORWARD_AGENT_DIR.
/// It exits with 3 when the machine needs pairing, and with 1 on other failures.
#[derive(Parser)]
#[command(name = "doorward-agent", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Show three words and wait until a person approves them, or pair with --add or --code
    Pair(pair::Arguments),
    /// Sign a person in through their browser, or with --username by password
    Login(login::Arguments),
    /// Print a live access token
    Token {
        /// The server [default: the home server]
        url: Option<ServerUrl>,
    },
    /// Make one authenticated call, and print the answer
    Request(request::Arguments),
    /// Stay connected; exit with 3 once revoked
    Watch {
        /// The server [default: the home server]
        url: Option<ServerUrl>,
    },
    /// Revoke this machine's credentials, and erase them
    Logout {
        /// The server [default: the home server]
        url: Option<ServerUrl>,
        /// Erase them even if the server cannot revoke them
        #[arg(long)]
        force: bool,
    },
    /// List each server, and whether this machine is authorized on it
    Status {
        /// Print JSON
        #[arg(long)]
        json: bool,
        /// Exit with 0 only if the servers have just confirmed the credentials
        #[arg(long)]
        check: bool,
    },
}

enum Failure {
    NeverPaired,
    Ended(ServerUrl, Option<Ending>),
    Client(Error),
    Other(String),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Client(error)
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    match run(Cli::parse_from(std::env::args_os().map(pair::installer_flag)).command).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(Failure::NeverPaired) => {
            eprintln!("error: This machine is not paired. Run: doorward-agent pair URL");
            NEEDS_PAIRING.into()
        }
        Err(Failure::Ended(url, ending)) => {
            let how = match ending {
                Some(Ending::Revoked) => "was revoked",
                Some(Ending::Expired) => "has expired",
                _ => "was revoked or has expired",
            };
            eprintln!(
                "error: Access to {url} {how}. Pair this machine again with doorward-agent pair {url}, or login for a person."
            );
            NEEDS_PAIRING.into()
        }
        Err(Failure::Other(why)) => {
            eprintln!("error: {why}");
            ExitCode::FAILURE
        }
        Err(Failure::Client(error)) => {
            eprintln!("error: {error}");
            if matches!(error, Error::NeedsSignIn(_)) { NEEDS_PAIRING.into() } else { ExitCode::FAILURE }
        }
    }
}

async fn run(command: Command) -> Result<(), Failure> {
    let device = Device::new(Store::in_default_folder()?);
    match carry_out(&device, command).await {
        Err(Failure::Client(Error::Revoked(url))) => {
            let ending = device.servers()?.into_iter().find(|server| server.url == url).and_then(|server| server.ended);
            Err(Failure::Ended(url, ending))
        }
        outcome => outcome,
    }
}

async fn carry_out(device: &Device, command: Command) -> Result<(), Failure> {
    let or_home = |url: Option<ServerUrl>| url.or(device.home()?).ok_or(Failure::NeverPaired);
    match command {
        Command::Pair(arguments) => pair::run(device, arguments).await?,
        Command::Token { url } => println!("{}", device.checked_access_token(&or_home(url)?).await?),
        Command::Login(arguments) => login::run(device, arguments).await?,
        Command::Request(arguments) => request::run(device, arguments).await?,
        Command::Watch { url } => watch(device, &or_home(url)?).await?,
        Command::Logout { url, force } => {
            let server = or_home(url)?;
            match device.sign_out(&server).await {
                Err(error @ (Error::Unreachable { .. } | Error::Refused { .. })) if force => {
                    eprintln!("warning: {error} The credentials are erased without being revoked.");
                    device.forget(&server).await?;
                }
                outcome => outcome?,
            }
            println!("Signed out of {server}.");
        }
        Command::Status { json, check } => status::run(device, json, check).await?,
    }
    Ok(())
}

async fn watch(device: &Device, server: &ServerUrl) -> Result<(), Error> {
    let mut watch = device.watch(server);
    loop {
        match watch.next().await? {
            Event::Connected => println!("Connected to {server}."),
            Event::Broadcast(data) => println!("{data}"),
            Event::Disconnected(why) => eprintln!("warning: {why} Trying again."),
            _ => {}
        }
    }
}
