use base::totp::TotpEnrolment;
use identity::{account, second_factor};
use leptos::{prelude::*, server_fn::ServerFn};
use rules::return_url::ReturnUrl;

use super::{
    actions::{DisableTotp, EnableTotp, RenewBackupCodes},
    parts::{BackupCodeSheet, CodeSheet, TotpFields},
};
use crate::{
    components::passkey_button::{PasskeyButton, Prompt, Purpose},
    ui::{
        BackLink, Card, Glyph, counted,
        form::{Field, Form, Hidden, Kind, Submit},
    },
    web::{Page, PageError, PageResult, RequestContext, Section, session::NEW_CODES_KEY},
};

pub async fn totp(ctx: RequestContext) -> PageResult {
    let user = ctx.session().await?;
    let can_enroll_mfa = user.can_enroll_mfa()?;
    let page = if user.account().guards.has_totp {
        Page::new("Turn off your authenticator app", (), turn_off_view)
    } else {
        let model = (
            second_factor::resume_totp(&ctx.engine, &can_enroll_mfa).await?,
            ctx.return_url(),
            user.account().should_enrol_totp(),
        );
        Page::new("Set up an authenticator app", model, enrol_view)
    };
    Ok(page.under(Section::Account, &user))
}

fn enrol_view((totp, return_url, is_urged): (TotpEnrolment, ReturnUrl, bool)) -> impl IntoView {
    let lead = if is_urged {
        "An owner's password opens everything here. Add a second step, so that the password alone is not enough."
    } else {
        "Signing in with your password will also take a code from the app."
    };
    view! {
        <Card title="Set up an authenticator app" lead=lead glyph=Glyph::Phone>
            <Form action=EnableTotp::PATH>
                <Hidden name="return_url" value=return_url.as_str() />
                <TotpFields totp />
                <Submit label="Turn on" />
                <a class="button quiet wide" href=return_url.as_str().to_owned()>"Not now"</a>
            </Form>
        </Card>
    }
}

fn turn_off_view((): ()) -> impl IntoView {
    view! {
        <BackLink href="/account" label="Account" />
        <Card title="Turn off your authenticator app" lead="Signing in will no longer ask for a code." glyph=Glyph::Phone>
            <Form action=DisableTotp::PATH>
                <Field name="code" label="Authenticator or backup code" kind=Kind::Code autofocus=true />
                <Submit label="Turn off" style="danger wide" />
            </Form>
        </Card>
    }
}

pub async fn backup_codes(ctx: RequestContext) -> PageResult {
    let user = ctx.user().await?;
    let page = match ctx.take_flash(NEW_CODES_KEY).await? {
        Some(codes) => {
            let model = (CodeSheet::new(&ctx, user.account().sign_in_name(), codes), ctx.return_url());
            Page::new("Save your backup codes", model, |(sheet, next)| {
                view! { <BackupCodeSheet sheet next=next.as_str().to_owned() /> }
            })
        }
        None => {
            user.recently_authenticated()?;
            Page::new("Backup codes", account::methods(&ctx.engine, &user).await?.backup_codes_left, renew_view)
        }
    };
    Ok(page.under(Section::Account, &user))
}

fn renew_view(left: u64) -> impl IntoView {
    let lead = format!("You have {} left. A new set replaces them all.", counted(left, "unused code"));
    view! {
        <BackLink href="/account" label="Account" />
        <Card title="Backup codes" lead=lead glyph=Glyph::Sheet>
            <Form action=RenewBackupCodes::PATH><Submit label="Make new codes" /></Form>
        </Card>
    }
}

/// For a member who has no second factor, in an organization that requires one.
pub async fn required(ctx: RequestContext) -> PageResult {
    let (session, return_url) = (ctx.session().await?, ctx.return_url());
    if !session.account().guards.must_enrol() {
        return Err(PageError::go_to(return_url.as_str()));
    }
    session.can_enroll_mfa()?;
    let model = (Prompt::new(&ctx, Purpose::Recover, &return_url), return_url.via("/account/totp"));
    Ok(Page::new("Add a second factor", model, required_view).under(Section::Account, &session).on_the_way())
}

fn required_view((prompt, totp): (Prompt, String)) -> impl IntoView {
    view! {
        <Card title="Add a second factor" lead="Your organization requires one. Choose either to carry on." glyph=Glyph::Lock>
            <PasskeyButton prompt />
            <a class="button wide" href=totp>"Use an authenticator app"</a>
        </Card>
    }
}
