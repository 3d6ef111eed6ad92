use leptos::prelude::*;
#[cfg(feature = "ssr")]
use {
    crate::web::{act, session::show_backup_codes},
    rules::return_url::ReturnUrl,
};

use crate::action::{Next, Problem};

#[server(prefix = "/fn", endpoint = "enable-totp")]
pub async fn enable_totp(code: String, return_url: Option<String>) -> Result<Next, Problem> {
    act(|visit| async move {
        let codes = visit.engine.enable_totp(&visit.session().await?.guarding()?, &code).await?;
        visit.notify("Your authenticator app is set up.").await?;
        show_backup_codes(&visit, codes, &ReturnUrl::or_home(return_url.as_deref())).await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "disable-totp")]
pub async fn disable_totp(code: String) -> Result<Next, Problem> {
    act(|visit| async move {
        visit.engine.disable_totp(&visit.user().await?.confirmed()?, &code).await?;
        Next::with_notice(&visit, "Your authenticator app is turned off.", "/account").await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "renew-backup-codes")]
pub async fn renew_backup_codes() -> Result<Next, Problem> {
    act(|visit| async move {
        let codes = visit.engine.renew_backup_codes(&visit.user().await?.confirmed()?).await?;
        show_backup_codes(&visit, codes, &ReturnUrl::or_home(Some("/account"))).await
    })
    .await
}
