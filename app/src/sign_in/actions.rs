use leptos::prelude::*;
#[cfg(feature = "ssr")]
use {
    crate::web::{Visit, act},
    engine::sign_in::{Admission, Confirmation, PasswordSignIn, SecondFactor},
    rules::{return_url::ReturnUrl, sign_in::Stage},
};

use crate::action::{Next, Problem};

#[server(prefix = "/fn", endpoint = "sign-in")]
pub async fn sign_in(username: String, password: String, return_url: Option<String>) -> Result<Next, Problem> {
    act(|visit| async move {
        let request =
            PasswordSignIn { name: &username, password: &password, code: None, org: None, is_one_step: false };
        let admission = visit.engine.sign_in_with_password(&visit.client, request).await?;
        proceed(&visit, &admission, return_url).await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "verify-code")]
pub async fn verify_code(code: String, return_url: Option<String>) -> Result<Next, Problem> {
    act(|visit| async move {
        let admission = visit.engine.verify_second_factor(&visit.session().await?, SecondFactor::Code(&code)).await?;
        proceed(&visit, &admission, return_url).await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "confirm-with-password")]
pub async fn confirm_with_password(
    current_password: String,
    code: Option<String>,
    return_url: Option<String>,
) -> Result<Next, Problem> {
    act(|visit| async move {
        let confirmation = Confirmation::Password(&current_password);
        visit.reauthenticate(&visit.session().await?, confirmation, code.as_deref()).await?;
        Ok(Next::to(ReturnUrl::or_home(return_url.as_deref()).as_str()))
    })
    .await
}

/// Also gives up a sign-in that is half done.
#[server(prefix = "/fn", endpoint = "sign-out")]
pub async fn sign_out(return_url: Option<String>) -> Result<Next, Problem> {
    act(|visit| async move {
        sign_out_if_signed_in(&visit).await?;
        Ok(Next::to(ReturnUrl::or_home(return_url.as_deref()).via("/login")))
    })
    .await
}

/// Carries a sign-in in this browser, and goes to its next step.
#[cfg(feature = "ssr")]
pub async fn proceed(visit: &Visit, admission: &Admission, return_url: Option<String>) -> engine::Result<Next> {
    visit.enter(admission).await?;
    let return_url = ReturnUrl::or_home(return_url.as_deref());
    Ok(Next::to(match admission.stage {
        Stage::Complete if admission.account.guards.must_enrol() => return_url.via("/account/second-factor"),
        Stage::Complete if admission.account.should_enrol_totp() => return_url.via("/account/totp"),
        stage => page_of(stage, &return_url),
    }))
}

/// Where a sign-in at this stage carries on.
#[cfg(feature = "ssr")]
pub fn page_of(stage: Stage, return_url: &ReturnUrl) -> String {
    match stage {
        Stage::SecondFactor | Stage::SecondFactorThenNewMethod => return_url.via("/mfa"),
        Stage::NewMethod => return_url.via("/recover"),
        Stage::Complete => return_url.as_str().to_owned(),
    }
}

#[cfg(feature = "ssr")]
pub async fn sign_out_if_signed_in(visit: &Visit) -> engine::Result<()> {
    match visit.sign_out().await {
        Err(engine::Error::Refused(_)) => Ok(()),
        other => other,
    }
}
