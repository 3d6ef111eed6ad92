use leptos::prelude::*;

use crate::action::{Next, Problem};
#[cfg(feature = "ssr")]
use {
    crate::web::{
        act,
        links::{change_by_link, sign_in_by_link},
    },
    identity::mailed_links,
    rules::return_url::ReturnUrl,
};

#[server(prefix = "/fn", endpoint = "request-magic-link")]
pub async fn request_magic_link(email: String, return_url: Option<String>) -> Result<Next, Problem> {
    act(|ctx| async move {
        let then = ReturnUrl::or_home(return_url.as_deref());
        mailed_links::request_magic_link(&ctx.engine, &ctx.client, &email, &then).await?;
        Ok(Next::to(then.via("/magic-link?sent=1")))
    })
    .await
}

#[server(prefix = "/fn", endpoint = "sign-in-with-magic-link")]
pub async fn sign_in_with_magic_link(token: String, return_url: Option<String>) -> Result<Next, Problem> {
    act(|ctx| async move {
        let spend = mailed_links::sign_in_with_magic_link(&ctx.engine, &ctx.client, &token);
        sign_in_by_link(&ctx, &token, None, spend, return_url.filter(|url| ReturnUrl::parse(url).is_some())).await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "request-password-reset")]
pub async fn request_password_reset(email: String, return_url: Option<String>) -> Result<Next, Problem> {
    act(|ctx| async move {
        let then = ReturnUrl::or_home(return_url.as_deref());
        mailed_links::request_password_reset(&ctx.engine, &ctx.client, &email, &then).await?;
        Ok(Next::to(then.via("/forgot-password?sent=1")))
    })
    .await
}

#[server(prefix = "/fn", endpoint = "resend-verification")]
pub async fn resend_verification(email: String, return_url: Option<String>) -> Result<Next, Problem> {
    act(|ctx| async move {
        let then = ReturnUrl::or_home(return_url.as_deref());
        mailed_links::resend_verification(&ctx.engine, &ctx.client, &email, &then).await?;
        Ok(Next::to(then.via("/resend-verification?sent=1")))
    })
    .await
}

#[server(prefix = "/fn", endpoint = "reset-password")]
pub async fn reset_password(
    token: String,
    new_password: String,
    #[server(default)] revoke_api_keys: bool,
) -> Result<Next, Problem> {
    act(|ctx| async move {
        let reset = mailed_links::reset_password(&ctx.engine, &ctx.client, &token, &new_password, revoke_api_keys);
        change_by_link(&ctx, &token, Some(&new_password), reset).await?;
        Ok(Next::to(ctx.link_destination(&token).await?.via("/login?reset=1")))
    })
    .await
}
