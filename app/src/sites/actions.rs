use leptos::prelude::*;
#[cfg(feature = "ssr")]
use {
    crate::{
        components::{name_among_several, naming},
        web::act,
    },
    identity::{
        access::{self, Attempt},
        orgs::{self, Status},
    },
    machines::sites::{self, NewSite},
};

use crate::action::{Next, Problem};

#[cfg(feature = "ssr")]
pub fn sites_page(org: &str) -> String {
    format!("/admin/sites?org={}", rules::return_url::query_value(org))
}

#[server(prefix = "/fn", endpoint = "add-site")]
pub async fn add_site(name: String, id: Option<String>, org: Option<String>) -> Result<Next, Problem> {
    act(|ctx| async move {
        let user = ctx.user().await?;
        let admin = access::as_admin_of(&ctx.engine, &user, orgs::or_default(org.as_deref()), Attempt::AddSite).await?;
        let site = sites::add(&ctx.engine, &admin, NewSite { id: id.as_deref(), name: &name }).await?;
        let to_org = naming("to", name_among_several(&ctx.engine, &admin).await?.as_deref());
        let next_step = match orgs::get(&ctx.engine, &admin).await?.status {
            Status::Active => "Machines can be paired on it now.",
            Status::Suspended => "Its machines have no access while the organization is suspended.",
        };
        Next::with_notice(&ctx, format!("{} is added{to_org}. {next_step}", site.name), sites_page(&site.org)).await
    })
    .await
}

/// `token_lifetime` is in seconds, or 0 for never.
#[server(prefix = "/fn", endpoint = "change-site")]
pub async fn change_site(
    id: String,
    name: String,
    token_lifetime: i64,
    #[server(default)] require_key_binding: bool,
) -> Result<Next, Problem> {
    act(|ctx| async move {
        let user = ctx.user().await?;
        let change = machines::sites::SiteChange {
            name: ctx.form.changed("name", name),
            require_key_binding: ctx.form.changed("require_key_binding", require_key_binding),
            token_lifetime: ctx.form.changed("token_lifetime", Some(token_lifetime).filter(|seconds| *seconds != 0)),
        };
        let admin = sites::admin_of(&ctx.engine, &user, &id, Attempt::ChangeSite).await?;
        let site = sites::change(&ctx.engine, &admin, &id, change).await?;
        Next::with_notice(&ctx, format!("{} is saved.", site.name), sites_page(&site.org)).await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "delete-site")]
pub async fn delete_site(id: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        let user = ctx.user().await?;
        let admin = sites::admin_of(&ctx.engine, &user, &id, Attempt::UseAdminArea).await?;
        let count = sites::delete(&ctx.engine, &admin, &id).await?;
        Next::with_notice(
            &ctx,
            format!("Deleted {id}, and revoked {}.", crate::ui::counted(count as u64, "token")),
            sites_page(admin.org()),
        )
        .await
    })
    .await
}
