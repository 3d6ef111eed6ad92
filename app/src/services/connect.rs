//! What to paste into the application, or into its proxy.

use leptos::prelude::*;
use sso::{proxy_configuration, services::Service};

use super::{ServiceFrame, actions::NEW_SECRET, id_of, page_of};
use crate::{
    ui::{Caution, CopyButton, Copyable, Panel},
    web::{Page, PageResult, RequestContext, Section},
};

pub async fn page(ctx: RequestContext) -> PageResult {
    let user = ctx.user().await?;
    let service = super::load(&ctx, &user).await?;
    let made: Option<(String, Option<String>)> = ctx.take_flash(NEW_SECRET).await?;
    let secret = made.filter(|(client_id, _)| client_id == service.client_id.as_str()).and_then(|(_, secret)| secret);
    let (title, issuer) = (service.settings.name.clone(), ctx.engine.settings.public_url.to_string());
    Ok(Page::new(title, (service, issuer, secret), connect_view).under(Section::Services, &user))
}

fn connect_view((service, issuer, secret): (Service, String, Option<String>)) -> impl IntoView {
    let proxy = (!service.settings.proxy_hosts.is_empty()).then(|| view! { <Proxy service=service.clone() /> });
    let client = (proxy.is_none() || !service.settings.grant_types.is_empty())
        .then(|| view! { <Client service=service.clone() issuer secret /> });
    view! { <ServiceFrame service tab="/admin/service">{client}{proxy}</ServiceFrame> }
}

#[component]
fn Client(service: Service, issuer: String, secret: Option<String>) -> impl IntoView {
    let replace = page_of("/admin/service/secret", &id_of(&service));
    let secret = match secret {
        Some(text) => view! { <Copyable label="Client secret" text /><Caution text="Copy the secret now. It is not shown again." /> }.into_any(),
        None if service.settings.public => view! { <p class="hint">"A public client has no secret, and must use PKCE."</p> }.into_any(),
        None => view! { <p class="hint">"The client secret was shown once. If it is lost, "<a href=replace>"replace the secret"</a>"."</p> }.into_any(),
    };
    let discovery = format!("{issuer}/.well-known/openid-configuration");
    view! {
        <Panel title="OpenID Connect" lead="Paste these into the application's sign-in settings.">
            <div class="panel-body form">
                <Copyable label="Issuer" text=issuer />
                <Copyable label="Client ID" text=String::from(service.client_id) />
                {secret}
                <Copyable label="Scopes" text="openid profile email groups" />
                <Copyable label="Discovery URL, if it asks for one" text=discovery />
            </div>
        </Panel>
    }
}

#[component]
fn Proxy(service: Service) -> impl IntoView {
    let snippet = |(name, language): (&'static str, &str)| {
        let text =
            proxy_configuration::configuration(language, &service.org, &service.slug, &service.settings.proxy_hosts);
        view! {
            <details class="panel-details" name="proxy" open={language == "nginx"}>
                <summary>{name}</summary>
                <div class="snippet"><CopyButton text=text.clone() /><pre tabindex="0" role="region" aria-label=format!("Configuration for {name}")>{text}</pre></div>
            </details>
        }
    };
    let snippets = proxy_configuration::PROXIES.map(snippet);
    view! {
        <Panel title="Reverse proxy" lead="Put in your application's address for 127.0.0.1:8080, and this server's for 127.0.0.1:3000.">
            {snippets}
        </Panel>
    }
}
