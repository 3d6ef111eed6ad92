use leptos::{prelude::*, server_fn::ServerFn};
use sso::services::{OpenTo, RemoteUser, Service, ServiceSettings};

use super::{ServiceFrame, actions::*, id_of, names, page_of};
use crate::{
    components::site_picker::{SiteCheckboxes, SitePicker},
    ui::{
        Panel,
        choices::{Checkbox, Checkboxes, Select, fixed},
        form::{AreYouSure, Field, Form, Hidden, Kind, MoreFields, Submit},
    },
    web::{Page, PageResult, RequestContext, Section},
};

pub async fn page(ctx: RequestContext) -> PageResult {
    let user = ctx.user().await?;
    let service = super::load(&ctx, &user).await?;
    let (org, settings) = (Some(service.org.as_str()), &service.settings);
    let sites = SitePicker::load(&ctx, &user, "sites", org, settings.sites.clone()).await?;
    let agent_sites = SitePicker::load(&ctx, &user, "agent_sites", org, settings.agent_sites.clone()).await?;
    Ok(Page::new("Service settings", (service, sites, agent_sites), settings_view).under(Section::Services, &user))
}

fn settings_view((service, sites, agent_sites): (Service, SitePicker, SitePicker)) -> impl IntoView {
    let (id, settings) = (id_of(&service), service.settings.clone());
    let panels = view! {
        <Basics id=id.clone() settings=settings.clone() />
        <Access id=id.clone() settings=settings.clone() sites />
        <Client id=id.clone() settings=settings.clone() />
        <Proxy id=id.clone() settings sites=agent_sites />
        <p><a class="button danger" href=page_of("/admin/service/delete", &id)>"Delete service"</a></p>
    };
    view! { <ServiceFrame service tab="/admin/service/settings">{panels}</ServiceFrame> }
}

/// One part of the settings, which is saved by itself.
#[component]
fn Part(
    title: &'static str,
    lead: &'static str,
    action: &'static str,
    save: &'static str,
    id: String,
    children: Children,
) -> impl IntoView {
    view! {
        <Panel title lead>
            <Form action class="panel-body" edits=true><Hidden name="service" value=id />{children()}<Submit label=save style="" /></Form>
        </Panel>
    }
}

#[component]
fn Basics(id: String, settings: ServiceSettings) -> impl IntoView {
    view! {
        <Part title="Basics" lead="What people see, and what its tokens say." action=ChangeServiceBasics::PATH save="Save basics" id>
            <Field name="name" label="Name" value=settings.name />
            <Field name="plan" label="Plan" kind=Kind::Literal value=settings.plan.unwrap_or_default() optional=true />
            <Field name="features" label="Features" kind=Kind::Lines value=settings.features.join("\n") optional=true hint="One a line." />
        </Part>
    }
}

#[component]
fn Access(id: String, settings: ServiceSettings, sites: SitePicker) -> impl IntoView {
    let audiences = fixed(&[("members", "Members"), ("anyone", "Anyone who has an account")]);
    let (roles, open_to) =
        (names(&settings.roles), if settings.open_to == OpenTo::Anyone { "anyone" } else { "members" });
    view! {
        <Part title="Who gets in" lead="Whoever loses access is signed out of it at once." action=ChangeServiceAccess::PATH save="Save access" id>
            <Select name="open_to" label="Open to" choices=audiences chosen=open_to />
            <Checkboxes name="roles" label="Only these roles" choices=fixed(&[("owner", "Owner"), ("admin", "Admin"), ("member", "Member")]) chosen=roles
                hint="With no role and no site chosen, every member gets in. Owners always do." />
            <SiteCheckboxes picker=sites label="Or members of these sites" hint="An admin has every site." />
            <Checkbox name="require_consent" label="Ask members for consent" checked=settings.require_consent hint="Everyone else is always asked." />
        </Part>
    }
}

#[component]
fn Client(id: String, settings: ServiceSettings) -> impl IntoView {
    let grant_types = fixed(&[
        ("authorization_code", "Authorization code"),
        ("refresh_token", "Refresh token"),
        ("client_credentials", "Client credentials"),
        (rules::wire::DEVICE_CODE_GRANT, "Device code"),
    ]);
    let chosen = names(&settings.grant_types);
    view! {
        <Part title="OpenID Connect" lead="Where it may send people, and how it may get tokens." action=ChangeServiceClient::PATH save="Save client" id>
            <Field name="redirect_uris" label="Redirect URIs" kind=Kind::Lines value=settings.redirect_uris.join("\n") optional=true hint="One a line. They must match exactly." />
            <Checkboxes name="grant_types" label="Grant types" choices=grant_types chosen hint="Most applications need only the first two." />
            <MoreFields label="Sign-out and other options">
                <Field name="post_logout_redirect_uris" label="Addresses to return to after signing out" kind=Kind::Lines
                    value=settings.post_logout_redirect_uris.join("\n") optional=true />
                <Field name="backchannel_logout_uri" label="Back-channel logout URI" kind=Kind::Literal
                    value=settings.backchannel_logout_uri.unwrap_or_default() optional=true hint="It is told here when someone's access ends." />
                <Field name="device_activation_uri" label="Its own page for device codes" kind=Kind::Literal
                    value=settings.device_activation_uri.unwrap_or_default() optional=true />
                <Checkbox name="token_redirect" label="Put tokens in the redirect" checked=settings.token_redirect
                    hint="Weaker than the code flow: addresses end up in browser history and logs, and nothing ties the tokens to the request." />
            </MoreFields>
        </Part>
    }
}

#[component]
fn Proxy(id: String, settings: ServiceSettings, sites: SitePicker) -> impl IntoView {
    let known_by = fixed(&[("name", "Username or email, which can change"), ("id", "ID, which never changes")]);
    let remote_user = if settings.remote_user == RemoteUser::Id { "id" } else { "name" };
    view! {
        <Part title="Reverse proxy" lead="For an application that has no sign-in of its own." action=ChangeServiceProxy::PATH save="Save proxy" id>
            <Field name="proxy_hosts" label="Proxied hosts" kind=Kind::Lines value=settings.proxy_hosts.join("\n") optional=true hint="One a line." />
            <Select name="remote_user" label="The application knows people by" choices=known_by chosen=remote_user />
            <SiteCheckboxes picker=sites label="Let in the machines of these sites" hint="They send their token as a bearer credential." />
            <Checkbox name="introspect_any_agent" label="Vouch for any of the organization's machines" checked=settings.introspect_any_agent
                hint="When the application itself asks about a token, and only while no role or site is chosen on this page." />
            <Checkbox name="allow_preflight" label="Let CORS preflights through" checked=settings.allow_preflight hint="Browsers send them without a cookie." />
        </Part>
    }
}

pub async fn replace_secret(ctx: RequestContext) -> PageResult {
    let lead = "The old one stops at once, and the application cannot sign anyone in until it has the new one.";
    ask(ctx, ("Replace the secret of", lead, ReplaceClientSecret::PATH, "Replace secret")).await
}

pub async fn delete(ctx: RequestContext) -> PageResult {
    ask(
        ctx,
        (
            "Delete",
            "Everyone is signed out of it at once. This cannot be undone.",
            DeleteService::PATH,
            "Delete service",
        ),
    )
    .await
}

/// The start of the title, the lead, the server function and the button.
type Question = (&'static str, &'static str, &'static str, &'static str);

async fn ask(ctx: RequestContext, question: Question) -> PageResult {
    let user = ctx.user().await?;
    let view = |(service, (verb, lead, action, label)): (Service, Question)| {
        let (title, back) = (format!("{verb} {}?", service.settings.name), page_of("/admin/service", &id_of(&service)));
        view! { <AreYouSure title lead action id=id_of(&service) label back /> }
    };
    Ok(Page::new(question.3, (super::load(&ctx, &user).await?, question), view).under(Section::Services, &user))
}
