use base::{Error, Refusal};
use identity::{access::User, users::Account};
use leptos::{prelude::*, server_fn::ServerFn};
use rules::{
    return_url::{ReturnUrl, query_value},
    scopes,
};
use sso::{
    consent::{self, ConsentRequest},
    forward_auth,
    oauth::{self, Logout, Step},
};

use super::actions::{DecideConsent, SignOutForService};
use crate::{
    ui::{
        Card, Glyph, Icon,
        form::{Form, Hidden, Submit},
    },
    web::{Page, PageError, PageResult, RequestContext, session::sign_out_if_signed_in},
};

pub async fn authorize(ctx: RequestContext) -> PageResult {
    let request = ctx.parameters();
    let user = match signed_in(&ctx).await {
        // Such a request must never be shown a page.
        Err(Error::Refused(_)) if request.has_prompt("none") => None,
        user => user?,
    };
    Err(follow(oauth::authorize(&ctx.engine, &ctx.client, &request, user.as_ref()).await?))
}

pub async fn authorize_proxied(ctx: RequestContext) -> PageResult {
    Err(follow(forward_auth::authorize_proxied(&ctx.engine, &ctx.parameters(), signed_in(&ctx).await?.as_ref()).await?))
}

/// By the cookie alone.
async fn signed_in(ctx: &RequestContext) -> base::Result<Option<User>> {
    let session = ctx.session_if_any().await?.filter(|session| session.check_complete().is_ok());
    session.map(|session| session.into_user()).transpose()
}

fn follow(step: Step) -> PageError {
    PageError::Found(match step {
        Step::Leave(url) => url,
        Step::Consent { then } => then.via("/oauth/consent"),
        Step::SignIn { then, again } => {
            format!(
                "/login?mode=authorize&returnUrl={}{}",
                query_value(then.as_str()),
                if again { "&again=1" } else { "" }
            )
        }
    })
}

pub async fn consent(ctx: RequestContext) -> PageResult {
    let (user, then) = (ctx.user().await?, ctx.return_url());
    let asking = consent::request(&ctx.engine, &then).await?.ok_or(Refusal::UnknownClient)?;
    let org = asking.org.clone();
    Ok(Page::new("Allow access?", (asking, user.account().clone(), then), consent_view).branded(Some(org)))
}

fn consent_view(
    (ConsentRequest { service, org, scope, destination, .. }, account, then): (ConsentRequest, Account, ReturnUrl),
) -> impl IntoView {
    let user = account.sign_in_name().to_owned();
    let lead = match org.slug == identity::orgs::DEFAULT_ORG {
        true => format!("It will know you as {user}."),
        false => format!("It is run by {}, and will know you as {user}.", org.name),
    };
    view! {
        <Card title=format!("Sign in to {}?", service.settings.name) lead=lead glyph=Glyph::Lock>
            <Disclosures scope />
            <Decision action=DecideConsent::PATH name="return_url" value=then.as_str().to_owned() user_id=String::from(account.id) yes="Allow" />
            <p class="hint centred">{format!("You will be sent to {destination}.")}</p>
        </Card>
    }
}

/// What a service will learn. Its access tokens always carry the email.
#[component]
pub fn Disclosures(scope: String) -> impl IntoView {
    let items = [
        ("", "Your email address"),
        ("profile", "Your name and username"),
        ("groups", "Your role and sites in its organization"),
    ];
    let shown = items.into_iter().filter(|(needs, _)| scopes::covers(&scope, needs));
    view! {
        <ul class="disclosures">
            <li class="label">"It will see"</li>
            {shown.map(|(_, text)| view! { <li><Icon glyph=Glyph::Check />{text}</li> }).collect_view()}
        </ul>
    }
    .into_any()
}

/// Two buttons, which send `allow` with one hidden field and the account that the page has named.
#[component]
pub fn Decision(
    action: &'static str,
    name: &'static str,
    value: String,
    user_id: String,
    yes: &'static str,
) -> impl IntoView {
    view! {
        <Form action>
            <Hidden name value />
            <Hidden name="user_id" value=user_id />
            <button class="button primary wide" name="allow" value="true">{yes}</button>
            <button class="button wide" name="allow" value="false">"Deny"</button>
        </Form>
    }
    .into_any()
}

/// Any site can send a browser here, so it signs out unasked only for a service of this very session.
pub async fn logout(ctx: RequestContext) -> PageResult {
    let logout = oauth::read_logout(&ctx.engine, &ctx.parameters()).await?;
    let ask = || PageError::Found(format!("/oauth/sign-out?{}", logout.query));
    match ctx.session_if_any().await? {
        Some(session) if logout.session_id.as_ref() != Some(session.id()) => return Err(ask()),
        Some(_) => sign_out_if_signed_in(&ctx).await?,
        None if is_paused(&ctx).await => return Err(ask()),
        None => {}
    }
    Err(PageError::Found(logout.then.unwrap_or_else(|| "/login?signedOut=1".to_owned())))
}

/// Whether there is a session that opens nothing now, and would work again if its user were let back in.
async fn is_paused(ctx: &RequestContext) -> bool {
    use Refusal::{MembershipDisabled, NotInOrganization, OrganizationSuspended};
    matches!(ctx.session().await, Err(Error::Refused(OrganizationSuspended | MembershipDisabled | NotInOrganization)))
}

pub async fn sign_out(ctx: RequestContext) -> PageResult {
    Ok(Page::new("Sign out?", oauth::read_logout(&ctx.engine, &ctx.parameters()).await?, sign_out_view))
}

fn sign_out_view(Logout { service_name: service, query, .. }: Logout) -> impl IntoView {
    let lead = format!(
        "{} asks to sign you out here, and so of every service in this browser.",
        service.as_deref().unwrap_or("A service")
    );
    view! {
        <Card title="Sign out?" lead=lead glyph=Glyph::SignOut>
            <Form action=SignOutForService::PATH>
                <Hidden name="query" value=query />
                <Submit label="Sign out" />
                <a class="button quiet wide" href="/">"Stay signed in"</a>
            </Form>
        </Card>
    }
}
