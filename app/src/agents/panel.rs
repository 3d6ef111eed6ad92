//! The panel's state, and the controls above its table.
//!
//! Every control is a link or a form that the server can answer. With a
//! script, the island answers it first and nothing reloads.

use leptos::{ev::SubmitEvent, html, prelude::*, task::spawn_local};
use wasm_bindgen::JsCast;
use wasm_bindgen::JsValue;

use super::{
    actions::{list_tokens, revoke_tokens},
    confirmation::Confirmation,
    model::{Filter, Listing, Pending, Reach},
    table::TokenTable,
};
use crate::{
    action::Problem,
    browser,
    ui::{Alert, Glyph, Icon, Notice},
};

const REFRESH_EVERY: std::time::Duration = std::time::Duration::from_secs(2);

#[derive(Clone, Copy)]
pub struct Panel {
    pub listing: RwSignal<Listing>,
    pub pending: RwSignal<Option<Pending>>,
    pub is_revoking: RwSignal<bool>,
    is_loading: RwSignal<bool>,
    /// How the last action ended.
    outcome: RwSignal<Option<Result<String, String>>>,
    outcome_region: NodeRef<html::Div>,
    /// Counts loads, so that a slow answer cannot replace a later one.
    latest_load: StoredValue<u32>,
}

impl Panel {
    pub fn show(self, filter: Filter) {
        self.latest_load.update_value(|count| *count += 1);
        let this_load = self.latest_load.get_value();
        self.is_loading.set(true);
        spawn_local(async move {
            let loaded = list_tokens(filter.site, Some(filter.q), Some(filter.cursor)).await;
            if self.latest_load.get_value() != this_load {
                return;
            }
            self.is_loading.set(false);
            match loaded {
                Ok(listing) => {
                    let href = listing.filter.href();
                    let _ = window()
                        .history()
                        .map(|history| history.replace_state_with_url(&JsValue::NULL, "", Some(&href)));
                    self.listing.set(listing);
                    request_animation_frame(browser::localise_times);
                }
                Err(problem) => self.fail(problem),
            }
        });
    }

    /// Keeps the table up to date for as long as the page is open.
    fn follow(self) {
        let is_idle = move || self.pending.with_untracked(Option::is_none) && !self.is_loading.get_untracked();
        let refresh = move || {
            spawn_local(async move {
                let (filter, load) =
                    (self.listing.with_untracked(|listing| listing.filter.clone()), self.latest_load.get_value());
                // Nobody asked for it, so it fails quietly.
                if is_idle()
                    && !document().hidden()
                    && let Ok(listing) = list_tokens(filter.site, Some(filter.q), Some(filter.cursor)).await
                    && is_idle()
                    && self.latest_load.get_value() == load
                    && self.listing.with_untracked(|shown| *shown != listing)
                {
                    self.replace_keeping_focus(listing);
                }
                self.follow();
            });
        };
        set_timeout(refresh, REFRESH_EVERY);
    }

    fn replace_keeping_focus(self, listing: Listing) {
        let focused = document().active_element().and_then(|element| element.get_attribute("href"));
        self.listing.set(listing);
        request_animation_frame(move || {
            browser::localise_times();
            let link =
                focused.and_then(|href| document().query_selector(&format!("[data-live] a[href=\"{href}\"]")).ok()?);
            let _ = link.map(|link| link.unchecked_into::<web_sys::HtmlElement>().focus());
        });
    }

    pub fn revoke(self, reach: Reach, token_id: String, machine_id: String, cancel_commands: bool) {
        if self.is_revoking.get_untracked() {
            return;
        }
        self.is_revoking.set(true);
        let filter = self.listing.with_untracked(|listing| listing.filter.clone());
        spawn_local(async move {
            match revoke_tokens(filter.site.clone(), reach, token_id, machine_id, cancel_commands).await {
                Ok(message) => self.outcome.set(Some(Ok(message))),
                Err(problem) => self.fail(problem),
            }
            self.is_revoking.set(false);
            self.pending.set(None);
            self.show(filter);
            // The control that opened the dialog is about to go, so focus goes to the outcome.
            request_animation_frame(move || drop(self.outcome_region.get_untracked().map(|region| region.focus())));
        });
    }

    fn fail(self, problem: Problem) {
        self.outcome.set(browser::message_or_detour(problem).map(Err));
    }
}

/// `sites` holds each site's id and name.
#[island]
pub fn TokenPanel(sites: Vec<(String, String)>, listing: Listing, pending: Option<Pending>) -> impl IntoView {
    let filter = listing.filter.clone();
    let panel = Panel {
        listing: RwSignal::new(listing),
        pending: RwSignal::new(pending),
        is_revoking: RwSignal::new(false),
        is_loading: RwSignal::new(false),
        outcome: RwSignal::new(None),
        outcome_region: NodeRef::new(),
        latest_load: StoredValue::new(0),
    };
    let outcome = move || {
        panel.outcome.get().map(|outcome| match outcome {
            Ok(text) => view! { <Notice text /> }.into_any(),
            Err(text) => view! { <Alert text /> }.into_any(),
        })
    };
    let is_live = browser::is_live();
    Effect::new(move || panel.follow());
    view! {
        <div class="outcome" tabindex="-1" aria-live="polite" node_ref=panel.outcome_region>{outcome}</div>
        <div class="panel" data-live=is_live>
            <Controls panel sites filter />
            {move || view! { <TokenTable panel listing=panel.listing.get() /> }}
        </div>
        <Confirmation panel />
    }
}

#[component]
fn Controls(panel: Panel, sites: Vec<(String, String)>, filter: Filter) -> impl IntoView {
    let (site, search) = (NodeRef::<html::Select>::new(), NodeRef::<html::Input>::new());
    let reload = move || {
        if let (Some(site), Some(search)) = (site.get_untracked(), search.get_untracked()) {
            panel.outcome.set(None);
            panel.show(Filter { site: site.value(), q: search.value(), cursor: String::new() });
        }
    };
    let submit = move |event: SubmitEvent| {
        event.prevent_default();
        reload();
    };
    let options = sites
        .into_iter()
        .map(|(id, name)| view! { <option selected={id == filter.site} value=id.clone()>{name}</option> });
    let options = options.collect_view();
    view! {
        <form class="toolbar" method="get" action="/admin/tokens" on:submit=submit>
            <div class="field">
                <label for="site">"Site"</label>
                <select id="site" name="site" node_ref=site on:change=move |_| reload()>{options}</select>
            </div>
            <div class="field grow">
                <label for="q">"Search"</label>
                <input
                    id="q"
                    name="q"
                    type="search"
                    placeholder="Machine ID"
                    autocomplete="off"
                    autocapitalize="none"
                    value=filter.q
                    node_ref=search
                    on:input=move |_| reload()
                />
            </div>
            <button class="button" aria-busy=move || panel.is_loading.get().then_some("true")>
                <Icon glyph=Glyph::Reload />
                "Reload"
            </button>
        </form>
    }
    .into_any()
}
