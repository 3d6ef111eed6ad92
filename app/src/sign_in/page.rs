use crate::{
    components::passkey_button::{PasskeyButton, Prompt, Purpose},
    providers::page::ProviderButtons,
    ui::{
        Alert, Card, Glyph, Icon, Notice,
        form::{Field, Form, Hidden, Kind, Submit, WhosePassword},
    },
    web::{Page, PageError, PageResult, RequestContext},
};
use federation::providers;
use identity::{return_urls, setup};
use leptos::{prelude::*, server_fn::ServerFn};
use rules::{return_url::ReturnUrl, sign_in::Stage};
use sso::consent;

use super::actions::{ConfirmWithPassword, SignIn};

#[derive(Clone)]
struct Login {
    return_url: ReturnUrl,
    prompt: Prompt,
    timed_out: bool,
    notice: Option<&'static str>,
    can_register: bool,
    asking: Option<sso::consent::ConsentRequest>,
    providers: Vec<federation::providers::ProviderSummary>,
}

pub async fn login(ctx: RequestContext) -> PageResult {
    let return_url = return_urls::resolve(&ctx.engine, ctx.query("returnUrl").as_deref()).await?;
    let is_signed_in = ctx.session_if_any().await?.is_some_and(|session| session.stage() == Stage::Complete);
    if is_signed_in && ctx.query("again").is_none() {
        return Err(PageError::go_to(return_url.as_str()));
    }
    let can_register = ctx.engine.settings.is_registration_open;
    if !can_register && setup::is_untouched(&ctx.engine).await? {
        return Err(PageError::go_to("/setup"));
    }
    ctx.remember_destination(&return_url);
    let prompt = Prompt::new(&ctx, Purpose::SignIn, &return_url);
    // With no session to keep a message in, a flag picks a fixed one.
    let notices = [
        ("reset", "Your password is reset. Sign in with the new one."),
        ("deleted", "Your account is deleted."),
        ("signedOut", "You are signed out."),
    ];
    let notice = notices.into_iter().find_map(|(flag, notice)| ctx.query(flag).map(|_| notice));
    let asking = consent::request(&ctx.engine, &return_url).await?;
    let org = asking.as_ref().map(|asking| asking.org.clone());
    let providers = providers::offered(&ctx.engine, org.as_ref().map(|org| org.slug.as_str())).await?;
    let timed_out = ctx.query("timedOut").is_some();
    Ok(Page::new(
        "Sign in",
        Login { return_url, prompt, timed_out, notice, can_register, asking, providers },
        login_view,
    )
    .branded(org)
    .on_the_way())
}

fn login_view(
    Login { return_url, prompt, timed_out, notice, can_register, asking, providers }: Login,
) -> impl IntoView {
    let lead = match &asking {
        Some(asking) => format!("Continue to {}.", asking.service.settings.name),
        None if return_url.as_str().starts_with("/add") => "Sign in to approve the machine.".to_owned(),
        None if return_url.as_str().starts_with("/device") => "Sign in to approve the device.".to_owned(),
        None => "Welcome back.".to_owned(),
    };
    let open_org = asking.as_ref().filter(|asking| asking.org.open_signup);
    let register = open_org.map_or("/register".to_owned(), |asking| format!("/register?org={}", asking.org.slug));
    let (hint, org) = asking.map(|asking| (asking.login_hint, Some(asking.org.slug))).unwrap_or_default();
    let providers = view! { <ProviderButtons providers org return_url=return_url.clone() /> };
    let [recover, magic_link, forgot, register, resend] =
        ["/recover", "/magic-link", "/forgot-password", register.as_str(), "/resend-verification"]
            .map(|page| return_url.via(page));
    let newcomers = move || {
        view! {
            <div class="aside">
                <span>"New here? "<a href=register>"Create an account"</a></span>
                <a href=resend>"No verification mail?"</a>
            </div>
        }
    };
    view! {
        <Card title="Sign in" lead=lead>
            {timed_out.then(|| view! { <Alert text="That sign-in took too long. Start again." /> })}
            {notice.map(|text| view! { <Notice text /> })}
            <PasskeyButton prompt />
            <p class="divider needs-script">"or use a password"</p>
            <Form action=SignIn::PATH>
                <Hidden name="return_url" value=return_url.as_str() />
                <Field name="username" label="Email or username" kind=Kind::SignInName value=hint.unwrap_or_default() />
                <Field name="password" label="Password" kind=Kind::CurrentPassword />
                <Submit label="Sign in" style="wide" />
                <a class="button quiet wide" href=magic_link><Icon glyph=Glyph::Mail />"Email me a sign-in link"</a>
            </Form>
            {providers}
        </Card>
        <div class="aside">
            <a href=forgot>"Forgot your password?"</a>
            <a href=recover>"Lost your passkey?"</a>
        </div>
        {can_register.then(newcomers)}
    }
}

#[derive(Clone)]
struct Confirm {
    return_url: ReturnUrl,
    name: String,
    prompt: Option<Prompt>,
    has_password: bool,
    has_totp: bool,
}

pub async fn confirm(ctx: RequestContext) -> PageResult {
    let session = ctx.session().await?;
    session.check_complete()?;
    let (account, return_url) = (session.account(), ctx.return_url());
    let name = account.sign_in_name().to_owned();

    let model = Confirm {
        prompt: account
            .guards
            .has_passkey
            .then(|| Prompt::new(&ctx, Purpose::Confirm { name: name.clone() }, &return_url)),
        has_password: account.has_password(),
        has_totp: account.guards.has_totp,
        return_url,
        name,
    };
    Ok(Page::new("Confirm that it is you", model, confirm_view).on_the_way())
}

fn confirm_view(Confirm { return_url, name, prompt, has_password, has_totp }: Confirm) -> impl IntoView {
    let lead = format!("You are signed in as {name}. This change needs a recent sign-in.");
    let has_passkey = prompt.is_some();
    let again = format!("/login?again=1&returnUrl={}", rules::return_url::query_value(return_url.as_str()));
    let again = (!has_passkey && !has_password).then_some(again);
    let password_form = move || {
        view! {
            {has_passkey.then(|| view! { <p class="divider needs-script">"or use your password"</p> })}
            <Form action=ConfirmWithPassword::PATH>
                <Hidden name="return_url" value=return_url.as_str() />
                <WhosePassword name />
                <Field name="current_password" label="Password" kind=Kind::CurrentPassword />
                {has_totp.then(|| view! { <Field name="code" label="Authenticator or backup code" kind=Kind::Code /> })}
                <Submit label="Confirm" style=if has_passkey { "wide" } else { "primary wide" } />
            </Form>
        }
    };
    view! {
        <Card title="Confirm that it is you" lead=lead glyph=Glyph::Lock>
            {prompt.map(|prompt| view! { <PasskeyButton prompt /> })}
            {has_password.then(password_form)}
            {again.map(|href| view! { <a class="button primary wide" href=href>"Sign in again"</a> })}
        </Card>
        <p class="aside"><a href="/account">"Cancel"</a></p>
    }
}
