use base::Error;
use identity::users::Account;
use leptos::{prelude::*, server_fn::ServerFn};
use sso::oauth::{self, AskingDevice};

use super::{
    actions::DecideDevice,
    page::{Decision, Disclosures},
};
use crate::{
    ui::{
        Card, Caution, Glyph, Moment, Refused, When,
        form::{FieldError, Submit},
    },
    web::{Page, PageResult, RequestContext, Section},
};

const TITLE: &str = "Connect a device";

pub async fn page(ctx: RequestContext) -> PageResult {
    let user = ctx.user().await?;
    let page = match (ctx.query("done"), ctx.query("user_code")) {
        (Some(done), _) => Page::new(TITLE, done == "approved", done_view),
        (None, None) => Page::new(TITLE, (String::new(), None), entry_view),
        (None, Some(typed)) => match oauth::find_device(&ctx.engine, &ctx.client, &typed).await {
            Ok(device) => {
                // Asked now, so that the approval is not lost on the way.
                if device.service.is_none() {
                    user.recently_authenticated()?;
                }
                let asked = Moment::ago(device.asked_at, ctx.engine.now());
                Page::new(
                    "Approve this device?",
                    (device, rules::codes::user_code_as_shown(&typed), asked, user.account().clone()),
                    review_view,
                )
            }
            Err(error @ Error::Refused(_)) => {
                Page::new(TITLE, (typed, Some(error.message().to_string())), entry_view).answering(error)
            }
            Err(fault) => return Err(fault.into()),
        },
    };
    Ok(page.under(Section::Home, &user))
}

fn entry_view((typed, error): (String, Option<String>)) -> impl IntoView {
    // An approval that came too late has the same sentence as the look-up, and needs showing once.
    let error = use_context::<Refused>().and_then(|refused| refused.claim()).or(error);
    view! {
        <Card title=TITLE lead="Enter the code that the device shows." glyph=Glyph::Phone>
            <form method="get" action="/device" class="form">
                <div class="field">
                    <label for="user_code">"Code"</label>
                    <input
                        id="user_code"
                        name="user_code"
                        class="code"
                        type="text"
                        value=typed
                        placeholder="BCDF-GHJK"
                        autocomplete="off"
                        autocapitalize="characters"
                        spellcheck="false"
                        required
                        autofocus
                        aria-invalid=error.is_some().then_some("true")
                        aria-describedby=error.is_some().then_some("user_code-error")
                    />
                    <FieldError name="user_code" error=error.clone() />
                </div>
                <Submit label="Continue" />
            </form>
        </Card>
    }
}

fn review_view((device, code, asked, account): (AskingDevice, String, Moment, Account)) -> impl IntoView {
    let user = account.sign_in_name().to_owned();
    let AskingDevice { service, scope, address, .. } = device;
    let (name, reach) = match service {
        Some(service) => (service.settings.name, view! { <Disclosures scope /> }.into_any()),
        None => (
            "doorward-cli".to_owned(),
            view! { <Caution text="It will be signed in as you, and can do all that you can." /> }.into_any(),
        ),
    };
    view! {
        <Card title="Approve this device?" lead="Approve it only if you started this yourself, and it shows this code." glyph=Glyph::Phone>
            <dl class="facts">
                <dt>"Service"</dt><dd><strong>{name}</strong></dd>
                <dt>"Account"</dt><dd>{user}</dd>
                <dt>"Code"</dt><dd>{code.clone()}</dd>
                <dt>"Address"</dt><dd>{address.unwrap_or_else(|| "Unknown".to_owned())}</dd>
                <dt>"Asked"</dt><dd><When moment=asked /></dd>
            </dl>
            {reach}
            <Decision action=DecideDevice::PATH name="user_code" value=code user_id=String::from(account.id) yes="Approve" />
        </Card>
    }
}

fn done_view(is_approved: bool) -> impl IntoView {
    let (title, lead, glyph) = match is_approved {
        true => ("Device approved", "It will be signed in within a few seconds.", Glyph::Check),
        false => ("Device denied", "It was given no access.", Glyph::Cross),
    };
    view! { <Card title=title lead=lead glyph><a class="button primary wide" href="/">"Done"</a></Card> }
}
