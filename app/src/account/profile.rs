//! A user's name and email.

use identity::{account, users::Account};
use leptos::{prelude::*, server_fn::ServerFn};

use super::actions::{ConfirmEmailChange, RequestEmailChange, SetDisplayName};
use crate::{
    ui::{
        BackLink, Card, Glyph,
        form::{Field, Form, Hidden, Kind, Submit},
    },
    web::{Page, PageResult, RequestContext, Section, links::REPEATABLE},
};

pub async fn name(ctx: RequestContext) -> PageResult {
    let user = ctx.user().await?;
    Ok(Page::new("Your name", user.account().display_name.clone(), name_view).under(Section::Account, &user))
}

fn name_view(name: Option<String>) -> impl IntoView {
    view! {
        <BackLink href="/account" label="Account" />
        <Card title="Your name" lead="It is shown in place of what you sign in with." glyph=Glyph::Person>
            <Form action=SetDisplayName::PATH edits=true>
                <Field name="display_name" label="Name" value=name.unwrap_or_default() optional=true autofocus=true />
                <Submit label="Save name" />
            </Form>
        </Card>
    }
}

pub async fn email(ctx: RequestContext) -> PageResult {
    let user = ctx.user().await?;
    let page = match ctx.query("token") {
        Some(_) => {
            let token = ctx.open_link();
            Page::new(
                "Confirm your new email",
                (account::pending_email(&ctx.engine, &user, &token).await?, token),
                confirm_view,
            )
        }
        None => Page::new("Your email", user.recently_authenticated()?.account().clone(), email_view),
    };
    Ok(page.under(Section::Account, &user))
}

fn email_view(account: Account) -> impl IntoView {
    let (title, lead) = match account.email {
        Some(email) => {
            ("Change your email", format!("It stays {email} until you open the link that we mail to the new address."))
        }
        None => ("Add an email", "It gets you sign-in links, password resets and security notices.".to_owned()),
    };
    view! {
        <BackLink href="/account" label="Account" />
        <Card title=title lead=lead glyph=Glyph::Mail>
            <Form action=RequestEmailChange::PATH>
                <Field name="email" label="New email" kind=Kind::Email autofocus=true />
                <Submit label="Send link" />
            </Form>
        </Card>
    }
}

fn confirm_view((email, token): (String, String)) -> impl IntoView {
    view! {
        <Card title="Confirm your new email" lead=format!("Your account will use {email}.") glyph=Glyph::Mail>
            <Form action=ConfirmEmailChange::PATH class=REPEATABLE>
                <Hidden name="token" value=token />
                <Submit label="Use this address" />
            </Form>
        </Card>
    }
}

pub async fn verify(ctx: RequestContext) -> PageResult {
    Ok(Page::new("Verify your email", (), verify_view).under(Section::Account, &*ctx.user().await?))
}

fn verify_view((): ()) -> impl IntoView {
    let lead = "Your organization's admins may have a way into this account. The link that we mail you removes its \
                password, passkeys, codes, linked accounts and API keys, and you then choose how to sign in.";
    view! {
        <BackLink href="/account" label="Account" />
        <Card title="Verify your email" lead=lead glyph=Glyph::Mail>
            <Form action=super::actions::RequestAddressProof::PATH><Submit label="Send link" /></Form>
        </Card>
    }
}
