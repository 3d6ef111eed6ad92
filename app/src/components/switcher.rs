//! Choosing a page's organization. The choices are links, so none can be on show without being in force.

use leptos::prelude::*;
use rules::return_url::query_value;

use super::scope::{ALL_ORGS, Scope, Span};
use crate::ui::{Glyph, Icon};

const ALL_IN_WORDS: &str = "All organizations";

impl Scope {
    /// For the page at `path`. `filters` is the part of its query string that outlasts a switch.
    pub fn switcher(&self, path: &'static str, filters: &str) -> Option<AnyView> {
        let name = self.name.clone()?;
        let label = if self.is_all { ALL_IN_WORDS.to_owned() } else { format!("Organization: {name}") };
        let label = view! { <Icon glyph=Glyph::Building /><span>{label}</span> };
        if self.orgs.len() == 1 && self.org_search.is_none() {
            return Some(view! { <p class="switcher sole">{label}</p> }.into_any());
        }
        let link = |slug: &str, name: &str| {
            let (href, name) = (format!("{path}?org={}&{filters}", query_value(slug)), name.to_owned());
            let is_current = (slug == self.choice()).then_some("true");
            view! { <li><a href=href aria-current=is_current>{name}</a></li> }.into_any()
        };
        let all = (self.span != Span::One).then(|| link(ALL_ORGS, ALL_IN_WORDS));
        let links: Vec<_> = self.orgs.iter().map(|(slug, name)| link(slug, name)).collect();
        let is_open = self.org_search.as_ref().is_some_and(|text| !text.is_empty());
        let search = self.org_search.clone().map(|text| {
            view! {
                <form class="finder" method="get" action=path>
                    {self.hidden_field()}
                    <input name="find_org" type="search" value=text placeholder="Name or slug" aria-label="Find an organization" />
                    <button class="button">"Find"</button>
                </form>
            }
        });
        let switcher = view! {
            <details class="switcher" open=is_open>
                <summary>{label}</summary>
                <nav aria-label="Choose an organization">{search}<ul>{all}{links}</ul></nav>
            </details>
        };
        Some(switcher.into_any())
    }
}

/// In place of a form that adds something, on a page about all organizations.
#[component]
pub fn ChooseFirst() -> impl IntoView {
    view! { <p class="panel-note">"Choose an organization at the top of this page first."</p> }
}
