use leptos::prelude::*;
#[cfg(feature = "ssr")]
use {
    crate::web::{Visit, act},
    engine::second_factor::BackupCodes,
    rules::return_url::ReturnUrl,
};

use crate::action::{Next, Problem};

#[cfg(feature = "ssr")]
pub const NEW_CODES_KEY: &str = "backup_codes";

/// Goes to the page that shows new codes once, and from there to `then`.
#[cfg(feature = "ssr")]
pub async fn show_backup_codes(visit: &Visit, codes: BackupCodes, then: &ReturnUrl) -> engine::Result<Next> {
    visit.leave(NEW_CODES_KEY, codes).await?;
    Ok(Next::to(then.via("/account/backup-codes")))
}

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
