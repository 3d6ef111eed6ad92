use leptos::{ev::MouseEvent, html, prelude::*, server_fn::ServerFn};

use super::{
    actions::RevokeTokensAndReturn,
    model::{Listing, Pending, Reach},
    panel::Panel,
};
use crate::{action::ACTION_FIELD, browser, ui::counted};

/// Asks before revoking, and names what will be lost.
#[component]
pub fn Confirmation(panel: Panel) -> impl IntoView {
    let dialog = NodeRef::<html::Dialog>::new();
    // Only a script can make a dialog modal, which is what holds focus and returns it.
    Effect::new(move || {
        let (Some(dialog), is_wanted) = (dialog.get(), panel.pending.with(Option::is_some)) else { return };
        if is_wanted {
            let _ = dialog.remove_attribute("open");
            request_animation_frame(move || drop(dialog.show_modal()));
        } else {
            dialog.close();
        }
    });
    let question = move || {
        panel.pending.get().map(|pending| panel.listing.with_untracked(|listing| question(panel, listing, pending)))
    };
    view! {
        <dialog
            node_ref=dialog
            open=panel.pending.with_untracked(Option::is_some)
            aria-labelledby="revoke-title"
            aria-describedby="revoke-effect"
            on:cancel=move |_: web_sys::Event| panel.pending.set(None)
        >
            {question}
        </dialog>
    }
    .into_any()
}

fn question(panel: Panel, listing: &Listing, pending: Pending) -> AnyView {
    let (title, effect, choices, token_id, machine_id) = match pending {
        Pending::All => (
            format!("Revoke every token of {}?", listing.site_name),
            format!("{} will lose access at once and need pairing again.", counted(listing.machine_count, "machine")),
            vec![(Reach::All, "Revoke all".to_owned())],
            String::new(),
            String::new(),
        ),
        Pending::Token(token) => {
            let (effect, choices) = match token.machine_token_count {
                0 | 1 => (
                    "The machine will lose access at once and need pairing again.".to_owned(),
                    vec![(Reach::Token, "Revoke".to_owned())],
                ),
                count => (
                    format!(
                        "This machine has {count} tokens on this site. It keeps its access while it holds one that works."
                    ),
                    vec![(Reach::Token, "Revoke this one".to_owned()), (Reach::Machine, format!("Revoke all {count}"))],
                ),
            };
            (format!("Revoke {}?", token.machine_id), effect, choices, token.id, token.machine_id)
        }
    };

    let button = |(reach, label): (Reach, String)| {
        let (token_id, machine_id) = (token_id.clone(), machine_id.clone());
        let click = move |event: MouseEvent| {
            event.prevent_default();
            let mut is_ticked = false;
            browser::for_each("[name=cancel_commands]:checked", |_| is_ticked = true);
            panel.revoke(reach, token_id.clone(), machine_id.clone(), is_ticked);
        };
        let is_busy = move || panel.is_revoking.get().then_some("true");
        view! { <button class="button danger solid" name="reach" value=reach.as_str() aria-busy=is_busy on:click=click>{label}</button> }
    };
    let buttons = choices.into_iter().map(button).collect_view();
    let cancel = move |event: MouseEvent| {
        event.prevent_default();
        panel.pending.set(None);
    };
    let fields = [
        (ACTION_FIELD, RevokeTokensAndReturn::PATH.to_owned()),
        ("site", listing.filter.site.clone()),
        ("token_id", token_id),
        ("machine_id", machine_id),
    ];
    view! {
        <form method="post" class="form">
            <h2 id="revoke-title">{title}</h2>
            <p id="revoke-effect">{effect}</p>
            <div class="form" inner_html=listing.open_commands.clone()></div>
            {fields.map(|(name, value)| view! { <input type="hidden" name=name value=value /> }).collect_view()}
            <div class="actions end">
                <a class="button" href=listing.filter.href() autofocus on:click=cancel>"Cancel"</a>
                {buttons}
            </div>
        </form>
    }
    .into_any()
}
