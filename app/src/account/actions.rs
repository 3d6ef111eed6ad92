use leptos::prelude::*;
#[cfg(feature = "ssr")]
use {
    crate::web::{act, links::change_by_link, session::proceed},
    identity::{account, passwords},
    rules::{return_url::ReturnUrl, roles::Role},
};

use crate::action::{Next, Problem};

#[server(prefix = "/fn", endpoint = "set-password")]
pub async fn set_password(
    new_password: String,
    return_url: Option<String>,
    #[server(default)] remove_passkeys: Vec<String>,
) -> Result<Next, Problem> {
    act(|ctx| async move {
        let session = ctx.session().await?;
        let next =
            match passwords::set(&ctx.engine, &session.can_add_credential()?, &new_password, &remove_passkeys).await? {
                Some(admission) => proceed(&ctx, &admission, return_url).await?,
                None if session.account().role == Role::Owner && !session.account().guards.has_totp => {
                    Next::to(ReturnUrl::or_home(Some("/account")).via("/account/totp"))
                }
                None => Next::to("/account"),
            };
        ctx.notify("Your password is set.").await?;
        Ok(next)
    })
    .await
}

#[server(prefix = "/fn", endpoint = "change-password")]
pub async fn change_password(current_password: String, new_password: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        passwords::change(&ctx.engine, &ctx.user().await?, &current_password, &new_password).await?;
        Next::with_notice(&ctx, "Your password is changed, and your other devices are signed out.", "/account").await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "set-display-name")]
pub async fn set_display_name(display_name: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        account::set_display_name(&ctx.engine, &ctx.user().await?, &display_name).await?;
        Next::with_notice(&ctx, "Your name is saved.", "/account").await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "request-email-change")]
pub async fn request_email_change(email: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        account::request_email_change(&ctx.engine, &ctx.user().await?.recently_authenticated()?, &email).await?;
        Next::with_notice(
            &ctx,
            format!("We have written to {}. Open the link in the mail to finish.", email.trim()),
            "/account",
        )
        .await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "confirm-email-change")]
pub async fn confirm_email_change(token: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        let user = ctx.user().await?;
        change_by_link(&ctx, &token, None, account::confirm_email_change(&ctx.engine, &user, &token)).await?;
        Next::with_notice(&ctx, "Your email is changed.", "/account").await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "delete-account")]
pub async fn delete_account() -> Result<Next, Problem> {
    act(|ctx| async move {
        account::delete(&ctx.engine, &ctx.user().await?.recently_authenticated()?).await?;
        Ok(Next::to("/login?deleted=1"))
    })
    .await
}

#[server(prefix = "/fn", endpoint = "request-address-proof")]
pub async fn request_address_proof() -> Result<Next, Problem> {
    act(|ctx| async move {
        account::request_address_proof(&ctx.engine, &ctx.user().await?).await?;
        Next::with_notice(&ctx, "We have written to you. Open the link in the mail to finish.", "/account").await
    })
    .await
}
