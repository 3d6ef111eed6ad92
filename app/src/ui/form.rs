//! Forms that work without a script, and come back filled in when they are refused.

use doorward_http::SHOWN_PREFIX;
use leptos::prelude::*;
use rules::roles::Role;

use super::{Alert, Refused, password_input::NewPasswordInput};
use crate::action::ACTION_FIELD;

/// In place of a server function's path, on a page's one form with a file.
pub const UPLOAD_ACTION: &str = "upload";

/// The form whose fields are being built.
#[derive(Clone, Default)]
struct ThisForm {
    /// Set if it was the one refused.
    refused: Option<Refused>,
    edits: bool,
}

pub(super) fn refusal() -> Option<Refused> {
    use_context::<ThisForm>()?.refused
}

/// In a form that edits, the hidden field that says what the field `name` was shown with.
pub(super) fn shown_with(name: &str, value: String) -> Option<AnyView> {
    let name = format!("{SHOWN_PREFIX}{name}");
    use_context::<ThisForm>()?.edits.then(|| view! { <input type="hidden" name=name value=value /> }.into_any())
}

/// What a field holds, and its [`shown_with`]. After a refusal, what its user changed is still a change.
pub(super) fn typed(name: &str, stored: String) -> (String, Option<AnyView>) {
    match refusal().filter(|refused| refused.form().is_changed(name)) {
        Some(refused) => {
            let shown = refused.form().shown(name).map_or(stored, str::to_owned);
            (refused.typed(name).unwrap_or_default().to_owned(), shown_with(name, shown))
        }
        None => (stored.clone(), shown_with(name, stored)),
    }
}

/// Posts to the page that it is on, which runs the server function at the path `action`.
#[component]
pub fn Form(
    action: &'static str,
    #[prop(optional)] class: &'static str,
    /// Whether it edits something stored. Its action then asks `ctx.form` what was changed.
    #[prop(optional)]
    edits: bool,
    children: Children,
) -> impl IntoView {
    let refused = use_context::<Refused>().filter(|refused| refused.typed(ACTION_FIELD) == Some(action));
    provide_context(ThisForm { refused: refused.clone(), edits });
    let fields = children();
    provide_context(ThisForm::default());
    view! {
        <form method="post" class=format!("form {class}") enctype=(action == UPLOAD_ACTION).then_some("multipart/form-data")>
            <input type="hidden" name=ACTION_FIELD value=action />
            {refused.and_then(|refused| refused.claim()).map(|text| view! { <Alert text /> })}
            {fields}
        </form>
    }
    .into_any()
}

#[component]
pub fn Hidden(name: &'static str, #[prop(into)] value: String) -> impl IntoView {
    view! { <input type="hidden" name=name value=value /> }.into_any()
}

/// Tells password managers whose password a form is about.
#[component]
pub fn WhosePassword(#[prop(into)] name: String) -> impl IntoView {
    view! { <input type="text" autocomplete="username" value=name readonly hidden /> }.into_any()
}

#[component]
pub fn Submit(label: &'static str, #[prop(default = "primary wide")] style: &'static str) -> impl IntoView {
    view! { <button class=format!("button {style}")>{label}</button> }.into_any()
}

/// A button that does something to one row of a list. `subject` tells screen readers which.
#[component]
pub fn RowAction(action: &'static str, id: String, label: &'static str, subject: String) -> impl IntoView {
    view! {
        <form method="post">
            <Hidden name=ACTION_FIELD value=action />
            <Hidden name="id" value=id />
            <button class="button small" aria-label=format!("{label} {subject}")>{label}</button>
        </form>
    }
    .into_any()
}

/// What a field is for, which decides its keyboard, its autofill, and whether it survives a refusal.
#[derive(Clone, Copy, PartialEq, Eq, Default)]
pub enum Kind {
    #[default]
    Text,
    /// An identifier that no keyboard should correct.
    Literal,
    Username,
    /// A name field that also offers passkeys.
    SignInName,
    Email,
    /// An address that is not the typist's own.
    OthersEmail,
    Number,
    CurrentPassword,
    /// One that is not the typist's own password, and that no password manager should fill in.
    Secret,
    /// One value a line.
    Lines,
    SecretLines,
    File,
    Totp,
    /// A backup code, or either kind of code.
    Code,
}

impl Kind {
    fn input_type(self) -> &'static str {
        match self {
            Self::Email | Self::OthersEmail => "email",
            Self::CurrentPassword | Self::Secret => "password",
            Self::File => "file",
            _ => "text",
        }
    }

    fn autocomplete(self) -> &'static str {
        match self {
            Self::Text
            | Self::Literal
            | Self::OthersEmail
            | Self::Number
            | Self::Lines
            | Self::SecretLines
            | Self::File => "off",
            Self::Secret => "new-password",
            Self::Username => "username",
            Self::SignInName => "username webauthn",
            Self::Email => "email",
            Self::CurrentPassword => "current-password",
            Self::Totp | Self::Code => "one-time-code",
        }
    }

    fn is_code(self) -> bool {
        matches!(self, Self::Totp | Self::Code)
    }

    fn is_secret(self) -> bool {
        self.is_code() || matches!(self, Self::CurrentPassword | Self::Secret | Self::SecretLines)
    }
}

#[component]
pub fn Field(
    name: &'static str,
    label: &'static str,
    #[prop(optional)] kind: Kind,
    #[prop(optional)] hint: Option<&'static str>,
    #[prop(optional)] placeholder: Option<&'static str>,
    #[prop(optional, into)] value: Option<String>,
    #[prop(optional)] optional: bool,
    #[prop(optional)] autofocus: bool,
) -> impl IntoView {
    let refused = refusal();
    let error = refused.as_ref().and_then(|refused| refused.claim_for(name));
    let (value, shown) = match kind {
        Kind::File => (None, None),
        _ if kind.is_secret() => (value, shown_with(name, String::new())),
        _ => {
            let (value, shown) = typed(name, value.unwrap_or_default());
            (Some(value).filter(|value| !value.is_empty()), shown)
        }
    };
    // Nothing else on the page would say that a search has emptied it.
    let is_lost = |refused: &Refused| !refused.is_error() && refused.typed(name).is_some_and(|text| !text.is_empty());
    let hint = match kind.is_secret() && refused.as_ref().is_some_and(is_lost) {
        true => Some("Type this again. A secret is not kept while you search."),
        false => hint,
    };
    let described_by = [error.as_ref().map(|_| format!("{name}-error")), hint.map(|_| format!("{name}-hint"))];
    let described_by = described_by.into_iter().flatten().collect::<Vec<_>>().join(" ");
    let is_prose = kind == Kind::Text;

    let described_by = Some(described_by).filter(|ids| !ids.is_empty());
    let (is_invalid, autofocus) =
        (error.is_some().then_some("true"), error.is_some() || (autofocus && refused.is_none()));
    let control = if matches!(kind, Kind::Lines | Kind::SecretLines) {
        // Leptos does not escape a textarea's children.
        let text = value.unwrap_or_default().replace('&', "&amp;").replace('<', "&lt;");
        view! {
            <textarea
                id=name name=name rows="3" placeholder=placeholder autocapitalize="none" spellcheck="false"
                required=!optional autofocus=autofocus aria-invalid=is_invalid aria-describedby=described_by inner_html=text
            ></textarea>
        }
        .into_any()
    } else {
        view! {
            <input
                id=name
                name=name
                class=kind.is_code().then_some("code")
                type=kind.input_type()
                value=value
                placeholder=placeholder
                autocomplete=kind.autocomplete()
                inputmode=matches!(kind, Kind::Totp | Kind::Number).then_some("numeric")
                autocapitalize=(!is_prose).then_some("none")
                spellcheck=(!is_prose).then_some("false")
                required=!optional
                autofocus=autofocus
                aria-invalid=is_invalid
                aria-describedby=described_by
            />
        }
        .into_any()
    };
    view! {
        <div class="field">
            <label for=name>{label}{optional.then(|| view! { <span class="optional">" (optional)"</span> })}</label>
            {control}
            <FieldError name error=error.clone() />
            {hint.map(|hint| view! { <p id=format!("{name}-hint") class="hint">{hint}</p> })}
            {shown}
        </div>
    }
    .into_any()
}

/// Fields that most people do not need. They are on show again when their form is refused.
#[component]
pub fn MoreFields(label: &'static str, children: Children) -> impl IntoView {
    view! { <details open=refusal().is_some()><summary>{label}</summary><div class="form">{children()}</div></details> }
        .into_any()
}

/// Asks before something that cannot be undone. `id` goes to the server function at `action`.
#[component]
pub fn AreYouSure(
    title: String,
    lead: &'static str,
    action: &'static str,
    id: String,
    label: &'static str,
    #[prop(into)] back: String,
) -> impl IntoView {
    view! {
        <super::Card title=title lead=lead glyph=super::Glyph::Warning>
            <Form action>
                <Hidden name="id" value=id />
                <Submit label style="danger solid wide" />
                <a class="button quiet wide" href=back>"Keep it"</a>
            </Form>
        </super::Card>
    }
    .into_any()
}

#[component]
pub fn NewPasswordField(name: &'static str, label: &'static str, role: Role) -> impl IntoView {
    let error = refusal().and_then(|refused| refused.claim_for(name));
    view! {
        <div class="field">
            <label for=name>{label}</label>
            <NewPasswordInput name=name.to_owned() role is_refused=error.is_some() />
            <FieldError name error=error.clone() />
        </div>
    }
    .into_any()
}

#[component]
pub fn FieldError(name: &'static str, error: Option<String>) -> impl IntoView {
    error.map(|error| view! { <p id=format!("{name}-error") class="field-error" role="alert">{error}</p> })
}

/// Reads what a [`Kind::Number`] field sent, unless that is blank.
pub fn number(field: &'static str, typed: Option<&str>) -> Result<Option<i64>, base::Refusal> {
    let number = rules::names::non_blank(typed).map(|text| text.trim().parse()).transpose();
    number.map_err(|_| base::Refusal::InvalidInput { field, problem: rules::Invalid::Number })
}
