use leptos::prelude::*;
#[cfg(feature = "ssr")]
use {
    super::model::Filter,
    crate::{
        ui::counted,
        web::{RequestContext, act},
    },
    identity::access,
    machines::agents::{self, Target},
};

use super::model::{Listing, Reach};
use crate::action::{Next, Problem};

#[server(prefix = "/fn", endpoint = "list-tokens")]
pub async fn list_tokens(site: String, q: Option<String>, cursor: Option<String>) -> Result<Listing, Problem> {
    act(|ctx| async move {
        let user = ctx.user().await?;
        let filter = Filter { site, q: q.unwrap_or_default(), cursor: cursor.unwrap_or_default() };
        Listing::load(&ctx.engine, &access::as_owner(&ctx.engine, &user).await?, filter).await
    })
    .await
}

/// Revokes for the island, which shows the sentence that it gets back.
#[server(prefix = "/fn", endpoint = "revoke-tokens")]
pub async fn revoke_tokens(
    site: String,
    reach: Reach,
    token_id: String,
    machine_id: String,
    #[server(default)] cancel_commands: bool,
) -> Result<String, Problem> {
    act(|ctx| async move { revoke(&ctx, &site, reach, &token_id, &machine_id, cancel_commands).await }).await
}

/// Revokes for a browser without a script, which sees the sentence on its next page.
#[server(prefix = "/fn", endpoint = "revoke-tokens-and-return")]
pub async fn revoke_tokens_and_return(
    site: String,
    reach: Reach,
    token_id: String,
    machine_id: String,
    #[server(default)] cancel_commands: bool,
) -> Result<Next, Problem> {
    act(|ctx| async move {
        ctx.notify(revoke(&ctx, &site, reach, &token_id, &machine_id, cancel_commands).await?).await?;
        Ok(Next::to(Filter { site, ..Filter::default() }.href()))
    })
    .await
}

#[cfg(feature = "ssr")]
async fn revoke(
    ctx: &RequestContext,
    site: &str,
    reach: Reach,
    token_id: &str,
    machine_id: &str,
    cancel_commands: bool,
) -> base::Result<String> {
    let user = ctx.user().await?;
    let target = match reach {
        Reach::Token => Target::Token(token_id.into()),
        Reach::Machine => Target::Machine(machine_id),
        Reach::All => Target::All,
    };
    let done = agents::revoke(&ctx.engine, &access::as_owner(&ctx.engine, &user).await?, site, target, cancel_commands)
        .await?;
    let tokens = counted(done.tokens as u64, "token");
    let revoked = match reach {
        Reach::All => format!("Revoked {tokens}."),
        Reach::Token | Reach::Machine => format!("Revoked {tokens} of {machine_id}."),
    };
    Ok(match (done.cancelled_commands, done.open_commands.count) {
        (0, 0) => revoked,
        (0, open) => format!(
            "{revoked} {} can still pair machines on this site. To cancel, go to Add a machine, then Install command.",
            counted(open, "open install command")
        ),
        (cancelled, _) => format!("{revoked} Cancelled {}.", counted(cancelled, "install command")),
    })
}
