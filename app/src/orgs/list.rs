use base::paging::{self, ListQuery};
use identity::{
    access::{self, Attempt},
    orgs::{self, Organization, Status},
};
use leptos::{prelude::*, server_fn::ServerFn};
use rules::{return_url::query_value, roles::Role};

use super::actions::{AddOrganization, DeleteOrganization};
use crate::{
    components::{ROWS_PER_PAGE, SearchBar, org_page},
    ui::{
        Glyph, NextPage, PageHead, Panel, Row, Rows,
        form::{AreYouSure, Field, Form, Kind, Submit},
    },
    web::{Page, PageResult, RequestContext, Section},
};

pub async fn page(ctx: RequestContext) -> PageResult {
    let user = ctx.user().await?;
    let query = ListQuery::new(ctx.query("q"), ROWS_PER_PAGE, ctx.query("cursor"));
    let orgs = orgs::list(&ctx.engine, &access::as_admin(&ctx.engine, &user).await?, &query).await?;
    let model = (orgs, query.q, user.account().role == Role::Owner);
    Ok(Page::new("Organizations", model, list_view).under(Section::Organizations, &user))
}

fn list_view((orgs, search, is_owner): (paging::Page<Organization>, Option<String>, bool)) -> impl IntoView {
    let this_list = format!("/admin/orgs?q={}", query_value(search.as_deref().unwrap_or_default()));
    let rows = orgs.items.into_iter().map(row).collect();
    let add = || {
        view! {
            <Panel title="Add an organization" lead="Its admins manage it, and nothing else.">
                <Form action=AddOrganization::PATH class="panel-body">
                    <Field name="name" label="Name" placeholder="Field operations" />
                    <Field name="slug" label="Slug" kind=Kind::Literal optional=true hint="It cannot be changed. Left empty, it follows the name." />
                    <Submit label="Add organization" />
                </Form>
            </Panel>
        }
    };
    view! {
        <PageHead title="Organizations" lead="Each has its own members, sites, services and policies." />
        <div class:with-side=is_owner>
            <div>
                <div class="panel">
                    <SearchBar placeholder="Name or slug" search />
                    <Rows label="Organizations" rows empty="None matches. Try a shorter search." />
                </div>
                <NextPage path=this_list cursor=orgs.next_cursor />
            </div>
            {is_owner.then(add)}
        </div>
    }
}

fn row(Organization { slug, name, status, require_mfa, .. }: Organization) -> AnyView {
    let (href, label) = (org_page(&slug), format!("Manage {name}"));
    let detail = move || view! { <code>{slug}</code>{require_mfa.then_some(" · Second factor required")} };
    view! {
        <Row glyph=Glyph::Building title=name detail>
            {(status == Status::Suspended).then(|| view! { <span class="badge caution">"Suspended"</span> })}
            <a class="button small" href=href aria-label=label>"Manage"</a>
        </Row>
    }
    .into_any()
}

pub async fn delete(ctx: RequestContext) -> PageResult {
    let (user, engine) = (ctx.user().await?, &ctx.engine);
    access::as_owner(engine, &user).await?;
    let admin =
        access::as_admin_of(engine, &user, &ctx.query("org").unwrap_or_default(), Attempt::UseAdminArea).await?;
    let org = orgs::get(engine, &admin).await?;
    let question = |Organization { slug, name, status, .. }| {
        let lead = match status {
            Status::Active => "Its sites, machines, services and providers go with it. This cannot be undone.",
            Status::Suspended => {
                "Its sites, machines, services and providers go with it, and the accounts of members who belong to no \
                 other are disabled. This cannot be undone."
            }
        };
        let back = org_page(&slug);
        view! { <AreYouSure title=format!("Delete {name}?") lead action=DeleteOrganization::PATH id=slug label="Delete organization" back /> }
    };
    Ok(Page::new("Delete an organization", org, question).under(Section::Organizations, &user))
}
