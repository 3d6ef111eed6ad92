use leptos::prelude::*;
#[cfg(feature = "ssr")]
use {
    crate::web::act,
    base::Refusal,
    identity::access::User,
    rules::return_url::ReturnUrl,
    sso::{
        consent,
        oauth::{self, Step},
    },
};

use crate::action::{Next, Problem};

/// A yes counts only for the account that its page named. Another tab may have changed the browser's since.
#[cfg(feature = "ssr")]
fn check_named(user: &User, named_id: Option<&str>) -> Result<(), Refusal> {
    if named_id.is_none_or(|id| id == user.account().id.as_str()) { Ok(()) } else { Err(Refusal::AccountChanged) }
}

#[server(prefix = "/fn", endpoint = "decide-consent")]
pub async fn decide_consent(return_url: String, user_id: Option<String>, allow: bool) -> Result<Next, Problem> {
    act(|ctx| async move {
        let (user, then) = (ctx.user().await?, ReturnUrl::or_home(Some(&return_url)));
        let asking = consent::request(&ctx.engine, &then).await?.ok_or(Refusal::UnknownClient)?;
        if !allow {
            return Ok(Next::to(Step::denied(&then)));
        }
        check_named(&user, user_id.as_deref())?;
        consent::give_consent(&ctx.engine, &user, &asking).await?;
        Ok(Next::to(then.as_str()))
    })
    .await
}

#[server(prefix = "/fn", endpoint = "decide-device")]
pub async fn decide_device(user_code: String, user_id: Option<String>, allow: bool) -> Result<Next, Problem> {
    act(|ctx| async move {
        let user = ctx.user().await?;
        if allow {
            check_named(&user, user_id.as_deref())?;
        }
        oauth::decide_device(&ctx.engine, &user, &user_code, allow).await?;
        Ok(Next::to(if allow { "/device?done=approved" } else { "/device?done=denied" }))
    })
    .await
}

/// `query` is the service's request, which says where to go once nobody is signed in.
#[server(prefix = "/fn", endpoint = "sign-out-for-service")]
pub async fn sign_out_for_service(query: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        crate::web::session::sign_out_if_signed_in(&ctx).await?;
        Ok(Next::to(ReturnUrl::or_home(Some(&format!("/oauth/logout?{query}"))).as_str()))
    })
    .await
}

#[server(prefix = "/fn", endpoint = "disconnect-service")]
pub async fn disconnect_service(id: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        consent::disconnect_service(&ctx.engine, &ctx.user().await?, &id.into()).await?;
        Next::with_notice(&ctx, "You are signed out of that service.", "/account/sessions").await
    })
    .await
}
