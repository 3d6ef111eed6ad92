//! Fields that offer a choice. Like text fields, they come back as they were when their form is refused.

use doorward_http::ListEdit;
use leptos::prelude::*;

use super::form::{refusal, shown_with, typed};

/// A value and its label.
pub type Choice = (String, String);

#[component]
pub fn Select(
    name: &'static str,
    label: &'static str,
    choices: Vec<Choice>,
    #[prop(optional, into)] chosen: String,
    /// Browsers then take an empty first choice for no choice.
    #[prop(optional)]
    required: bool,
) -> impl IntoView {
    let (chosen, shown) = typed(name, chosen);
    let options = choices
        .into_iter()
        .map(|(value, label)| view! { <option selected={value == chosen} value=value.clone()>{label}</option> });
    let options = options.collect_view();
    view! {
        <div class="field">
            <label for=name>{label}</label><select id=name name=name required=required>{options}</select>{shown}
        </div>
    }
    .into_any()
}

/// Sent as a list. Those of `chosen` that are not among `choices` are left alone. `children` go above the boxes.
#[component]
pub fn Checkboxes(
    name: &'static str,
    label: &'static str,
    hint: &'static str,
    choices: Vec<Choice>,
    #[prop(optional)] chosen: Vec<String>,
    #[prop(optional)] children: Option<Children>,
) -> impl IntoView {
    let ListEdit { added, removed } =
        refusal().map(|refused| refused.form().list_edit(name, &chosen)).unwrap_or_default();
    let was_ticked = |value: &String| removed.contains(value) || (chosen.contains(value) && !added.contains(value));
    let shown: Vec<_> = choices.iter().map(|(value, _)| value.clone()).filter(was_ticked).collect();
    let checkbox = |(index, (value, label)): (usize, Choice)| {
        let is_checked = added.contains(&value) || (chosen.contains(&value) && !removed.contains(&value));
        let name = format!("{name}[{index}]");
        view! { <label class="check"><input type="checkbox" name=name value=value checked=is_checked />{label}</label> }
    };
    let is_of_use = !choices.is_empty() || children.is_some();
    let boxes = choices.into_iter().enumerate().map(checkbox).collect_view();
    is_of_use.then(|| {
        view! {
            <fieldset>
                <legend>{label}</legend>
                {children.map(|children| children())}
                <div class="checks">{boxes}</div>
                <p class="hint">{hint}</p>
                {shown_with(name, shown.join("\n"))}
            </fieldset>
        }
        .into_any()
    })
}

/// Sent as `true`, or not at all.
#[component]
pub fn Checkbox(name: &'static str, #[prop(into)] label: String, hint: &'static str, checked: bool) -> impl IntoView {
    let (value, shown) = typed(name, if checked { "true".to_owned() } else { String::new() });
    let (checked, hint_id) = (!value.is_empty(), format!("{name}-hint"));
    view! {
        <div>
            <label class="check">
                <input type="checkbox" name=name value="true" checked=checked aria-describedby=hint_id.clone() />{label}
            </label>
            <p id=hint_id class="hint">{hint}</p>
            {shown}
        </div>
    }
    .into_any()
}

pub fn fixed(choices: &[(&str, &str)]) -> Vec<Choice> {
    choices.iter().map(|&(value, label)| (value.to_owned(), label.to_owned())).collect()
}
