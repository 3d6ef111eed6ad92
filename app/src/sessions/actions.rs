use leptos::prelude::*;

use crate::action::{Next, Problem};
#[cfg(feature = "ssr")]
use crate::web::act;

#[server(prefix = "/fn", endpoint = "end-session")]
pub async fn end_session(id: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        ctx.engine.end_session(&ctx.user().await?, &id).await?;
        Next::with_notice(&ctx, "That session has ended.", "/account/sessions").await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "end-other-sessions")]
pub async fn end_other_sessions() -> Result<Next, Problem> {
    act(|ctx| async move {
        ctx.engine.end_other_sessions(&ctx.user().await?).await?;
        Next::with_notice(&ctx, "All your other sessions have ended.", "/account/sessions").await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "forget-device")]
pub async fn forget_device(id: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        ctx.engine.forget_device(&ctx.user().await?, &id).await?;
        Next::with_notice(&ctx, "That device is no longer trusted.", "/account/sessions").await
    })
    .await
}
