use leptos::prelude::*;
#[cfg(feature = "ssr")]
use {
    crate::web::{act, session::show_backup_codes},
    identity::second_factor,
    rules::return_url::ReturnUrl,
};

use crate::action::{Next, Problem};

#[server(prefix = "/fn", endpoint = "enable-totp")]
pub async fn enable_totp(code: String, return_url: Option<String>) -> Result<Next, Problem> {
    act(|ctx| async move {
        let codes = second_factor::enable_totp(&ctx.engine, &ctx.session().await?.can_enroll_mfa()?, &code).await?;
        ctx.notify("Your authenticator app is set up.").await?;
        show_backup_codes(&ctx, codes, &ReturnUrl::or_home(return_url.as_deref())).await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "disable-totp")]
pub async fn disable_totp(code: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        second_factor::disable_totp(&ctx.engine, &ctx.user().await?.recently_authenticated()?, &code).await?;
        Next::with_notice(&ctx, "Your authenticator app is turned off.", "/account").await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "renew-backup-codes")]
pub async fn renew_backup_codes() -> Result<Next, Problem> {
    act(|ctx| async move {
        let codes =
            second_factor::renew_backup_codes(&ctx.engine, &ctx.user().await?.recently_authenticated()?).await?;
        show_backup_codes(&ctx, codes, &ReturnUrl::or_home(Some("/account"))).await
    })
    .await
}
