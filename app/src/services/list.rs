use base::paging;
use identity::access::{self, Attempt};
use leptos::{prelude::*, server_fn::ServerFn};
use sso::{
    groups,
    services::{self, Service},
};

use super::{actions::AddService, id_of, page_of};
use crate::{
    components::{Scope, SearchBar},
    ui::{
        BackLink, Card, Caution, Empty, Glyph, Icon, NextPage, PageHead, Row, Rows,
        choices::Checkbox,
        form::{Field, Form, Kind, MoreFields, Submit},
    },
    web::{Page, PageResult, RequestContext, Section},
};

pub async fn page(ctx: RequestContext) -> PageResult {
    let user = ctx.user().await?;
    let admin = access::as_admin(&ctx.engine, &user).await?;
    let scope = Scope::load(&ctx, &admin).await?;
    let admin = access::as_admin_of(&ctx.engine, &user, &scope.org, Attempt::UseAdminArea).await?;
    let services = services::list(&ctx.engine, &admin, &scope.query).await?;
    let warning = groups::warn_of_many_sites(&ctx.engine, Some(&admin)).await?;
    Ok(Page::new("Services", (scope, services, warning), list_view).under(Section::Services, &user))
}

fn list_view((scope, services, warning): (Scope, paging::Page<Service>, Option<String>)) -> impl IntoView {
    let (add, this_list, org_field) =
        (format!("/admin/services/new?org={}", scope.org), scope.list("/admin/services"), scope.hidden_field());
    let switcher = scope.switcher("/admin/services", &scope.search());
    let list = match (services.items.is_empty(), &scope.query.q) {
        (true, None) => view! {
            <Empty glyph=Glyph::Grid title="No services yet">
                <p>"Add an application that speaks OpenID Connect, or one that stands behind a reverse proxy."</p>
            </Empty>
        }
        .into_any(),
        _ => view! { <Rows label="Services" rows=services.items.into_iter().map(row).collect() empty="None matches. Try a shorter search." /> }.into_any(),
    };
    view! {
        <PageHead title="Services" lead="Applications that people sign in to from here.">
            <a class="button primary" href=add><Icon glyph=Glyph::Plus />"Add a service"</a>
        </PageHead>
        {switcher}
        {warning.map(|text| view! { <Caution text /> })}
        <div>
            <div class="panel"><SearchBar placeholder="Name or slug" search=scope.query.q>{org_field}</SearchBar>{list}</div>
            <NextPage path=this_list cursor=services.next_cursor />
        </div>
    }
}

fn row(service: Service) -> AnyView {
    let (href, settings) = (page_of("/admin/service", &id_of(&service)), service.settings);
    let label = format!("Manage {}", settings.name);
    let ways = [(!settings.grant_types.is_empty(), "OpenID Connect"), (!settings.proxy_hosts.is_empty(), "Proxy")];
    let ways = ways
        .into_iter()
        .filter(|(is_used, _)| *is_used)
        .map(|(_, way)| view! { <span class="badge">{way}</span> })
        .collect_view();
    let address = settings.proxy_hosts.into_iter().chain(settings.redirect_uris).next().unwrap_or(service.slug);
    view! {
        <Row glyph=Glyph::Grid title=settings.name detail=move || address>
            <div class="actions">{ways}<a class="button small" href=href aria-label=label>"Manage"</a></div>
        </Row>
    }
    .into_any()
}

pub async fn new(ctx: RequestContext) -> PageResult {
    let user = ctx.user().await?;
    let admin = access::as_admin(&ctx.engine, &user).await?;
    let scope = Scope::load(&ctx, &admin).await?;
    Ok(Page::new("Add a service", scope, new_view).under(Section::Services, &user))
}

fn new_view(scope: Scope) -> impl IntoView {
    view! {
        <BackLink href=format!("/admin/services?org={}", scope.org) label="Services" />
        <Card title="Add a service" lead="Fill in either way to connect it, or both." glyph=Glyph::Grid>
            <Form action=AddService::PATH>
                {scope.org_field()}
                <Field name="name" label="Name" placeholder="Team wiki" autofocus=true />
                <Field name="redirect_uris" label="Redirect URIs" kind=Kind::Lines optional=true placeholder="https://app.example.com/callback"
                    hint="For an application that speaks OpenID Connect. One a line." />
                <Field name="post_logout_redirect_uris" label="Addresses to return to after signing out" kind=Kind::Lines optional=true
                    placeholder="https://app.example.com/" hint="If that application has a sign-out button. One a line." />
                <Field name="proxy_hosts" label="Proxied hosts" kind=Kind::Lines optional=true placeholder="app.example.com"
                    hint="For one behind nginx, Caddy or Traefik. One a line." />
                <MoreFields label="More options">
                    <Field name="slug" label="Slug" kind=Kind::Literal optional=true hint="It cannot be changed. Left empty, it follows the name." />
                    <Checkbox name="public" label="Public client" checked=false hint="For a browser or native application, which cannot keep a secret. It must use PKCE." />
                </MoreFields>
                <Submit label="Add service" />
            </Form>
        </Card>
    }
}
