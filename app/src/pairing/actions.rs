use leptos::prelude::*;
#[cfg(feature = "ssr")]
use {
    crate::web::act,
    machines::pairing::{self, AskingMachine, Progress},
};

use crate::action::{Next, Problem};

#[cfg(feature = "ssr")]
fn outcome_page(machine: &AskingMachine) -> Next {
    Next::to(format!("/add?pairing={}", machine.pairing_id))
}

#[server(prefix = "/fn", endpoint = "approve-pairing")]
pub async fn approve_pairing(phrase: String, site_id: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        Ok(outcome_page(&pairing::approve(&ctx.engine, &ctx.user().await?, &phrase, &site_id).await?))
    })
    .await
}

#[server(prefix = "/fn", endpoint = "deny-pairing")]
pub async fn deny_pairing(phrase: String) -> Result<Next, Problem> {
    act(|ctx| async move { Ok(outcome_page(&pairing::deny(&ctx.engine, &ctx.user().await?, &phrase).await?)) }).await
}

/// Whether an approved machine has collected its tokens, or `None` while it still can.
#[server(prefix = "/fn", endpoint = "has-connected")]
pub async fn has_connected(pairing_id: String) -> Result<Option<bool>, Problem> {
    act(|ctx| async move {
        Ok(match pairing::outcome(&ctx.engine, &ctx.user().await?, &pairing_id).await?.progress {
            Progress::AwaitingMachine => None,
            progress => Some(progress == Progress::Connected),
        })
    })
    .await
}
