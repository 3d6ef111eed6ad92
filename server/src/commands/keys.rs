use identity::tokens;
use store::Operator;

use super::Failed;
use crate::settings::Options;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Sign with a new key; the old one stays published until its tokens have expired
    Rotate {
        /// Drop the old keys at once, because one has leaked; every access token must then be refreshed
        #[arg(long)]
        withdraw: bool,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

pub async fn run(Command::Rotate { withdraw, json }: Command, options: &Options) -> Result<(), Failed> {
    let (id, until) =
        super::with_engine(options, async |engine| Ok(tokens::rotate_signing_key(engine, &Operator, withdraw).await?))
            .await?;
    if json {
        say!("{}", serde_json::json!({ "kid": id, "old_key_published_until": until }));
    } else if withdraw {
        say!("Tokens are now signed with the key {id}. The old keys are withdrawn, and their tokens are refused.");
    } else {
        say!("Tokens are now signed with the key {id}. The old key stays published until {until}.");
    }
    Ok(())
}
