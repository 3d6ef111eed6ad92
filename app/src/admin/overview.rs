use base::{clock::Timestamp, paging::ListQuery};
use engine::{
    overview::{self, Day, Totals},
    warnings,
};
use identity::{
    access,
    audit::{self, AuditEntry, AuditFilter},
};
use leptos::prelude::*;
use rules::roles::Role;
use sso::groups;

use super::chart::Chart;
use crate::{
    audit::Entries,
    components::ALL_ORGS,
    ui::{Caution, PageHead, Panel, grouped},
    web::{Page, PageResult, RequestContext, Section},
};

const DAYS: u32 = 30;
const LATEST_ENTRIES: u32 = 5;

#[derive(Clone)]
struct Model {
    totals: Totals,
    days: Vec<Day>,
    latest: Vec<AuditEntry>,
    warnings: Vec<String>,
    is_owner: bool,
    now: Timestamp,
}

pub async fn page(ctx: RequestContext) -> PageResult {
    let (user, engine) = (ctx.user().await?, &ctx.engine);
    let (admin, is_owner) = (access::as_admin_within(engine, &user, None).await?, user.account().role == Role::Owner);
    let model = Model {
        totals: overview::totals(engine, &admin).await?,
        days: overview::sign_ins_by_day(engine, &admin, DAYS).await?,
        latest: audit::list(engine, &admin, &AuditFilter::default(), &ListQuery::new(None, LATEST_ENTRIES, None))
            .await?
            .items,
        warnings: if is_owner {
            warnings::all(engine).await?
        } else {
            Vec::from_iter(groups::warn_of_many_sites(engine, Some(&admin)).await?)
        },
        now: engine.now(),
        is_owner,
    };
    Ok(Page::new("Overview", model, overview_view).under(Section::Overview, &user))
}

fn overview_view(Model { totals, days, latest, warnings, is_owner, now }: Model) -> impl IntoView {
    let number = |count: i64| grouped(count.unsigned_abs());
    let of_all = |path: &str| format!("{path}?org={ALL_ORGS}");
    let tiles = [
        (of_all("/admin/users"), "Users", totals.users, None),
        (
            if is_owner { "/admin/tokens".to_owned() } else { of_all("/admin/sites") },
            "Machines online",
            totals.online,
            Some(totals.machines),
        ),
        (of_all("/admin/sites"), "Sites", totals.sites, None),
        ("/admin/services".to_owned(), "Services", totals.services, None),
    ];
    let tile = |(href, label, count, of): (String, &'static str, i64, Option<i64>)| {
        let of = of.map(|all| view! { <small>{format!(" of {}", number(all))}</small> });
        view! { <a class="panel tile" href=href><span>{label}</span><strong>{number(count)}{of}</strong></a> }
    };
    view! {
        <PageHead title="Overview" lead="Who is signing in, and what is connected." />
        {warnings.into_iter().map(|text| view! { <Caution text /> }).collect_view()}
        <div class="tiles">{tiles.map(tile)}</div>
        <Panel title="Sign-ins" lead="The last 30 days, by UTC."><Chart days /></Panel>
        <Panel title="Latest activity" lead="From the audit log.">
            <Entries entries=latest now />
            <div class="panel-foot"><a href="/admin/audit">"See all activity"</a></div>
        </Panel>
    }
}
