//! The home page: a person's sites and their machines.

use crate::{
    components::site_picker::NoSites,
    pairing::page::pair_command,
    ui::{Command, Empty, Glyph, Icon, Moment, NextPage, PageHead, Panel, Row, When, counted},
    web::{Page, PageResult, RequestContext, Section},
};
use base::{
    clock::Timestamp,
    paging::{self, ListQuery},
};
use engine::token_panel::{self, AgentToken};
use leptos::prelude::*;
use machines::sites::SiteMachines;
use rules::roles::{Permission, Role};
use sso::services;

const SITES_PER_PAGE: u32 = 12;
const MACHINES_PER_SITE: u32 = 6;

#[derive(Clone)]
struct Model {
    sites: paging::Page<SiteMachines>,
    services: Vec<sso::services::ServiceLink>,
    role: Role,
    command: String,
    now: Timestamp,
}

pub async fn page(ctx: RequestContext) -> PageResult {
    let user = ctx.user().await?;
    let query = ListQuery::new(None, SITES_PER_PAGE, ctx.query("cursor"));
    let model = Model {
        sites: token_panel::site_machines(&ctx.engine, &user, &query, MACHINES_PER_SITE).await?,
        services: services::links(&ctx.engine, &user).await?,
        role: user.account().role,
        command: pair_command(&ctx),
        now: ctx.engine.now(),
    };
    Ok(Page::new("Home", model, home_view).under(Section::Home, &user))
}

fn home_view(Model { sites, services, role, command, now }: Model) -> impl IntoView {
    let links: Vec<_> =
        services.into_iter().map(|service| view! { <a class="button" href=service.url>{service.name}</a> }).collect();
    let has_sites = !sites.items.is_empty();
    let cards = sites.items.into_iter().map(|site| view! { <SiteCard site role command=command.clone() now /> });
    let cards = cards.collect_view();
    view! {
        <PageHead title="Your machines" lead="The machines that are paired on your sites.">
            {has_sites.then(|| view! { <a class="button primary" href="/add"><Icon glyph=Glyph::Plus />"Add a machine"</a> })}
        </PageHead>
        {(!has_sites).then(|| view! { <div class="panel"><NoSites role /></div> })}
        <div class="site-cards">{cards}</div>
        <NextPage path="/" cursor=sites.next_cursor />
        {(!links.is_empty()).then(|| view! {
            <Panel title="Your services" lead="Applications that you can sign in to."><div class="panel-body service-links">{links}</div></Panel>
        })}
    }
}

#[component]
fn SiteCard(site: SiteMachines, role: Role, command: String, now: Timestamp) -> impl IntoView {
    let SiteMachines { site, machine_count, newest } = site;
    let more = machine_count.saturating_sub(newest.len() as u64);
    let may_manage = role.may(Permission::ManageInstance) && machine_count > 0;
    let machines = if newest.is_empty() {
        view! {
            <Empty glyph=Glyph::Machine title="No machines yet">
                <p>"Run this on a machine, then enter the three words that it shows."</p>
                <Command text=command />
            </Empty>
        }
        .into_any()
    } else {
        view! { <ul class="rows">{newest.into_iter().map(|token| machine_row(token, now)).collect_view()}</ul> }
            .into_any()
    };
    let foot = (may_manage || more > 0).then(|| {
        let link = may_manage.then(|| view! { <a href=format!("/admin/tokens?site={}", site.id)>"Manage tokens"</a> });
        view! { <div class="panel-foot spread"><span>{(more > 0).then(|| counted(more, "more machine"))}</span>{link}</div> }
    });
    view! {
        <section class="panel">
            <div class="panel-head spread">
                <div><h2>{site.name}</h2><p><code>{site.id}</code></p></div>
                <span class="badge">{counted(machine_count, "machine")}</span>
            </div>
            {machines}
            {foot}
        </section>
    }
    .into_any()
}

fn machine_row(token: AgentToken, now: Timestamp) -> impl IntoView {
    let version = token.version.map(|version| format!("Version {version} · "));
    let (event, at) = token.last_used.map_or(("Paired ", token.created_at), |at| ("Last seen ", at));
    view! {
        <Row glyph=Glyph::Machine title=token.machine_id detail=move || view! { {version}{event}<When moment=Moment::ago(at, now) /> }>
            {token.online.then(|| view! { <span class="badge good">"Online"</span> })}
        </Row>
    }
}
