use identity::passkeys;
use leptos::prelude::*;

use crate::{
    action::{Next, Problem},
    web::act,
};

#[server(prefix = "/fn", endpoint = "rename-passkey")]
pub async fn rename_passkey(id: String, name: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        passkeys::rename(&ctx.engine, &ctx.user().await?, &id, &name).await?;
        Next::with_notice(&ctx, "Passkey renamed.", "/account").await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "remove-passkey")]
pub async fn remove_passkey(id: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        passkeys::remove(&ctx.engine, &ctx.user().await?.recently_authenticated()?, &id).await?;
        Next::with_notice(&ctx, "Passkey removed. You can delete it from your device too.", "/account").await
    })
    .await
}
