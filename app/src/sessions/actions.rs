use leptos::prelude::*;

use crate::action::{Next, Problem};
#[cfg(feature = "ssr")]
use {
    crate::web::act,
    identity::{devices, sessions},
};

#[server(prefix = "/fn", endpoint = "end-session")]
pub async fn end_session(id: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        sessions::end(&ctx.engine, &ctx.user().await?, &id.into()).await?;
        Next::with_notice(&ctx, "That session has ended.", "/account/sessions").await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "end-other-sessions")]
pub async fn end_other_sessions() -> Result<Next, Problem> {
    act(|ctx| async move {
        sessions::end_others(&ctx.engine, &ctx.user().await?).await?;
        Next::with_notice(&ctx, "All your other sessions have ended.", "/account/sessions").await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "forget-device")]
pub async fn forget_device(id: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        devices::forget(&ctx.engine, &ctx.user().await?, &id).await?;
        Next::with_notice(&ctx, "That device is no longer trusted.", "/account/sessions").await
    })
    .await
}
