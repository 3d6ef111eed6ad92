use base::Refusal;
use doorward_http::Posted;
use identity::access::{self, Attempt};
use leptos::prelude::*;
use rules::names::{SiteId, non_blank};
use serde_json::{Map, Value, json};
use sso::services::{self, ServiceSettings, ServiceWithSecret};

use super::{id_of, names, page_of, split};
use crate::{
    action::{Next, Problem},
    components::{name_among_several, naming},
    web::{RequestContext, act},
};

/// A client id and its secret, for the next page to show once.
pub const NEW_SECRET: &str = "client_secret";

fn lines(text: Option<&str>) -> Vec<String> {
    text.unwrap_or_default().lines().map(str::trim).filter(|line| !line.is_empty()).map(str::to_owned).collect()
}

fn optional(text: Option<&str>) -> Option<&str> {
    non_blank(text).map(str::trim)
}

async fn show_secret(
    ctx: &RequestContext,
    ServiceWithSecret { service, client_secret }: ServiceWithSecret,
    message: &str,
) -> base::Result<Next> {
    ctx.set_flash(NEW_SECRET, (&service.client_id, client_secret)).await?;
    Next::with_notice(ctx, message, page_of("/admin/service", &id_of(&service))).await
}

/// Saves those of a form's `fields` that its user changed. Of a list, it saves what they added and removed.
async fn change(ctx: &RequestContext, id: &str, fields: Value) -> base::Result<Next> {
    let (user, (org, slug)) = (ctx.user().await?, split(id));
    let admin = access::as_admin_of(&ctx.engine, &user, org, Attempt::UseAdminArea).await?;
    let stored = serde_json::to_value(services::get(&ctx.engine, &admin, slug).await?.settings)?;
    let changed = |(name, value): (String, Value)| {
        let value = match value {
            Value::Array(_) => ctx.form.changed_list(&name, &names(&stored[&name]))?.into(),
            value => ctx.form.changed(&name, value)?,
        };
        Some((name, value))
    };
    let changes: Map<_, _> = serde_json::from_value::<Map<_, _>>(fields)?.into_iter().filter_map(changed).collect();
    check_not_opened_unawares(&ctx.form, &stored, &changes)?;
    let service = services::change(&ctx.engine, &admin, slug, changes).await?;
    Next::with_notice(ctx, format!("{} is saved.", service.settings.name), page_of("/admin/service/settings", id)).await
}

/// With no role and no site, every member gets in. Two people who each untick one did not ask for that.
fn check_not_opened_unawares(form: &Posted, stored: &Value, changes: &Map<String, Value>) -> Result<(), Refusal> {
    let lists = ["roles", "sites"];
    let is_opened = lists.iter().any(|list| changes.contains_key(*list))
        && lists.iter().all(|list| names(changes.get(*list).unwrap_or(&stored[*list])).is_empty());
    if is_opened && lists.iter().any(|list| !form.list(list).is_empty()) {
        return Err(Refusal::malformed(base::messages::access_changed_meanwhile()));
    }
    Ok(())
}

#[server(prefix = "/fn", endpoint = "add-service")]
pub async fn add_service(
    org: String,
    name: String,
    slug: Option<String>,
    redirect_uris: Option<String>,
    post_logout_redirect_uris: Option<String>,
    proxy_hosts: Option<String>,
    #[server(default)] public: bool,
) -> Result<Next, Problem> {
    act(|ctx| async move {
        let (user, slug) = (ctx.user().await?, SiteId::typed_or_from_name(slug.as_deref(), &name));
        let (redirect_uris, proxy_hosts) = (lines(redirect_uris.as_deref()), lines(proxy_hosts.as_deref()));
        let mut settings = ServiceSettings { name, redirect_uris, proxy_hosts, public, ..ServiceSettings::default() };
        settings.post_logout_redirect_uris = lines(post_logout_redirect_uris.as_deref());
        if settings.redirect_uris.is_empty() && !settings.proxy_hosts.is_empty() {
            settings.grant_types.clear();
        }
        let admin = access::as_admin_of(&ctx.engine, &user, &org, Attempt::AddService).await?;
        let added = services::add(&ctx.engine, &admin, &slug, settings).await?;
        let to_org = naming("to", name_among_several(&ctx.engine, &admin).await?.as_deref());
        show_secret(&ctx, added, &format!("The service is added{to_org}. Connect it as shown below.")).await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "change-service-basics")]
pub async fn change_service_basics(
    service: String,
    name: String,
    plan: Option<String>,
    features: Option<String>,
) -> Result<Next, Problem> {
    act(|ctx| async move {
        change(&ctx, &service, json!({ "name": name, "plan": plan, "features": lines(features.as_deref()) })).await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "change-service-access")]
pub async fn change_service_access(
    service: String,
    open_to: String,
    #[server(default)] roles: Vec<String>,
    #[server(default)] sites: Vec<String>,
    #[server(default)] require_consent: bool,
) -> Result<Next, Problem> {
    act(|ctx| async move {
        change(
            &ctx,
            &service,
            json!({ "open_to": open_to, "roles": roles, "sites": sites, "require_consent": require_consent }),
        )
        .await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "change-service-client")]
pub async fn change_service_client(
    service: String,
    redirect_uris: Option<String>,
    post_logout_redirect_uris: Option<String>,
    backchannel_logout_uri: Option<String>,
    device_activation_uri: Option<String>,
    #[server(default)] grant_types: Vec<String>,
    #[server(default)] token_redirect: bool,
) -> Result<Next, Problem> {
    act(|ctx| async move {
        let changes = json!({
            "redirect_uris": lines(redirect_uris.as_deref()),
            "post_logout_redirect_uris": lines(post_logout_redirect_uris.as_deref()),
            "backchannel_logout_uri": optional(backchannel_logout_uri.as_deref()),
            "device_activation_uri": optional(device_activation_uri.as_deref()),
            "grant_types": grant_types,
            "token_redirect": token_redirect,
        });
        change(&ctx, &service, changes).await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "change-service-proxy")]
pub async fn change_service_proxy(
    service: String,
    proxy_hosts: Option<String>,
    #[server(default)] agent_sites: Vec<String>,
    #[server(default)] allow_preflight: bool,
    #[server(default)] introspect_any_agent: bool,
    remote_user: Option<String>,
) -> Result<Next, Problem> {
    act(|ctx| async move {
        let hosts = lines(proxy_hosts.as_deref());
        let mut changes =
            json!({ "proxy_hosts": hosts, "agent_sites": agent_sites, "allow_preflight": allow_preflight });
        changes["introspect_any_agent"] = json!(introspect_any_agent);
        if let Some(remote_user) = remote_user {
            changes["remote_user"] = json!(remote_user);
        }
        change(&ctx, &service, changes).await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "replace-client-secret")]
pub async fn replace_client_secret(id: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        let (user, (org, slug)) = (ctx.user().await?, split(&id));
        let admin = access::as_admin_of(&ctx.engine, &user, org, Attempt::ReplaceClientSecret).await?;
        let renewed = services::replace_client_secret(&ctx.engine, &admin, slug).await?;
        show_secret(&ctx, renewed, "The old secret no longer works.").await
    })
    .await
}

#[server(prefix = "/fn", endpoint = "delete-service")]
pub async fn delete_service(id: String) -> Result<Next, Problem> {
    act(|ctx| async move {
        let (user, (org, slug)) = (ctx.user().await?, split(&id));
        let admin = access::as_admin_of(&ctx.engine, &user, org, Attempt::DeleteService).await?;
        services::delete(&ctx.engine, &admin, slug).await?;
        Next::with_notice(&ctx, format!("Deleted {slug}."), format!("/admin/services?org={org}")).await
    })
    .await
}
