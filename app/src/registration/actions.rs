use leptos::prelude::*;

use crate::action::{Next, Problem};
#[cfg(feature = "ssr")]
use {
    crate::web::{
        act,
        links::{change_by_link, sign_in_by_link},
    },
    identity::{orgs, registration, users},
    rules::return_url::{ReturnUrl, query_value},
};

#[server(prefix = "/fn", endpoint = "register")]
pub async fn register(
    email: String,
    password: String,
    org: Option<String>,
    return_url: Option<String>,
) -> Result<Next, Problem> {
    act(|ctx| async move {
        let (org, then) = (rules::names::non_blank(org.as_deref()), ReturnUrl::or_home(return_url.as_deref()));
        ctx.keep_registration_mark(
            &registration::register(&ctx.engine, &ctx.client, &email, &password, org, &then).await?,
        );
        let org = org.map(|slug| format!("&org={}", query_value(slug))).unwrap_or_default();
        Ok(Next::to(then.via(&format!("/register?sent=1{org}"))))
    })
    .await
}

#[server(prefix = "/fn", endpoint = "verify-email")]
pub async fn verify_email(token: String, password: Option<String>) -> Result<Next, Problem> {
    act(|ctx| async move {
        let password = password.as_deref();
        let spend = registration::verify_email(&ctx.engine, &ctx.client, &token, password);
        let next = sign_in_by_link(&ctx, &token, password, spend, None).await?;
        ctx.notify("Your email is verified. Welcome.").await?;
        Ok(next)
    })
    .await
}

#[server(prefix = "/fn", endpoint = "accept-invitation")]
pub async fn accept_invitation(token: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        sign_in_by_link(&ctx, &token, None, users::accept_invitation(&ctx.engine, &ctx.client, &token), None).await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "join-organization")]
pub async fn join_organization(token: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        let user = ctx.user().await?;
        change_by_link(&ctx, &token, None, orgs::join_organization(&ctx.engine, &user, &token)).await?;
        Next::with_notice(&ctx, "You have joined the organization.", "/").await
    })
    .await
}
