use leptos::{html, prelude::*};
use rules::phrases::{self, Completion};

const MAX_COMPLETIONS: usize = 4;

/// The field for the three words, which offers to finish each from the server's own list.
#[island]
pub fn PhraseInput(value: String, is_refused: bool) -> impl IntoView {
    let input = NodeRef::<html::Input>::new();
    let (completions, set_completions) = signal(Vec::<Completion>::new());
    let choice = move |Completion { word, text }| {
        let choose = move |_| {
            if let Some(input) = input.get_untracked() {
                input.set_value(&text);
                let _ = input.focus();
            }
            set_completions.set(Vec::new());
        };
        view! { <button type="button" class="chip" on:click=choose>{word}</button> }
    };
    view! {
        <input
            node_ref=input
            id="code"
            name="code"
            class="phrase"
            type="text"
            value=value
            placeholder="maple orbit canyon"
            autocomplete="off"
            autocapitalize="none"
            spellcheck="false"
            enterkeyhint="go"
            required
            autofocus
            aria-invalid=is_refused.then_some("true")
            aria-describedby=is_refused.then_some("code-error")
            on:input=move |event| set_completions.set(phrases::completions(&event_target_value(&event), MAX_COMPLETIONS))
        />
        <div class="chips" role="group" aria-label="Ways to finish the word">
            {move || completions.get().into_iter().map(choice).collect_view()}
        </div>
    }
}
