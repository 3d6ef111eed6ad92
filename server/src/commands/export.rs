//! `export users`.

use federation::export::{self, ExportFormat};
use identity::orgs;
use store::Operator;

use super::{Failed, print, with_engine};
use crate::settings::Options;

#[derive(clap::Subcommand)]
pub enum Command {
    /// As CSV on standard output, with password hashes and TOTP secrets
    Users {
        /// Only this organization's members, with their roles and sites there
        #[arg(long, value_name = "SLUG")]
        org: Option<String>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

pub async fn run(Command::Users { org, json }: Command, options: &Options) -> Result<(), Failed> {
    with_engine(options, async |engine| {
        if org.is_none() && orgs::are_several(engine).await? {
            eprintln!("note: this has every organization's members, and an import would put them all in one. --org exports one.");
        }
        let mut export = export::users_with_secrets(engine, &Operator, if json { ExportFormat::Json } else { ExportFormat::Csv }, org).await?;
        while let Some(part) = export.next(engine).await?
            && print(part)?
        {}
        eprintln!(
            "note: this has password hashes and TOTP secrets, so keep it private. Passkeys move only with a backup."
        );
        Ok(())
    })
    .await
}
