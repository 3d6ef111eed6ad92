use leptos::prelude::*;
#[cfg(feature = "ssr")]
use {
    crate::{components::setup_step::Step, web::act},
    identity::{
        access::{self, Attempt},
        setup,
    },
    machines::sites::{self, NewSite},
};

use crate::action::{Next, Problem};

#[server(prefix = "/fn", endpoint = "begin-setup")]
pub async fn begin_setup(setup_token: String, username: String, email: Option<String>) -> Result<Next, Problem> {
    act(|ctx| async move {
        let wizard = setup::begin(&ctx.engine, &ctx.client, &setup_token, &username, email.as_deref()).await?;
        ctx.set_session_cookie(wizard.session_id()).await?;
        Ok(Next::to(Step::Passkey.href()))
    })
    .await
}

#[server(prefix = "/fn", endpoint = "set-up-password")]
pub async fn set_up_password(password: String, code: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        let step = setup::add_password(&ctx.engine, &ctx.wizard().await?, &password, &code).await?;
        ctx.sign_in_if_admitted(step.admission).await?;
        Ok(Next::to(Step::BackupCodes.href()))
    })
    .await
}

#[server(prefix = "/fn", endpoint = "finish-setup")]
pub async fn finish_setup(name: String, id: Option<String>) -> Result<Next, Problem> {
    act(|ctx| async move {
        let (wizard, user) = (ctx.wizard().await?, ctx.user().await?);
        let admin = access::as_admin_of(&ctx.engine, &user, identity::orgs::DEFAULT_ORG, Attempt::AddSite).await?;
        sites::add(&ctx.engine, &admin, NewSite { id: id.as_deref(), name: &name }).await?;
        setup::finish(&ctx.engine, &wizard).await?;
        Next::with_notice(&ctx, "Set-up is complete. Pair your first machine next.", "/").await
    })
    .await
}
