//! Adding services, connecting them and changing them.

mod actions;
pub mod connect;
pub mod list;
pub mod settings;

use identity::access::{self, Attempt, User};
use leptos::prelude::*;
use rules::return_url::query_value;
use sso::services::{self, Service};

use crate::{
    ui::{BackLink, PageHead, Tabs},
    web::RequestContext,
};

/// What forms and addresses call a service: its organization and its slug.
fn id_of(service: &Service) -> String {
    format!("{}/{}", service.org, service.slug)
}

fn split(id: &str) -> (&str, &str) {
    id.split_once('/').unwrap_or_default()
}

fn page_of(path: &str, id: &str) -> String {
    format!("{path}?service={}", query_value(id))
}

/// As the API spells them.
fn names(values: &impl serde::Serialize) -> Vec<String> {
    serde_json::to_value(values).and_then(serde_json::from_value).unwrap_or_default()
}

/// The one that the page's address names.
async fn load(ctx: &RequestContext, user: &User) -> base::Result<Service> {
    let id = ctx.query("service").unwrap_or_default();
    let (org, slug) = split(&id);
    let admin = access::as_admin_of(&ctx.engine, user, org, Attempt::UseAdminArea).await?;
    services::get(&ctx.engine, &admin, slug).await
}

#[component]
fn ServiceFrame(service: Service, tab: &'static str, children: Children) -> impl IntoView {
    let tabs = vec![("/admin/service", "Connect"), ("/admin/service/settings", "Service settings")];
    let (back, query) = (format!("/admin/services?org={}", service.org), page_of("", &id_of(&service)));
    view! {
        <div class="narrow">
            <BackLink href=back label="Services" />
            <PageHead title=service.settings.name lead=service.slug />
            <Tabs label="Service" tabs current=tab query />
            {children()}
        </div>
    }
    .into_any()
}
