//! What the buttons of one-time links share. Each ends the same way if it is tapped twice.

use base::{Error, Refusal, Result};
use identity::{links, sessions::Admission, sign_in};

use super::{RequestContext, session::proceed};
use crate::action::Next;

/// The class of such a form. A second tap is sent, in case the first is stuck.
pub const REPEATABLE: &str = "repeatable";

/// Signs in by `spend`, or again if this browser has just spent the link, and goes where the user was going.
pub async fn sign_in_by_link(
    ctx: &RequestContext,
    token: &str,
    password: Option<&str>,
    spend: impl Future<Output = Result<Admission>>,
    return_url: Option<String>,
) -> Result<Next> {
    let repeat = || sign_in::repeat_sign_in(&ctx.engine, &ctx.client, token, password);
    let admission = match repeat().await? {
        Some(admission) => admission,
        None => match spend.await {
            // The first tap may have been under way.
            Err(spent @ Error::Refused(Refusal::UnknownLink)) => repeat().await?.ok_or(spent)?,
            outcome => outcome?,
        },
    };
    let then = match return_url {
        Some(asked) => asked,
        None => ctx.link_destination(token).await?.as_str().to_owned(),
    };
    proceed(ctx, &admission, Some(then)).await
}

/// Like [`sign_in_by_link`], for a link that signs nobody in.
pub async fn change_by_link(
    ctx: &RequestContext,
    token: &str,
    password: Option<&str>,
    spend: impl Future<Output = Result<()>>,
) -> Result<()> {
    let is_done = || links::was_just_used(&ctx.engine, &ctx.client, token, password);
    if is_done().await? {
        return Ok(());
    }
    let outcome = spend.await;
    let is_spent = matches!(outcome, Err(Error::Refused(Refusal::UnknownLink)));
    if is_spent && is_done().await? { Ok(()) } else { outcome }
}
