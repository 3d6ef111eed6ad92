use identity::users::Account;
use leptos::{prelude::*, server_fn::ServerFn};
use rules::return_url::ReturnUrl;

use super::actions::VerifyCode;
use crate::{
    components::passkey_button::{PasskeyButton, Prompt, Purpose},
    ui::{
        Card, Glyph,
        form::{Field, Form, Hidden, Kind, Submit},
    },
    web::{
        Page, PageError, PageResult, RequestContext,
        session::{SignOut, page_of},
    },
};

#[derive(Clone)]
struct Model {
    return_url: ReturnUrl,
    account: Account,
    prompt: Option<Prompt>,
    wants_backup_code: bool,
}

pub async fn page(ctx: RequestContext) -> PageResult {
    let return_url = ctx.return_url();
    let Some(session) = ctx.session_if_any().await? else {
        return Err(PageError::go_to(return_url.via("/login?timedOut=1")));
    };
    if !session.stage().awaits_second_factor() {
        return Err(PageError::go_to(page_of(session.stage(), &return_url)));
    }
    let account = session.account().clone();
    let purpose = Purpose::SecondFactor { name: account.sign_in_name().to_owned() };
    let prompt = account.guards.has_passkey.then(|| Prompt::new(&ctx, purpose, &return_url));
    let model = Model { return_url, account, prompt, wants_backup_code: ctx.query("backup").is_some() };
    Ok(Page::new("One more step", model, second_factor_view).on_the_way())
}

/// Either field takes any kind of code. They differ in the keyboard that a phone shows.
fn second_factor_view(Model { return_url, account, prompt, wants_backup_code }: Model) -> impl IntoView {
    let (name, guards) = (account.sign_in_name(), account.guards);
    let six_digits = Some(("Six-digit code", Kind::Totp));
    let (glyph, lead, field) = if guards.uses_mailed_codes() {
        (Glyph::Mail, "This sign-in looks unusual, so we have mailed you a code.".to_owned(), six_digits)
    } else if wants_backup_code {
        (
            Glyph::Sheet,
            format!("Enter one of the backup codes of {name}. Each works once."),
            Some(("Backup code", Kind::Code)),
        )
    } else if guards.has_totp {
        (Glyph::Phone, format!("Open your authenticator app and enter the code for {name}."), six_digits)
    } else {
        (Glyph::Key, format!("Signing in as {name} this way also takes your passkey."), None)
    };
    let other_way = (!guards.uses_mailed_codes()).then(|| match wants_backup_code {
        true => view! { <a href=return_url.via("/mfa")>"Use another way"</a> }.into_any(),
        false => view! { <a href=return_url.via("/mfa?backup=1")>"Use a backup code"</a> }.into_any(),
    });
    let cancel = view! { <CancelSignIn return_url=return_url.clone() /> };
    let form = move |(label, kind)| {
        view! {
            <Form action=VerifyCode::PATH>
                <Hidden name="return_url" value=return_url.as_str() />
                <Field name="code" label kind autofocus=true />
                <Submit label="Verify" />
            </Form>
        }
    };
    view! {
        <Card title=if field.is_some() { "Enter your code" } else { "Use your passkey" } lead=lead glyph>
            {field.map(form)}
            {prompt.map(|prompt| view! { <PasskeyButton prompt /> })}
        </Card>
        <div class="aside">
            {other_way}
            {cancel}
        </div>
    }
}

/// Gives up a sign-in that is half done, and not where it was going.
#[component]
pub fn CancelSignIn(return_url: ReturnUrl) -> impl IntoView {
    view! {
        <Form action=SignOut::PATH>
            <Hidden name="return_url" value=return_url.as_str() />
            <button class="link">"Cancel"</button>
        </Form>
    }
    .into_any()
}
