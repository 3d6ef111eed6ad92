use leptos::prelude::*;
#[cfg(feature = "ssr")]
use {
    crate::{ui::form::number, web::act},
    base::clock::days,
    machines::api_keys::{self, NewApiKey},
};

use crate::action::{Next, Problem};

#[cfg(feature = "ssr")]
pub const NEW_KEY: &str = "api_key";

/// `lifetime` is in days, or 0 for a key that does not expire.
#[server(prefix = "/fn", endpoint = "add-api-key")]
pub async fn add_api_key(name: String, lifetime: u16, rate_limit: Option<String>) -> Result<Next, Problem> {
    act(|ctx| async move {
        let user = ctx.user().await?;
        let expires_at = (lifetime > 0).then(|| ctx.engine.now() + days(lifetime.into()));
        let new =
            NewApiKey { name, agent_type: None, expires_at, rate_limit: number("rate_limit", rate_limit.as_deref())? };
        let (_, key) = api_keys::add(&ctx.engine, &user.recently_authenticated()?, &new).await?;
        ctx.set_flash(NEW_KEY, key.expose()).await?;
        Ok(Next::to("/account/keys/new"))
    })
    .await
}

#[server(prefix = "/fn", endpoint = "delete-api-key")]
pub async fn delete_api_key(id: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        api_keys::delete(&ctx.engine, &ctx.user().await?, &id).await?;
        Next::with_notice(&ctx, "The key is revoked.", "/account/keys").await
    })
    .await
}
