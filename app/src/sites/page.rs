use crate::{
    components::{ChooseFirst, Scope, SearchBar, Span, naming},
    ui::{
        Empty, Glyph, NextPage, PageHead, Panel, Row, Rows, counted,
        form::{Field, Form, Kind, Submit},
    },
    web::{Page, PageResult, RequestContext, Section},
};
use base::paging;
use identity::access;
use leptos::{prelude::*, server_fn::ServerFn};
use machines::sites::{self, SiteMachines};
use rules::roles::Permission;

use super::actions::AddSite;

const PATH: &str = "/admin/sites";

pub async fn page(ctx: RequestContext) -> PageResult {
    let user = ctx.user().await?;
    let scope = Scope::spanning(Span::OneOrAll, &ctx, &access::as_admin(&ctx.engine, &user).await?).await?;
    let model = (sites::counted(&ctx.engine, &user, scope.filter(), &scope.query).await?, scope);
    Ok(Page::new("Sites", model, sites_view).under(Section::Sites, &user))
}

fn sites_view((sites, scope): (paging::Page<SiteMachines>, Scope)) -> impl IntoView {
    let (role, this_list, search) = (scope.viewer, scope.list(PATH), scope.query.q.clone());
    let (switcher, org_field) = (scope.switcher(PATH, &scope.search()), scope.hidden_field());
    let row = |SiteMachines { site, machine_count, .. }| {
        let tokens = role.may(Permission::ManageInstance).then(|| {
            let (href, label) = (format!("/admin/tokens?site={}", site.id), format!("Tokens of {}", site.name));
            view! { <a class="button small" href=href aria-label=label>"Tokens"</a> }
        });
        let (settings, label) = (format!("/admin/site?id={}", site.id), format!("Settings of {}", site.name));
        let org = scope.is_all.then(|| format!(" · {}", scope.name_of(&site.org)));
        let detail = move || view! { <code>{site.id}</code>" · "{counted(machine_count, "machine")}{org} };
        view! {
            <Row glyph=Glyph::Pin title=site.name detail>
                <div class="actions">{tokens}<a class="button small" href=settings aria-label=label>"Settings"</a></div>
            </Row>
        }
    };
    let list = if sites.items.is_empty() && search.is_none() {
        view! { <Empty glyph=Glyph::Pin title="No sites yet"><p>"Add the first with the form on this page."</p></Empty> }.into_any()
    } else {
        let rows = sites.items.into_iter().map(|site| row(site).into_any()).collect();
        view! { <SearchBar placeholder="Name or ID" search>{org_field}</SearchBar><Rows label="Sites" rows empty="None matches. Try a shorter search." /> }.into_any()
    };
    let title = format!("Add a site{}", naming("to", scope.name.as_deref().filter(|_| !scope.is_all)));
    let org_field = scope.hidden_field();
    let add = match scope.is_all {
        true => view! { <ChooseFirst /> }.into_any(),
        false => view! { <Form action=AddSite::PATH class="panel-body">{org_field}<SiteFields /><Submit label="Add site" /></Form> }.into_any(),
    };
    view! {
        <PageHead title="Sites" lead="A site is a place that machines belong to." />
        {switcher}
        <div class="with-side">
            <div>
                <div class="panel">{list}</div>
                <NextPage path=this_list cursor=sites.next_cursor />
            </div>
            <Panel title lead="An office, a lab or a cloud region.">{add}</Panel>
        </div>
    }
}

#[component]
pub fn SiteFields(#[prop(optional)] autofocus: bool) -> impl IntoView {
    view! {
        <Field name="name" label="Site name" placeholder="Lisbon lab" autofocus />
        <Field
            name="id"
            label="Site ID"
            kind=Kind::Literal
            placeholder="lisbon-lab"
            optional=true
            hint="Programs know the site by this, so it cannot be changed. Left empty, it follows the name."
        />
    }
}
