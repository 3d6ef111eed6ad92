use base::{Error, Refusal, totp::TotpEnrolment};
use identity::setup;
use leptos::{prelude::*, server_fn::ServerFn};
use rules::{return_url::ReturnUrl, roles::Role};

use super::actions::{BeginSetup, FinishSetup, SetUpPassword};
use crate::{
    components::{
        passkey_button::{PasskeyButton, Prompt, Purpose},
        setup_step::Step,
    },
    second_factor::parts::{BackupCodeSheet, CodeSheet, TotpFields},
    sites::page::SiteFields,
    ui::{
        Card, Glyph, Refused,
        form::{Field, Form, Hidden, Kind, NewPasswordField, Submit, WhosePassword},
    },
    web::{Page, PageResult, RequestContext},
};

pub async fn page(ctx: RequestContext) -> PageResult {
    let token = ctx.query("token");
    let wizard = match ctx.wizard().await {
        Err(Error::Refused(Refusal::SetupNotBegun)) => return Ok(Page::new("Set up", token, account_view)),
        other => other?,
    };
    // Opening the link again starts again, for as long as there is no owner.
    let asked = if token.is_some() { Some("account".to_owned()) } else { ctx.query("step") };
    Ok(match Step::to_show(asked.as_deref(), &wizard) {
        Step::Account => Page::new("Set up", token, account_view),
        Step::Passkey => {
            Page::new("Create a passkey", Prompt::new(&ctx, Purpose::SetUp, &ReturnUrl::or_home(None)), passkey_view)
        }
        Step::Password => {
            let model = (wizard.username().to_owned(), setup::totp(&ctx.engine, &wizard)?, wizard.has_passkey);
            Page::new("Set a password", model, password_view)
        }
        Step::BackupCodes => {
            let sheet = CodeSheet::new(&ctx, wizard.username(), wizard.backup_codes().to_vec());
            Page::new("Save your backup codes", sheet, backup_codes_view)
        }
        Step::Site => Page::new("Add your first site", (), site_view),
    })
}

#[component]
fn Steps(current: Step) -> impl IntoView {
    let steps = Step::ALL.map(|(step, _, label)| {
        view! { <li class:done={step < current} aria-current=(step == current).then_some("step")>{label}</li> }
    });
    view! { <ol class="steps" aria-label="Set-up steps">{steps.collect_view()}</ol> }.into_any()
}

fn account_view(token: Option<String>) -> impl IntoView {
    let token_was_refused = use_context::<Refused>().is_some_and(|refused| refused.is_about("setup_token"));
    let token_field = move || match token.filter(|_| !token_was_refused) {
        Some(token) => view! { <Hidden name="setup_token" value=token /> }.into_any(),
        None => view! {
            <Field
                name="setup_token"
                label="Set-up token"
                kind=Kind::Literal
                hint="It is in the link that the server printed when it started."
            />
        }
        .into_any(),
    };
    view! {
        <Steps current=Step::Account />
        <Card title="Welcome" lead="Create the owner's account. It takes about a minute.">
            <Form action=BeginSetup::PATH>
                {token_field()}
                <Field name="username" label="Username" kind=Kind::Username autofocus=true />
                <Field name="email" label="Email" kind=Kind::Email optional=true />
                <Submit label="Continue" />
            </Form>
        </Card>
    }
}

fn passkey_view(prompt: Prompt) -> impl IntoView {
    view! {
        <Steps current=Step::Passkey />
        <Card
            title="Create a passkey"
            lead="Sign in with your fingerprint, face or device PIN. There is nothing to remember, and nothing to phish."
            glyph=Glyph::Key
        >
            <PasskeyButton prompt />
            <a class="button quiet wide" href=Step::Password.href()>"Use a password instead"</a>
        </Card>
    }
}

fn password_view((username, totp, has_passkey): (String, TotpEnrolment, bool)) -> impl IntoView {
    let (title, lead, other_step, other_label) = if has_passkey {
        let lead = "Your passkey is ready. A password with an authenticator app gets you in where it is not at hand.";
        ("Add a fallback", lead, Step::BackupCodes, "Skip this step")
    } else {
        let lead = "An owner's password always goes with a code from an authenticator app.";
        ("Set a password", lead, Step::Passkey, "Use a passkey instead")
    };
    view! {
        <Steps current=Step::Password />
        <Card title=title lead=lead>
            <Form action=SetUpPassword::PATH>
                <WhosePassword name=username />
                <NewPasswordField name="password" label="Password" role=Role::Owner />
                <TotpFields totp />
                <Submit label="Continue" />
                <a class="button quiet wide" href=other_step.href()>{other_label}</a>
            </Form>
        </Card>
    }
}

fn backup_codes_view(sheet: CodeSheet) -> impl IntoView {
    view! {
        <Steps current=Step::BackupCodes />
        <BackupCodeSheet sheet next=Step::Site.href() />
    }
}

fn site_view((): ()) -> impl IntoView {
    view! {
        <Steps current=Step::Site />
        <Card
            title="Add your first site"
            lead="A site is a place that machines belong to, such as an office, a lab or a cloud region."
            glyph=Glyph::Pin
        >
            <Form action=FinishSetup::PATH>
                <SiteFields autofocus=true />
                <Submit label="Finish set-up" />
            </Form>
        </Card>
    }
}
