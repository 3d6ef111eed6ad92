//! Telling people how something ended.

use leptos::prelude::*;

use super::{Glyph, Icon, icon::Emblem};

#[component]
pub fn Alert(#[prop(into)] text: String) -> impl IntoView {
    view! { <p class="message alert" role="alert"><Icon glyph=Glyph::Warning /><span>{text}</span></p> }.into_any()
}

#[component]
pub fn Notice(#[prop(into)] text: String) -> impl IntoView {
    view! { <p class="message success" role="status"><Icon glyph=Glyph::Check /><span>{text}</span></p> }.into_any()
}

#[cfg(feature = "ssr")]
#[component]
pub fn Caution(#[prop(into)] text: String) -> impl IntoView {
    view! { <p class="message caution"><Icon glyph=Glyph::Warning /><span>{text}</span></p> }.into_any()
}

/// A list with nothing in it, and what to do about that.
#[component]
pub fn Empty(glyph: Glyph, title: &'static str, children: Children) -> impl IntoView {
    view! { <div class="empty"><Emblem glyph /><p class="empty-title">{title}</p>{children()}</div> }.into_any()
}
