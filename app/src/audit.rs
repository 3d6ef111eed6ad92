//! Reading the audit log.

use base::{
    Error, Refusal,
    clock::{Timestamp, days},
    paging,
};
use identity::{
    access,
    audit::{self, AuditEntry, AuditFilter},
};
use leptos::prelude::*;
use rules::return_url::query_value;

use crate::{
    components::{Scope, SearchBar, Span},
    ui::{
        Alert, Glyph, Icon, Moment, NextPage, PageHead, Table, When,
        choices::{Select, fixed},
    },
    web::{Page, PageResult, RequestContext, Section},
};

/// The page's query, as it was typed.
const FILTERS: [&str; 5] = ["q", "action", "refused", "from", "to"];
const DELETED_USER: &str = "A deleted user";

#[derive(Clone)]
struct Model {
    typed: [String; 5],
    scope: Scope,
    /// Or why the search was not finished.
    entries: Result<paging::Page<AuditEntry>, String>,
    export: String,
    now: Timestamp,
}

pub async fn page(ctx: RequestContext) -> PageResult {
    let user = ctx.user().await?;
    let admin = access::as_admin(&ctx.engine, &user).await?;
    let scope = Scope::spanning(Span::AllOrOne, &ctx, &admin).await?;
    let start_of = |name| {
        let start = ctx.query(name).map(|date| serde_json::from_value::<Timestamp>(format!("{date}T00:00:00Z").into()));
        start.transpose().map_err(|_| Refusal::malformed(base::messages::bad_date()))
    };
    let filter = AuditFilter {
        action: ctx.query("action"),
        org: scope.filter().map(str::to_owned),
        refused: ctx.query("refused").map(|text| text == "true"),
        since: start_of("from")?,
        until: start_of("to")?.map(|start| start + days(1)),
        ..AuditFilter::default()
    };
    let times =
        [("since", filter.since), ("until", filter.until)].map(|(name, at)| (name, at.map(|at| at.to_string())));
    let texts = ["q", "action", "refused"].map(|name| (name, ctx.query(name)));
    let export = texts.into_iter().chain([("org", filter.org.clone())]).chain(times);
    let export: Vec<_> = export.filter_map(|(name, value)| Some((name, value?))).collect();
    // A search that is stopped keeps its form, to be narrowed or exported.
    let listed = async {
        let admin = access::as_admin_within(&ctx.engine, &user, filter.org.as_deref()).await?;
        audit::list(&ctx.engine, &admin, &filter, &scope.query).await
    };
    let (entries, error) = match listed.await {
        Ok(entries) => (Ok(entries), None),
        Err(error @ Error::Refused(Refusal::ReadTooSlow | Refusal::TooManySlowReads)) => {
            (Err(error.message().to_string()), Some(error))
        }
        Err(error) => return Err(error.into()),
    };
    let model = Model {
        entries,
        export: format!("/api/v1/audit/export?{}", serde_urlencoded::to_string(export).unwrap_or_default()),
        typed: FILTERS.map(|name| ctx.query(name).unwrap_or_default()),
        now: ctx.engine.now(),
        scope,
    };
    let page = Page::new("Audit log", model, audit_view).under(Section::Audit, &user);
    Ok(error.into_iter().fold(page, Page::answering))
}

fn audit_view(Model { typed, scope, entries, export, now }: Model) -> impl IntoView {
    let pairs: Vec<_> = FILTERS.iter().zip(&typed).collect();
    let filters = serde_urlencoded::to_string(pairs).unwrap_or_default();
    let this_list = format!("/admin/audit?org={}&{filters}", query_value(scope.choice()));
    let (switcher, org_field) = (scope.switcher("/admin/audit", &filters), scope.hidden_field());
    let [search, action, refused, from, to] = typed;
    let mut actions: Vec<_> = identity::audit::actions()
        .filter(|(_, words)| scope.name.is_some() || !words.to_lowercase().contains("organization"))
        .collect();
    actions.sort_by_key(|(_, words)| *words);
    let actions = [fixed(&[("", "Any")]), fixed(&actions)].concat();
    let outcomes = fixed(&[("", "Any"), ("false", "Went through"), ("true", "Refused")]);
    let (entries, cursor) = match entries {
        Ok(entries) => (view! { <Entries entries=entries.items now /> }.into_any(), entries.next_cursor),
        Err(text) => (view! { <div class="panel-body"><Alert text /></div> }.into_any(), None),
    };
    let date = |name: &'static str, label: &'static str, value: String| {
        view! { <div class="field"><label for=name>{label}</label><input id=name name=name type="date" value=value /></div> }
    };
    view! {
        <PageHead title="Audit log" lead="Who did what, and what was refused.">
            <a class="button" href=export><Icon glyph=Glyph::Download />"Export CSV"</a>
        </PageHead>
        {switcher}
        <div>
            <div class="panel filters">
                <SearchBar placeholder="User, address or cause" search=Some(search)>
                    <Select name="action" label="Action" choices=actions chosen=action />
                    <Select name="refused" label="Outcome" choices=outcomes chosen=refused />
                    {org_field}
                    {date("from", "From (UTC)", from)}
                    {date("to", "To (UTC)", to)}
                </SearchBar>
                {entries}
            </div>
            <NextPage path=this_list cursor />
        </div>
    }
}

#[component]
pub fn Entries(entries: Vec<AuditEntry>, now: Timestamp) -> impl IntoView {
    if entries.is_empty() {
        return view! { <p class="panel-note">"Nothing matches. Try fewer filters."</p> }.into_any();
    }
    let rows = entries.into_iter().map(|entry| cells(entry, now)).collect();
    view! { <Table label="Audit entries" headings=&["What", "User", "Address", "When"] rows /> }.into_any()
}

fn cells(entry: AuditEntry, now: Timestamp) -> Vec<AnyView> {
    let AuditEntry { at, action, cause, actor_name, actor_deleted, target_name, address, detail, .. } = entry;
    // Or the actor would seem to be the one who was deleted.
    let target_name = target_name.or_else(|| (action == "delete_user").then(|| DELETED_USER.to_owned()));
    let words =
        identity::audit::actions().find(|(name, _)| *name == action).map_or(action, |(_, words)| words.to_owned());
    let cause = cause
        .map(|cause| view! { <span class="badge caution">{format!("Refused: {}", cause.replace('_', " "))}</span> });
    // A change's whole new state is in the export.
    let detail =
        detail.filter(|detail| !detail.starts_with('{')).map(|detail| view! { <span class="sub">{detail}</span> });
    let actor = match (actor_name, actor_deleted) {
        // Someone else may have that name by now.
        (Some(name), true) => Some(format!("{name} (deleted)")),
        (name, is_deleted) => name.or_else(|| is_deleted.then(|| DELETED_USER.to_owned())),
    };
    let target = target_name.filter(|target| Some(target) != actor.as_ref());
    let user = match (target, actor) {
        (Some(target), Some(actor)) => view! { {target}<span class="sub">{format!("by {actor}")}</span> }.into_any(),
        (target, actor) => target.or(actor).unwrap_or_else(|| "—".to_owned()).into_any(),
    };
    vec![
        view! { <span class="machine"><strong>{words}</strong>{cause}</span>{detail} }.into_any(),
        user,
        address.unwrap_or_else(|| "—".to_owned()).into_any(),
        view! { <When moment=Moment::ago(at, now) /> }.into_any(),
    ]
}
