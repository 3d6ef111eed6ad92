//! The larger shapes of a page.

use leptos::prelude::*;

use super::{CopyButton, Glyph, Icon, icon::Emblem};

/// A page with one job: a title, a sentence, and a form.
#[component]
pub fn Card(
    #[prop(into)] title: String,
    #[prop(optional, into)] lead: Option<String>,
    #[prop(optional)] glyph: Option<Glyph>,
    children: Children,
) -> impl IntoView {
    view! {
        <section class="card">
            <div class="card-head">
                {glyph.map(|glyph| view! { <Emblem glyph /> })}
                <h1>{title}</h1>
                {lead.map(|lead| view! { <p class="lead">{lead}</p> })}
            </div>
            {children()}
        </section>
    }
    .into_any()
}

/// The title of a wide page, with its main action.
#[component]
pub fn PageHead(
    #[prop(into)] title: String,
    #[prop(into)] lead: String,
    #[prop(optional)] children: Option<Children>,
) -> impl IntoView {
    view! {
        <div class="page-head">
            <div><h1>{title}</h1><p class="lead">{lead}</p></div>
            {children.map(|children| children())}
        </div>
    }
    .into_any()
}

/// One subject on a page of several.
#[component]
pub fn Panel(#[prop(into)] title: String, lead: &'static str, children: Children) -> impl IntoView {
    view! {
        <section class="panel">
            <div class="panel-head"><h2>{title}</h2><p>{lead}</p></div>
            {children()}
        </section>
    }
    .into_any()
}

/// A line of a panel: what something is, how it stands, and what can be done with it.
#[component]
pub fn Row(
    glyph: Glyph,
    #[prop(into)] title: String,
    #[prop(into)] detail: ViewFnOnce,
    #[prop(optional)] children: Option<Children>,
) -> impl IntoView {
    view! {
        <li class="row">
            <Emblem glyph />
            <div class="row-text"><strong>{title}</strong><span>{detail.run()}</span></div>
            {children.map(|children| children())}
        </li>
    }
    .into_any()
}

#[component]
pub fn BackLink(#[prop(into)] href: String, label: &'static str) -> impl IntoView {
    view! { <p class="back-link"><a href=href><Icon glyph=Glyph::Back />{label}</a></p> }.into_any()
}

/// Links between pages that belong together. Each tab is a path and its label.
#[component]
pub fn Tabs(
    label: &'static str,
    tabs: Vec<(&'static str, &'static str)>,
    current: &'static str,
    #[prop(optional)] query: String,
) -> impl IntoView {
    let tab = |(href, label): (&str, &'static str)| view! { <a href=format!("{href}{query}") aria-current=(href == current).then_some("page")>{label}</a> };
    view! { <nav class="tabs" aria-label=label>{tabs.into_iter().map(tab).collect_view()}</nav> }.into_any()
}

/// The link to a list's next page, if it has one.
#[component]
pub fn NextPage(#[prop(into)] path: String, cursor: Option<String>) -> impl IntoView {
    cursor.map(|cursor| {
        let href = format!(
            "{path}{}cursor={}",
            if path.contains('?') { '&' } else { '?' },
            rules::return_url::query_value(&cursor)
        );
        view! { <p class="pager"><a class="button" href=href>"Next page"</a></p> }.into_any()
    })
}

/// A command to run in a terminal.
#[component]
pub fn Command(text: String) -> impl IntoView {
    view! { <div class="command"><code>{text.clone()}</code><CopyButton text /></div> }.into_any()
}

/// A value to paste somewhere else, under its name.
#[component]
pub fn Copyable(label: &'static str, #[prop(into)] text: String) -> impl IntoView {
    view! { <div class="field"><span class="label">{label}</span><Command text /></div> }.into_any()
}

/// A list's rows, or `empty` in their place.
#[component]
pub fn Rows(label: &'static str, rows: Vec<AnyView>, empty: &'static str) -> impl IntoView {
    match rows.is_empty() {
        true => view! { <p class="panel-note">{empty}</p> }.into_any(),
        false => view! { <ul class="rows" aria-label=label>{rows}</ul> }.into_any(),
    }
}

/// A table that becomes cards on a phone. Each row has a cell for each heading, and the first names it.
#[component]
pub fn Table(label: &'static str, headings: &'static [&'static str], rows: Vec<Vec<AnyView>>) -> impl IntoView {
    let cell = |(index, (content, heading)): (usize, (AnyView, &&'static str))| match index {
        0 => view! { <th scope="row">{content}</th> }.into_any(),
        _ => view! { <td data-label=*heading>{content}</td> }.into_any(),
    };
    let row =
        |cells: Vec<AnyView>| view! { <tr>{cells.into_iter().zip(headings).enumerate().map(cell).collect_view()}</tr> };
    view! {
        <table class="stacking" aria-label=label>
            <thead><tr>{headings.iter().map(|heading| view! { <th scope="col">{*heading}</th> }).collect_view()}</tr></thead>
            <tbody>{rows.into_iter().map(row).collect_view()}</tbody>
        </table>
    }
    .into_any()
}
