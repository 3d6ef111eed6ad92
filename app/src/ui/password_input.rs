use leptos::prelude::*;
use rules::{Invalid, passwords, roles::Role};

use super::counted;
use crate::browser;

/// A new password, checked while it is typed by the rule that the server will apply.
#[island]
pub fn NewPasswordInput(name: String, role: Role, is_refused: bool) -> impl IntoView {
    let is_live = browser::is_live();
    let (typed, set_typed) = signal(String::new());
    let (is_shown, set_shown) = signal(false);
    let verdict = move || typed.with(|typed| passwords::check_length(typed, role));
    let feedback = move || match (verdict(), typed.with(|typed| typed.chars().count())) {
        (_, 0) => format!("At least {} characters. A few unrelated words work well.", passwords::min_chars(role)),
        (Err(Invalid::PasswordTooShort { least }), length) => {
            format!("{} to go.", counted((least - length) as u64, "more character"))
        }
        // The only other problem. Showing `Invalid` itself would put all its messages in the browser's bundle.
        (Err(_), _) => rules::messages::password_too_long().to_string(),
        (Ok(()), _) => "Long enough.".to_owned(),
    };
    let described_by = if is_refused { format!("{name}-error {name}-hint") } else { format!("{name}-hint") };
    let hint_id = format!("{name}-hint");

    view! {
        <div class="input-with-button">
            <input
                id=name.clone()
                name=name
                type=move || if is_shown.get() { "text" } else { "password" }
                autocomplete="new-password"
                autocapitalize="none"
                spellcheck="false"
                required
                autofocus=is_refused
                aria-invalid=is_refused.then_some("true")
                aria-describedby=described_by
                // The browser's own NFKC keeps Unicode's tables out of the download.
                on:input=move |event| {
                    set_typed.set(js_sys::JsString::from(event_target_value(&event)).normalize("NFKC").into());
                }
            />
            <button
                type="button"
                class="button quiet small needs-script"
                disabled=move || !is_live.get()
                on:click=move |_| set_shown.update(|is_shown| *is_shown = !*is_shown)
            >
                {move || if is_shown.get() { "Hide" } else { "Show" }}
            </button>
        </div>
        <p id=hint_id class="hint" class:good=move || verdict().is_ok()>{feedback}</p>
    }
}
