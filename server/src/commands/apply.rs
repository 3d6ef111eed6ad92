use std::path::PathBuf;

use engine::manifest::{self, ApplyOptions, Declaration, Effect, Kind, Outcome};
use serde::Deserialize;
use serde_json::{Map, Value};
use store::Operator;
use toml::Spanned;

use super::{Failed, with_engine};
use crate::settings::{Options, read_toml};

#[derive(clap::Args)]
pub struct Arguments {
    file: PathBuf,
    /// Say what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Delete the sites and services that the file lacks, in the organizations that it mentions
    #[arg(long)]
    prune: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

type Tables = Vec<Spanned<Map<String, Value>>>;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    #[serde(alias = "orgs", alias = "organization", alias = "org")]
    organizations: Tables,
    #[serde(alias = "site")]
    sites: Tables,
    #[serde(alias = "service")]
    services: Tables,
}

pub async fn run(Arguments { file, dry_run, prune, json }: Arguments, options: &Options) -> Result<(), Failed> {
    let (File { organizations, sites, services }, text) = read_toml(&file)?;
    let mut declarations = Vec::new();
    for (kind, tables) in [(Kind::Organization, organizations), (Kind::Site, sites), (Kind::Service, services)] {
        for table in tables {
            declarations.push(Declaration {
                kind,
                line: base::text::line_at(&text, table.span().start),
                fields: table.into_inner(),
            });
        }
    }
    let outcomes = with_engine(options, async |engine| {
        let applied =
            manifest::apply(engine, &Operator, declarations, ApplyOptions { is_dry_run: dry_run, prunes: prune }).await;
        applied.map_err(|error| Failed(format!("{} {error} Nothing was changed.", file.display())))
    });
    let outcomes = outcomes.await?;
    if json {
        say!("{}", serde_json::to_string(&outcomes)?);
        return Ok(());
    }
    let changes: Vec<Outcome> = outcomes.into_iter().filter(|outcome| outcome.effect != Effect::Unchanged).collect();
    for Outcome { kind, org, id, effect, client_id, client_secret, revoked_machines, revoked_grants } in &changes {
        let place = if *kind == Kind::Organization { String::new() } else { format!(" of {org}") };
        match (dry_run, effect) {
            (false, _) => say!("{effect} the {kind} {id}{place}."),
            (true, Effect::Added) => say!("Would add the {kind} {id}{place}."),
            (true, Effect::Deleted) => say!("Would delete the {kind} {id}{place}."),
            (true, _) => say!("Would change the {kind} {id}{place}."),
        }
        let verb = if dry_run { "would be" } else { "were" };
        if let Some(count @ 1..) = revoked_machines {
            say!("  machines that {verb} revoked: {count}");
        }
        if let Some(count @ 1..) = revoked_grants {
            say!("  sign-ins that {verb} ended: {count}");
        }
        if let (Some(id), Effect::Added) = (client_id, effect) {
            say!("  client_id: {id}");
        }
        if let Some(secret) = client_secret {
            say!("  client_secret, shown this once: {secret}");
        }
    }
    if changes.is_empty() {
        say!("Nothing to change.");
    }
    Ok(())
}
