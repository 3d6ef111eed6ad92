//! `import users`.

use std::{
    io::{IsTerminal, Read},
    path::{Path, PathBuf},
};

use engine::{Engine, warnings};
use federation::import::{self, ImportOptions, Plan, Summary};
use store::Operator;

use super::{Failed, with_engine};
use crate::settings::{Options, read_text};

/// A log gets a line for each so many users, where a terminal has one line rewritten.
const USERS_PER_PROGRESS_LINE: u64 = 10_000;

#[derive(clap::Subcommand)]
pub enum Command {
    /// From CSV, JSON or htpasswd, or an export of Keycloak, Auth0, Firebase, Supabase or Authelia
    Users {
        /// The file, or - for standard input
        file: PathBuf,
        /// Say what would happen, and write nothing
        #[arg(long)]
        dry_run: bool,
        /// Import the good rows even if some are bad
        #[arg(long)]
        skip_invalid: bool,
        /// Take every email as verified, whatever the file says
        #[arg(long)]
        trust_emails: bool,
        /// Take an email as unverified unless the file says that it is verified
        #[arg(long, conflicts_with = "trust_emails")]
        unverified_by_default: bool,
        /// The organization that the users join [default: default]
        #[arg(long, value_name = "SLUG")]
        org: Option<String>,
        /// A legacy code page such as windows-1252 [default: detected]
        #[arg(long, value_name = "NAME")]
        encoding: Option<String>,
        /// A file with the hash_config block that Firebase's console shows
        #[arg(long, value_name = "FILE")]
        firebase_hash_config: Option<PathBuf>,
        /// Print the result as JSON
        #[arg(long)]
        json: bool,
    },
}

pub async fn run(command: Command, options: &Options) -> Result<(), Failed> {
    let Command::Users {
        file,
        dry_run,
        skip_invalid,
        trust_emails,
        unverified_by_default,
        org,
        encoding,
        firebase_hash_config,
        json,
    } = command;
    let unreadable = |path: &Path, why| Failed(format!("cannot read {}: {why}", path.display()));
    let firebase_hash_config =
        firebase_hash_config.map(|path| read_text(&path).map_err(|why| unreadable(&path, why))).transpose()?;
    let bytes = read(&file).map_err(|why| unreadable(&file, why))?;
    with_engine(options, async |engine| {
        let reading = ImportOptions { org, encoding, firebase_hash_config, unverified_by_default };
        let mut plan = import::plan(engine, &Operator, &bytes, &reading).await?;
        drop(bytes);
        if trust_emails {
            plan.trust_emails();
        }
        plan.notes.iter().for_each(|note| eprintln!("note: {note}"));
        let unverified = plan.unverified();
        if unverified > 0 {
            eprintln!(
                "note: Users whose email is unverified: {unverified}. Applications may refuse them, and they lose their \
                 password when they verify it. --trust-emails takes the addresses as verified."
            );
        }
        plan.problems.iter().for_each(|problem| eprintln!("line {}: {}", problem.line, problem.cause));
        let is_refused = !plan.problems.is_empty() && !skip_invalid;
        let Summary { new, existing, invalid } = match () {
            () if is_refused => Summary { new: 0, ..plan.summary() },
            () if dry_run => plan.summary(),
            () => write(engine, &plan).await?,
        };
        if json {
            let result = serde_json::json!({
                "format": plan.format, "dry_run": dry_run, "imported": new, "existing": existing, "invalid": invalid, "problems": plan.problems,
                "unverified": unverified, "notes": plan.notes, "org": plan.org,
            });
            say!("{result}");
        } else if !is_refused {
            let verb = if dry_run { "Would import" } else { "Imported" };
            say!("{verb} {new} user{} from {}; {existing} already here, {invalid} skipped.", if new == 1 { "" } else { "s" }, plan.format);
        }
        if is_refused {
            return Err(Failed(format!("nobody was imported, because of bad rows: {invalid}; correct them, or add --skip-invalid")));
        }
        warnings::warn_of_no_owner(engine).await?.iter().for_each(|warning| eprintln!("note: {warning}"));
        Ok(())
    })
    .await
}

fn read(file: &Path) -> std::io::Result<Vec<u8>> {
    if file != Path::new("-") {
        return std::fs::read(file);
    }
    let mut bytes = Vec::new();
    std::io::stdin().read_to_end(&mut bytes).map(|_| bytes)
}

async fn write(engine: &Engine, plan: &Plan) -> Result<Summary, Failed> {
    let (total, is_terminal) = (plan.summary().new, std::io::stderr().is_terminal());
    let progress = |written: u64| match is_terminal {
        true => eprint!("\r{written} of {total} written{}", if written == total { "\n" } else { "" }),
        false if written.is_multiple_of(USERS_PER_PROGRESS_LINE) => eprintln!("{written} of {total} written"),
        false => {}
    };
    let written = import::users(engine, &Operator, plan, true, progress).await;
    written.map_err(|error| Failed(format!("{error}; those written so far stay, and running this again adds the rest")))
}
