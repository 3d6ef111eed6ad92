use leptos::prelude::*;
#[cfg(feature = "ssr")]
use {
    crate::web::{act, session::proceed},
    identity::sign_in::{self, Confirmation, PasswordSignIn, SecondFactor},
    rules::return_url::ReturnUrl,
};

use crate::action::{Next, Problem};

#[server(prefix = "/fn", endpoint = "sign-in")]
pub async fn sign_in(username: String, password: String, return_url: Option<String>) -> Result<Next, Problem> {
    act(|ctx| async move {
        let request =
            PasswordSignIn { name: &username, password: &password, code: None, org: None, is_one_step: false };
        let admission = sign_in::with_password(&ctx.engine, &ctx.client, request).await?;
        proceed(&ctx, &admission, return_url).await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "verify-code")]
pub async fn verify_code(code: String, return_url: Option<String>) -> Result<Next, Problem> {
    act(|ctx| async move {
        let admission =
            sign_in::verify_second_factor(&ctx.engine, &ctx.session().await?, SecondFactor::Code(&code)).await?;
        proceed(&ctx, &admission, return_url).await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "confirm-with-password")]
pub async fn confirm_with_password(
    current_password: String,
    code: Option<String>,
    return_url: Option<String>,
) -> Result<Next, Problem> {
    act(|ctx| async move {
        let confirmation = Confirmation::Password(&current_password);
        ctx.reauthenticate(&ctx.session().await?, confirmation, code.as_deref()).await?;
        Ok(Next::to(ReturnUrl::or_home(return_url.as_deref()).as_str()))
    })
    .await
}
