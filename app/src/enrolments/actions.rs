use leptos::prelude::*;
#[cfg(feature = "ssr")]
use {
    crate::{
        ui::{counted, form::number},
        web::act,
    },
    machines::{
        enrolments::{self, NewEnrolment},
        sites,
    },
    rules::return_url::query_value,
};

use crate::action::{Next, Problem};

#[cfg(feature = "ssr")]
pub const NEW_COMMAND: &str = "install_command";

#[cfg(feature = "ssr")]
fn install_page(site_id: &str) -> String {
    format!("/add/install?site={}", query_value(site_id))
}

/// `lifetime` is in seconds.
#[server(prefix = "/fn", endpoint = "make-install-command")]
pub async fn make_install_command(site: String, uses: Option<String>, lifetime: i64) -> Result<Next, Problem> {
    act(|ctx| async move {
        let user = ctx.user().await?;
        let (flag, new) = match (number("uses", uses.as_deref())?, lifetime) {
            (None | Some(1), 86_400) => ("--code", NewEnrolment::Code),
            (uses, _) => ("--add", NewEnrolment::Phrase { uses, expires_in: Some(lifetime) }),
        };
        let issued = enrolments::add(&ctx.engine, &user, &site, new).await?;
        let command = format!("{} {flag} {}", crate::pairing::page::pair_command(&ctx), issued.secret.expose());
        let site_name = sites::own(&ctx.engine, &user, &site).await?.name;
        ctx.set_flash(NEW_COMMAND, (command, format!("{} on {site_name}", counted(issued.uses, "machine")))).await?;
        Ok(Next::to(install_page(&site)))
    })
    .await
}

/// `id` is the site's and the enrolment's, joined by a slash.
#[server(prefix = "/fn", endpoint = "cancel-install-command")]
pub async fn cancel_install_command(id: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        let (site, id) = id.split_once('/').unwrap_or_default();
        enrolments::cancel(&ctx.engine, &ctx.user().await?, site, id).await?;
        Next::with_notice(&ctx, "That command no longer works. Machines that used it stay paired.", install_page(site))
            .await
    })
    .await
}
