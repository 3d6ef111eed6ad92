use crate::{
    ui::{
        Card, Caution, Glyph,
        choices::Checkbox,
        counted,
        form::{Field, Form, Hidden, Kind, NewPasswordField, Submit, WhosePassword},
    },
    web::{Page, PageResult, RequestContext, links::REPEATABLE},
};
use identity::{
    links::{self, Purpose},
    mailed_links, registration, return_urls,
    users::Account,
};
use leptos::{prelude::*, server_fn::ServerFn};
use rules::return_url::ReturnUrl;

use super::actions::{RequestMagicLink, RequestPasswordReset, ResendVerification, ResetPassword, SignInWithMagicLink};

/// A form that asks for a link, and what it says afterwards, which is the same for any address.
#[derive(Clone)]
struct Request {
    path: &'static str,
    title: &'static str,
    lead: &'static str,
    action: &'static str,
    sent: &'static str,
}

pub async fn request_magic_link(ctx: RequestContext) -> PageResult {
    let request = Request {
        path: "/magic-link",
        title: "Sign in by email",
        lead: "We will mail you a link that signs you in.",
        action: RequestMagicLink::PATH,
        sent: "If that address has an account, a sign-in link is on its way. It lasts 15 minutes.",
    };
    Ok(request.page(&ctx))
}

pub async fn forgot_password(ctx: RequestContext) -> PageResult {
    let request = Request {
        path: "/forgot-password",
        title: "Forgot your password?",
        lead: "We will mail you a link to choose a new one.",
        action: RequestPasswordReset::PATH,
        sent: "If that address has an account, a link to reset its password is on its way. It lasts an hour.",
    };
    Ok(request.page(&ctx))
}

pub async fn resend_verification(ctx: RequestContext) -> PageResult {
    let request = Request {
        path: "/resend-verification",
        title: "Get a new verification link",
        lead: "Enter the address that you created your account with.",
        action: ResendVerification::PATH,
        sent: "If that address is waiting to be verified, a new link is on its way. It lasts 24 hours.",
    };
    Ok(request.page(&ctx))
}

impl Request {
    fn page(self, ctx: &RequestContext) -> Page {
        match ctx.query("sent") {
            Some(_) => Page::new(
                "Check your mail",
                (self, ctx.return_url()),
                |(request, then)| view! { <CheckYourMail lead=request.sent again=request.path then /> },
            ),
            None => Page::new(self.title, (self, ctx.return_url()), request_view).on_the_way(),
        }
    }
}

fn request_view((request, return_url): (Request, ReturnUrl)) -> impl IntoView {
    let login = return_url.via("/login");
    view! {
        <Card title=request.title lead=request.lead glyph=Glyph::Mail>
            <Form action=request.action>
                <Hidden name="return_url" value=return_url.as_str() />
                <Field name="email" label="Email" kind=Kind::Email autofocus=true />
                <Submit label="Send link" />
            </Form>
        </Card>
        <p class="aside"><a href=login>"Back to sign-in"</a></p>
    }
}

#[component]
pub fn CheckYourMail(lead: &'static str, #[prop(into)] again: String, then: ReturnUrl) -> impl IntoView {
    let (again, login) = (then.via(&again), then.via("/login"));
    view! {
        <Card title="Check your mail" lead=lead glyph=Glyph::Mail>
            <p class="hint centred">
                "Nothing after a few minutes? Look in your spam folder, or "<a href=again>"try again"</a>
                ". An address gets only a few mails an hour."
            </p>
        </Card>
        <p class="aside"><a href=login>"Back to sign-in"</a></p>
    }
}

/// Warns that a first proof of an address removes whatever was set up before it.
#[component]
pub fn FreshStart(account: Account) -> impl IntoView {
    let has_methods = account.has_password() || account.guards.has_passkey;
    (has_methods && !account.is_email_verified).then(|| {
        view! { <Caution text="This address has not been verified before, so someone else may have set the account up. Its password, passkeys and codes will be removed, and you can then add your own." /> }
    })
}

/// Names the organization that a registration joins, since anyone can have registered the address.
#[component]
pub fn Joining(org: Option<String>) -> impl IntoView {
    org.map(
        |name| view! { <p class="hint centred">{format!("This finishes your registration, and you join {name}.")}</p> },
    )
}

pub async fn use_magic_link(ctx: RequestContext) -> PageResult {
    let token = ctx.open_link();
    let account = links::holder(&ctx.engine, &[Purpose::MagicLink], &token).await?;
    let asked = return_urls::resolve(&ctx.engine, ctx.query("redirect_uri").as_deref()).await?;
    // The home page would take the place of where the link was asked to lead.
    let return_url = Some(asked.as_str()).filter(|url| *url != "/").unwrap_or_default().to_owned();
    let org = registration::organization_to_join(&ctx.engine, Purpose::MagicLink, &token).await?;
    Ok(Page::new("Sign in", (account, org, token, return_url), magic_link_view))
}

fn magic_link_view((account, org, token, return_url): (Account, Option<String>, String, String)) -> impl IntoView {
    view! {
        <Card title="Sign in" lead=format!("Continue as {}.", account.email.as_deref().unwrap_or_default()) glyph=Glyph::Mail>
            <FreshStart account />
            <Joining org />
            <Form action=SignInWithMagicLink::PATH class=REPEATABLE>
                <Hidden name="token" value=token />
                <Hidden name="return_url" value=return_url />
                <Submit label="Sign in" />
            </Form>
        </Card>
    }
}

pub async fn reset_password(ctx: RequestContext) -> PageResult {
    let token = ctx.open_link();
    let (account, keys) = mailed_links::pending_reset(&ctx.engine, &token).await?;
    let org = registration::organization_to_join(&ctx.engine, Purpose::ResetPassword, &token).await?;
    Ok(Page::new("Choose a new password", (account, org, token, keys as u64), reset_view))
}

fn reset_view((account, org, token, keys): (Account, Option<String>, String, u64)) -> impl IntoView {
    let revoke_keys = move || {
        view! {
            <Checkbox
                name="revoke_api_keys"
                label=format!("Also revoke my {}", counted(keys, "API key"))
                hint="Do this if someone else may have been in your account."
                checked=false
            />
        }
    };
    let (name, role) = (account.sign_in_name().to_owned(), account.role);
    view! {
        <Card title="Choose a new password" lead=format!("{name} will be signed out on every device.") glyph=Glyph::Lock>
            <FreshStart account />
            <Joining org />
            <Form action=ResetPassword::PATH class=REPEATABLE>
                <Hidden name="token" value=token />
                <WhosePassword name />
                <NewPasswordField name="new_password" label="New password" role />
                {(keys > 0).then(revoke_keys)}
                <Submit label="Reset password" />
            </Form>
        </Card>
    }
}
