use base::Refusal;
use identity::{
    links::{self, Purpose},
    orgs, registration,
    users::Account,
};
use leptos::{prelude::*, server_fn::ServerFn};
use rules::{
    return_url::{ReturnUrl, query_value},
    roles::Role,
};

use super::actions::{AcceptInvitation, JoinOrganization, Register, VerifyEmail};
use crate::{
    mailed_links::page::{CheckYourMail, FreshStart, Joining},
    ui::{
        Card, Glyph,
        form::{Field, Form, Hidden, Kind, NewPasswordField, Submit, WhosePassword},
    },
    web::{Page, PageResult, RequestContext, Section, links::REPEATABLE},
};

pub async fn register(ctx: RequestContext) -> PageResult {
    if !ctx.engine.settings.is_registration_open {
        return Err(Refusal::RegistrationClosed.into());
    }
    let model = (ctx.query("org").unwrap_or_default(), ctx.return_url());
    Ok(match ctx.query("sent") {
        Some(_) => Page::new("Check your mail", model, sent_view),
        None => Page::new("Create an account", model, register_view).on_the_way(),
    })
}

fn sent_view((org, then): (String, ReturnUrl)) -> impl IntoView {
    let again = if org.is_empty() { "/register".to_owned() } else { format!("/register?org={}", query_value(&org)) };
    view! { <CheckYourMail lead="We have written to that address. Open the link in the mail to finish." again then /> }
}

fn register_view((org, return_url): (String, ReturnUrl)) -> impl IntoView {
    let login = return_url.via("/login");
    view! {
        <Card title="Create an account" lead="We will mail you a link to confirm your address.">
            <Form action=Register::PATH>
                <Hidden name="org" value=org />
                <Hidden name="return_url" value=return_url.as_str() />
                <Field name="email" label="Email" kind=Kind::Email autofocus=true />
                <NewPasswordField name="password" label="Password" role=Role::Member />
                <Submit label="Create account" />
            </Form>
        </Card>
        <p class="aside">"Already have an account? "<a href=login>"Sign in"</a></p>
    }
}

pub async fn verify_email(ctx: RequestContext) -> PageResult {
    let token = ctx.open_link();
    let (account, is_own) = registration::pending_registration(&ctx.engine, &ctx.client, &token).await?;
    let org = registration::organization_to_join(&ctx.engine, Purpose::VerifyEmail, &token).await?;
    Ok(Page::new("Verify your email", (account.sign_in_name().to_owned(), org, token, is_own), verify_view))
}

fn verify_view((email, org, token, is_own): (String, Option<String>, String, bool)) -> impl IntoView {
    let lead = match is_own {
        true => format!("Confirm that {email} is yours, and you are in."),
        false => format!("To finish the account of {email}, enter the password that you chose, or a new one."),
    };
    let password = move || {
        view! { <WhosePassword name=email /><NewPasswordField name="password" label="Password" role=Role::Member /> }
    };
    view! {
        <Card title="Verify your email" lead=lead glyph=Glyph::Mail>
            <Joining org />
            <Form action=VerifyEmail::PATH class=REPEATABLE>
                <Hidden name="token" value=token />
                {(!is_own).then(password)}
                <Submit label="Verify email" />
            </Form>
        </Card>
    }
}

pub async fn invitation(ctx: RequestContext) -> PageResult {
    let token = ctx.open_link();
    let account = links::holder(&ctx.engine, &[Purpose::Invitation, Purpose::MailedInvitation], &token).await?;
    let org = orgs::inviting_organization(&ctx.engine, &account).await?;
    Ok(Page::new("You are invited", (account, token, org), invitation_view))
}

fn invitation_view((account, token, org): (Account, String, Option<String>)) -> impl IntoView {
    let in_org = crate::components::naming("in", org.as_deref());
    let lead =
        format!("An account{in_org} is waiting for {}. Next, you choose how to sign in.", account.sign_in_name());
    view! {
        <Card title="You are invited" lead=lead glyph=Glyph::Person>
            <FreshStart account />
            <Form action=AcceptInvitation::PATH class=REPEATABLE>
                <Hidden name="token" value=token />
                <Submit label="Accept invitation" />
            </Form>
        </Card>
    }
}

pub async fn join(ctx: RequestContext) -> PageResult {
    let (user, token) = (ctx.user().await?, ctx.open_link());
    let (org, role) = orgs::invitation_to_join(&ctx.engine, &user, &token).await?;
    Ok(Page::new("Join an organization", (org, role, token), join_view).under(Section::Account, &user))
}

fn join_view((org, role, token): (String, Role, String)) -> impl IntoView {
    let role = if role == Role::Admin { "an admin" } else { "a member" };
    let lead = format!(
        "You would be {role}. Its admins will see your name and email, and its sign-in policies will apply to you."
    );
    view! {
        <Card title=format!("Join {org}?") lead=lead glyph=Glyph::Person>
            <Form action=JoinOrganization::PATH class=REPEATABLE>
                <Hidden name="token" value=token />
                <Submit label="Join" />
                <a class="button quiet wide" href="/">"Not now"</a>
            </Form>
        </Card>
    }
}
