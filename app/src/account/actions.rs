use leptos::prelude::*;
#[cfg(feature = "ssr")]
use {
    crate::web::{act, links::change_by_link, session::proceed},
    rules::{return_url::ReturnUrl, roles::Role},
};

use crate::action::{Next, Problem};

#[server(prefix = "/fn", endpoint = "set-password")]
pub async fn set_password(
    new_password: String,
    return_url: Option<String>,
    #[server(default)] remove_passkeys: Vec<String>,
) -> Result<Next, Problem> {
    act(|visit| async move {
        let session = visit.session().await?;
        let next = match visit.engine.set_password(&session.enroller()?, &new_password, &remove_passkeys).await? {
            Some(admission) => proceed(&visit, &admission, return_url).await?,
            None if session.account().role == Role::Owner && !session.account().guards.has_totp => {
                Next::to(ReturnUrl::or_home(Some("/account")).via("/account/totp"))
            }
            None => Next::to("/account"),
        };
        visit.notify("Your password is set.").await?;
        Ok(next)
    })
    .await
}

#[server(prefix = "/fn", endpoint = "change-password")]
pub async fn change_password(current_password: String, new_password: String) -> Result<Next, Problem> {
    act(|visit| async move {
        visit.engine.change_password(&visit.user().await?, &current_password, &new_password).await?;
        Next::with_notice(&visit, "Your password is changed, and your other devices are signed out.", "/account").await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "set-display-name")]
pub async fn set_display_name(display_name: String) -> Result<Next, Problem> {
    act(|visit| async move {
        visit.engine.set_display_name(&visit.user().await?, &display_name).await?;
        Next::with_notice(&visit, "Your name is saved.", "/account").await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "request-email-change")]
pub async fn request_email_change(email: String) -> Result<Next, Problem> {
    act(|visit| async move {
        visit.engine.request_email_change(&visit.user().await?.confirmed()?, &email).await?;
        Next::with_notice(
            &visit,
            format!("We have written to {}. Open the link in the mail to finish.", email.trim()),
            "/account",
        )
        .await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "confirm-email-change")]
pub async fn confirm_email_change(token: String) -> Result<Next, Problem> {
    act(|visit| async move {
        let user = visit.user().await?;
        change_by_link(&visit, &token, None, visit.engine.confirm_email_change(&user, &token)).await?;
        Next::with_notice(&visit, "Your email is changed.", "/account").await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "delete-account")]
pub async fn delete_account() -> Result<Next, Problem> {
    act(|visit| async move {
        visit.engine.delete_account(&visit.user().await?.confirmed()?).await?;
        Ok(Next::to("/login?deleted=1"))
    })
    .await
}

#[server(prefix = "/fn", endpoint = "request-address-proof")]
pub async fn request_address_proof() -> Result<Next, Problem> {
    act(|visit| async move {
        visit.engine.request_address_proof(&visit.user().await?).await?;
        Next::with_notice(&visit, "We have written to you. Open the link in the mail to finish.", "/account").await
    })
    .await
}
