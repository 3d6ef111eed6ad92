use engine::policies::{self, OrganizationChange, RiskChange};
use identity::{
    access::{self, Attempt},
    mail::{self, Smtp},
    orgs::{self, Status},
};
use leptos::prelude::*;
use rules::{names::SiteId, risk::RiskMode};

use crate::{
    action::{Next, Problem},
    components::org_page,
    ui::form::number,
    web::{RequestContext, act},
};

pub async fn change(ctx: &RequestContext, org: &str, change: OrganizationChange, message: &str) -> base::Result<Next> {
    let user = ctx.user().await?;
    let admin = access::as_admin_of(&ctx.engine, &user, org, Attempt::ChangeOrganization).await?;
    policies::change_organization(&ctx.engine, &admin, change).await?;
    Next::with_notice(ctx, message, org_page(org)).await
}

#[server(prefix = "/fn", endpoint = "add-organization")]
pub async fn add_organization(name: String, slug: Option<String>) -> Result<Next, Problem> {
    act(|ctx| async move {
        let user = ctx.user().await?;
        let slug = SiteId::typed_or_from_name(slug.as_deref(), &name);
        let org = orgs::add(&ctx.engine, &access::as_owner(&ctx.engine, &user).await?, &slug, &name).await?;
        Next::with_notice(
            &ctx,
            format!("{} is added. Invite its first admin under Users.", org.name),
            org_page(&org.slug),
        )
        .await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "change-policies")]
pub async fn change_policies(
    org: String,
    name: Option<String>,
    #[server(default)] require_mfa: bool,
    #[server(default)] open_signup: bool,
    #[server(default)] enforce_risk: bool,
    mfa_threshold: Option<String>,
    block_threshold: Option<String>,
) -> Result<Next, Problem> {
    act(|ctx| async move {
        let form = &ctx.form;
        let threshold = |field, typed: Option<String>| number(field, form.changed(field, typed).flatten().as_deref());
        let risk = RiskChange {
            mode: form.changed("enforce_risk", if enforce_risk { RiskMode::Enforce } else { RiskMode::LogOnly }),
            mfa_threshold: threshold("mfa_threshold", mfa_threshold)?,
            block_threshold: threshold("block_threshold", block_threshold)?,
        };
        let policies = OrganizationChange {
            name: form.changed("name", name.unwrap_or_default()),
            require_mfa: form.changed("require_mfa", require_mfa),
            open_signup: form.changed("open_signup", open_signup),
            risk: Some(risk),
            ..Default::default()
        };
        change(&ctx, &org, policies, "The policies are saved.").await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "change-standing")]
pub async fn change_standing(
    org: String,
    #[server(default)] suspended: bool,
    #[server(default)] allow_private_addresses: bool,
) -> Result<Next, Problem> {
    act(|ctx| async move {
        let status = ctx.form.changed("suspended", if suspended { Status::Suspended } else { Status::Active });
        let allow_private_addresses = ctx.form.changed("allow_private_addresses", allow_private_addresses);
        let message = match status {
            Some(Status::Suspended) => "The organization is suspended.",
            Some(Status::Active) => "The organization is active.",
            None => "The standing is saved.",
        };
        change(&ctx, &org, OrganizationChange { status, allow_private_addresses, ..Default::default() }, message).await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "set-mail-server")]
pub async fn set_mail_server(org: String, url: String, from: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        let smtp = Some(Some(Smtp { url: url.trim().to_owned(), from: from.trim().to_owned() }));
        change(&ctx, &org, OrganizationChange { smtp, ..Default::default() }, "The mail server is saved.").await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "remove-mail-server")]
pub async fn remove_mail_server(id: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        let removal = OrganizationChange { smtp: Some(None), ..Default::default() };
        change(&ctx, &id, removal, "Mail goes through the instance's server again.").await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "test-mail-server")]
pub async fn test_mail_server(id: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        let user = ctx.user().await?;
        let admin = access::as_admin_of(&ctx.engine, &user, &id, Attempt::SendTestMail).await?;
        let to = mail::test_own_server(&ctx.engine, &admin).await?;
        Next::with_notice(&ctx, format!("The mail server took a mail for {to}."), org_page(&id)).await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "delete-organization")]
pub async fn delete_organization(id: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        let user = ctx.user().await?;
        orgs::delete(&ctx.engine, &access::as_owner(&ctx.engine, &user).await?, &id).await?;
        Next::with_notice(&ctx, format!("Deleted {id}."), "/admin/orgs").await
    })
    .await
}
