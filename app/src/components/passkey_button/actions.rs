use leptos::prelude::*;
#[cfg(feature = "ssr")]
use {
    crate::{
        components::setup_step::Step,
        web::{
            act,
            session::{proceed, show_backup_codes},
        },
    },
    base::Refusal,
    identity::{
        passkeys::{self, Assertion},
        setup,
        sign_in::{self, Confirmation, SecondFactor},
    },
    rules::return_url::ReturnUrl,
};

use crate::action::{Next, Problem};

#[cfg(feature = "ssr")]
fn read_credential(json: &str) -> Result<serde_json::Value, Refusal> {
    serde_json::from_str(json).map_err(|_| Refusal::malformed(base::messages::not_json("credential")))
}

#[server(prefix = "/fn", endpoint = "sign-in-with-passkey")]
pub async fn sign_in_with_passkey(
    challenge_id: String,
    credential: String,
    return_url: Option<String>,
) -> Result<Next, Problem> {
    act(|ctx| async move {
        let assertion = Assertion { challenge_id: &challenge_id, credential: &read_credential(&credential)? };
        let admission = sign_in::with_passkey(&ctx.engine, &ctx.client, assertion).await?;
        proceed(&ctx, &admission, return_url).await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "verify-with-passkey")]
pub async fn verify_with_passkey(
    challenge_id: String,
    credential: String,
    return_url: Option<String>,
) -> Result<Next, Problem> {
    act(|ctx| async move {
        let assertion = Assertion { challenge_id: &challenge_id, credential: &read_credential(&credential)? };
        let admission =
            sign_in::verify_second_factor(&ctx.engine, &ctx.session().await?, SecondFactor::Passkey(assertion)).await?;
        proceed(&ctx, &admission, return_url).await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "confirm-with-passkey")]
pub async fn confirm_with_passkey(
    challenge_id: String,
    credential: String,
    code: Option<String>,
    return_url: Option<String>,
) -> Result<Next, Problem> {
    act(|ctx| async move {
        let session = ctx.session().await?;
        let assertion = Assertion { challenge_id: &challenge_id, credential: &read_credential(&credential)? };
        ctx.reauthenticate(&session, Confirmation::Passkey(assertion), code.as_deref()).await?;
        Ok(Next::to(ReturnUrl::or_home(return_url.as_deref()).as_str()))
    })
    .await
}

/// `remove_passkeys` has the ids that a recovery's page had ticked, between spaces.
#[server(prefix = "/fn", endpoint = "add-passkey")]
pub async fn add_passkey(
    challenge_id: String,
    credential: String,
    remove_passkeys: Option<String>,
    return_url: Option<String>,
) -> Result<Next, Problem> {
    act(|ctx| async move {
        let session = ctx.session().await?;
        let caller = session.can_add_credential()?;
        let credential = read_credential(&credential)?;
        let lost: Vec<String> = remove_passkeys.unwrap_or_default().split_whitespace().map(str::to_owned).collect();
        let added =
            passkeys::finish_registration(&ctx.engine, &caller, &challenge_id, &credential, Some(lost.as_slice()))
                .await?;
        ctx.sign_in_if_admitted(added.admission).await?;
        ctx.notify("Passkey added.").await?;
        let return_url = ReturnUrl::or_home(return_url.as_deref());
        match added.backup_codes {
            Some(codes) => show_backup_codes(&ctx, codes, &return_url).await,
            None => Ok(Next::to(return_url.as_str())),
        }
    })
    .await
}

/// The options for the passkey prompt, as JSON.
#[server(prefix = "/fn", endpoint = "setup-passkey-options")]
pub async fn setup_passkey_options() -> Result<String, Problem> {
    act(|ctx| async move { Ok(setup::challenge(&ctx.engine, &ctx.wizard().await?).await?.to_string()) }).await
}

#[server(prefix = "/fn", endpoint = "set-up-passkey")]
pub async fn set_up_passkey(credential: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        let step = setup::add_passkey(&ctx.engine, &ctx.wizard().await?, &read_credential(&credential)?).await?;
        ctx.sign_in_if_admitted(step.admission).await?;
        Ok(Next::to(Step::Password.href()))
    })
    .await
}
