use base::clock::Timestamp;
use identity::{
    links,
    passkeys::{self, Passkey},
    users::Account,
};
use leptos::{prelude::*, server_fn::ServerFn};
use rules::{return_url::ReturnUrl, sign_in::Stage};

use super::actions::{RecoverWithCode, RecoverWithLink};
use crate::{
    account::actions::SetPassword,
    components::passkey_button::{PasskeyButton, Prompt, Purpose},
    passkeys::page::PasskeyFacts,
    sign_in::second_factor::CancelSignIn,
    ui::{
        Card, Glyph, Refused,
        form::{Field, Form, Hidden, Kind, NewPasswordField, Submit, WhosePassword},
    },
    web::{Page, PageResult, RequestContext, links::REPEATABLE},
};

#[derive(Clone)]
struct NewMethod {
    account: Account,
    old_passkeys: Vec<Passkey>,
    prompt: Prompt,
    return_url: ReturnUrl,
    now: Timestamp,
}

pub async fn page(ctx: RequestContext) -> PageResult {
    if ctx.query("token").is_some() {
        let token = ctx.open_link();
        let name =
            links::holder(&ctx.engine, &[identity::links::Purpose::Recovery], &token).await?.sign_in_name().to_owned();
        return Ok(Page::new("Recover your account", (name, token), link_view));
    }
    let return_url = ctx.return_url();
    Ok(match ctx.session_if_any().await?.filter(|session| session.stage() == Stage::NewMethod) {
        Some(session) => {
            let model = NewMethod {
                account: session.account().clone(),
                old_passkeys: passkeys::old_passkeys(&ctx.engine, &session.can_add_credential()?).await?,
                prompt: Prompt::new(&ctx, Purpose::Recover, &return_url),
                return_url,
                now: ctx.engine.now(),
            };
            Page::new("Add a way to sign in", model, new_method_view)
        }
        None => Page::new("Recover your account", return_url, code_view).on_the_way(),
    })
}

fn code_view(return_url: ReturnUrl) -> impl IntoView {
    let login = return_url.via("/login");
    view! {
        <Card
            title="Recover your account"
            lead="If passkeys are your only way to sign in, a backup code lets you add a new one."
            glyph=Glyph::Sheet
        >
            <Form action=RecoverWithCode::PATH>
                <Hidden name="return_url" value=return_url.as_str() />
                <Field name="username" label="Email or username" kind=Kind::Username autofocus=true />
                <Field name="code" label="Backup code" kind=Kind::Code />
                <Submit label="Continue" />
            </Form>
            <p class="hint centred">"If you can sign in another way, do so, and remove the lost passkey on your account page."</p>
            <p class="hint centred">"No codes left? Ask whoever runs this server for a recovery link."</p>
        </Card>
        <p class="aside"><a href=login>"Back to sign-in"</a></p>
    }
}

fn link_view((name, token): (String, String)) -> impl IntoView {
    let lead = format!("This link lets you set a new way to sign in as {name}. It works once.");
    view! {
        <Card title="Recover your account" lead=lead glyph=Glyph::Key>
            <Form action=RecoverWithLink::PATH class=REPEATABLE>
                <Hidden name="token" value=token />
                <Submit label="Continue" />
            </Form>
        </Card>
    }
}

fn new_method_view(NewMethod { account, old_passkeys, prompt, return_url, now }: NewMethod) -> impl IntoView {
    let cancel = view! { <CancelSignIn return_url=return_url.clone() /> };
    view! {
        <Card
            title="Add a way to sign in"
            lead="Choose one to finish. Any other devices will be signed out."
            glyph=Glyph::Key
        >
            <Form action=SetPassword::PATH>
                <OldPasskeys passkeys=old_passkeys now />
                <PasskeyButton prompt />
                <p class="divider needs-script">"or set a password"</p>
                <Hidden name="return_url" value=return_url.as_str() />
                <WhosePassword name=account.sign_in_name() />
                <NewPasswordField name="new_password" label="New password" role=account.role />
                <Submit label="Set password" style="wide" />
            </Form>
        </Card>
        <div class="aside">{cancel}</div>
    }
}

/// The password's form sends those that are ticked, and the passkey's button reads them.
#[component]
fn OldPasskeys(passkeys: Vec<Passkey>, now: Timestamp) -> impl IntoView {
    let refused = use_context::<Refused>().filter(|refused| refused.typed("new_password").is_some());
    let ticked = refused.map(|refused| refused.form().list("remove_passkeys"));
    let checkbox = |(index, passkey): (usize, Passkey)| {
        let (name, id, label) = (format!("remove_passkeys[{index}]"), passkey.id.clone(), passkey.name.clone());
        let is_checked = ticked.as_ref().is_none_or(|ticked| ticked.contains(&id));
        view! {
            <div>
                <label class="check"><input type="checkbox" name=name value=id checked=is_checked />{label}</label>
                <p class="hint"><PasskeyFacts passkey now /></p>
            </div>
        }
        .into_any()
    };
    let boxes: Vec<_> = passkeys.into_iter().enumerate().map(checkbox).collect();
    (!boxes.is_empty()).then(|| {
        view! {
            <fieldset>
                <legend>"Remove these passkeys"</legend>
                <p class="hint">"Whoever finds a lost one could sign in as you. Untick any that you still have."</p>
                {boxes}
            </fieldset>
        }
        .into_any()
    })
}
