//! Beginning and ending the browser's session, and the page that follows.

use identity::{second_factor::BackupCodes, sessions::Admission};
use leptos::prelude::*;
use rules::{return_url::ReturnUrl, sign_in::Stage};

use super::{RequestContext, act};
use crate::action::{Next, Problem};

pub const NEW_CODES_KEY: &str = "backup_codes";

/// Also gives up a sign-in that is half done.
#[server(prefix = "/fn", endpoint = "sign-out")]
pub async fn sign_out(return_url: Option<String>) -> Result<Next, Problem> {
    act(|ctx| async move {
        sign_out_if_signed_in(&ctx).await?;
        Ok(Next::to(ReturnUrl::or_home(return_url.as_deref()).via("/login")))
    })
    .await
}

/// Carries a sign-in in this browser, and goes to its next step.
pub async fn proceed(ctx: &RequestContext, admission: &Admission, return_url: Option<String>) -> base::Result<Next> {
    ctx.sign_in(admission).await?;
    let return_url = ReturnUrl::or_home(return_url.as_deref());
    Ok(Next::to(match admission.stage {
        Stage::Complete if admission.account.guards.must_enrol() => return_url.via("/account/second-factor"),
        Stage::Complete if admission.account.should_enrol_totp() => return_url.via("/account/totp"),
        stage => page_of(stage, &return_url),
    }))
}

/// Where a sign-in at this stage carries on.
pub fn page_of(stage: Stage, return_url: &ReturnUrl) -> String {
    match stage {
        Stage::SecondFactor | Stage::SecondFactorThenNewMethod => return_url.via("/mfa"),
        Stage::NewMethod => return_url.via("/recover"),
        Stage::Complete => return_url.as_str().to_owned(),
    }
}

pub async fn sign_out_if_signed_in(ctx: &RequestContext) -> base::Result<()> {
    match ctx.sign_out().await {
        Err(base::Error::Refused(_)) => Ok(()),
        other => other,
    }
}

/// Goes to the page that shows new codes once, and from there to `then`.
pub async fn show_backup_codes(ctx: &RequestContext, codes: BackupCodes, then: &ReturnUrl) -> base::Result<Next> {
    ctx.set_flash(NEW_CODES_KEY, codes).await?;
    Ok(Next::to(then.via("/account/backup-codes")))
}
