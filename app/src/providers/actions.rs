use leptos::prelude::*;

use crate::action::{Next, Problem};
#[cfg(feature = "ssr")]
use {crate::web::act, federation::providers};

#[server(prefix = "/fn", endpoint = "link-provider")]
pub async fn link_provider(name: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        let (user, mark) = (ctx.user().await?, ctx.provider_mark());
        Ok(Next::to(ctx.redirect_to_provider(
            providers::begin_linking(&ctx.engine, &user.recently_authenticated()?, &name, mark.as_deref()).await?,
        )))
    })
    .await
}

#[server(prefix = "/fn", endpoint = "unlink-provider")]
pub async fn unlink_provider(id: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        providers::unlink_account(&ctx.engine, &ctx.user().await?.recently_authenticated()?, &id).await?;
        Next::with_notice(&ctx, "That account is unlinked.", "/account").await
    })
    .await
}
