//! Signing in again by a link that this browser has just spent.

use base::{Result, request::RequestInfo, secrets::Hash};
use macros::use_case;
use rules::sign_in::AuthMethod;
use store::{
    Actor,
    link_trails::{Tap, Use},
};

use super::completing::{self, SignInAttempt};
use crate::{Core, links, sessions::Admission};

/// Signs this browser in again by a link that it has just spent, unless that sign-in has ended or moved on.
///
/// The earlier session stays: taps can overtake each other, so its cookie may be the one that is kept.
#[use_case]
pub async fn repeat_sign_in(
    core: &Core,
    client: &RequestInfo,
    token: &str,
    password: Option<&str>,
) -> Result<Option<Admission>> {
    if !links::was_just_used(core, client, token, password).await? {
        return Ok(None);
    }
    let (mut tx, tap) = (core.begin(&Actor::Anonymous).await?, Tap::of(client, &Hash::of(token.trim()), password));
    let Some(Use { user_id, session_id: Some(id), stage }) =
        store::link_trails::recent_use(tx.read(), tap.as_ref(), core.now()).await?
    else {
        return Ok(None);
    };
    let (account, now) = (store::users::lock(&mut tx, &user_id).await?, tx.now);
    let earlier = store::sessions::live(tx.read(), &id, now).await?;
    let began_with = earlier.filter(|row| Some(&row.stage) == stage.as_ref()).and_then(|row| row.first_proof);
    let methods = [AuthMethod::MailedLink, AuthMethod::RecoveryLink, AuthMethod::Invitation];
    let Some(method) = methods.into_iter().find(|method| began_with.as_deref() == Some(method.as_str())) else {
        return Ok(None);
    };
    completing::complete_sign_in(core, tx, &account, SignInAttempt { tap, ..SignInAttempt::new(client, method) })
        .await
        .map(Some)
}
