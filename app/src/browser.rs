//! What every page does once its WASM has loaded, and helpers for islands.
//!
//! Every page works without any of this.

use leptos::prelude::*;
use rules::{return_url::ReturnUrl, wire::ErrorCode};
use wasm_bindgen::{JsCast, JsValue};
use web_sys::Element;

use crate::action::Problem;

pub fn enhance_page() {
    localise_times();
    // The page is about work that is still going on.
    for_each("[data-reload]", |_| {
        set_timeout(|| drop(window().location().reload()), std::time::Duration::from_secs(1))
    });
}

/// Rewrites each exact time from UTC to the reader's own zone and format.
pub(crate) fn localise_times() {
    let language = window().navigator().language().unwrap_or_else(|| "en".to_owned());
    for_each("time[datetime]", |time| {
        let date = js_sys::Date::new(&time.get_attribute("datetime").into());
        let local = String::from(date.to_locale_string(&language, &JsValue::UNDEFINED));
        let _ = time.set_attribute("title", &local);
    });
}

pub(crate) fn for_each(selector: &str, action: impl FnMut(Element)) {
    if let Ok(nodes) = document().query_selector_all(selector) {
        (0..nodes.length()).filter_map(|index| nodes.item(index)?.dyn_into().ok()).for_each(action);
    }
}

pub(crate) fn go_to(location: &str) {
    let _ = window().location().assign(location);
}

/// Sends the browser to sign in or to confirm, if that is the remedy_page. Otherwise gives the sentence to show.
pub(crate) fn message_or_detour(problem: Problem) -> Option<String> {
    let detour = match problem.0.error_code {
        ErrorCode::ReauthRequired => "/confirm",
        ErrorCode::Unauthorized | ErrorCode::TokenRevoked => "/login",
        _ => return Some(problem.0.error),
    };
    let location = window().location();
    let here = location.pathname().unwrap_or_default()
        + &location.search().unwrap_or_default()
        + &location.hash().unwrap_or_default();
    go_to(&ReturnUrl::or_home(Some(&here)).via(detour));
    None
}

/// Turns true once the island is running in a browser.
pub(crate) fn is_live() -> ReadSignal<bool> {
    let (is_live, set_live) = signal(false);
    Effect::new(move || set_live.set(true));
    is_live
}
