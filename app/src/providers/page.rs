use base::{Error, Refusal};
use federation::providers::{self, Arrived, LinkedAccount, ProviderSummary, WayBack};
use identity::access;
use leptos::{prelude::*, server_fn::ServerFn};
use rules::return_url::{ReturnUrl, query_value};

use super::actions::{LinkProvider, UnlinkProvider};
use crate::{
    action::Next,
    ui::{
        BackLink, Card, Glyph, Panel, Row,
        form::{Form, Hidden, RowAction, Submit},
    },
    web::{Page, PageError, PageResult, RequestContext, Section, session::proceed},
};

/// `/auth/{provider}` and `/auth/admin/{provider}`.
pub async fn depart(ctx: RequestContext) -> PageResult {
    let (route, name) = ctx.path().rsplit_once('/').unwrap_or_default();
    let (engine, request, mark) = (&ctx.engine, ctx.parameters(), ctx.provider_mark());
    let is_for_admins = route == "/auth/admin";
    let departure = match is_for_admins {
        true => providers::begin_admin_sign_in(engine, &ctx.client, name, &request, mark.as_deref()).await,
        false => providers::begin_sign_in(engine, &ctx.client, name, &request, mark.as_deref()).await,
    };
    let error = match departure {
        Ok(departure) => return Err(PageError::Found(ctx.redirect_to_provider(departure))),
        Err(error) => error,
    };
    let then = match is_for_admins {
        true => Some(providers::admin_destination(engine, &request)),
        false => providers::destination(engine, &request).await.ok(),
    };
    Ok(failure(error, then.map(WayBack::SignIn)))
}

pub async fn callback(ctx: RequestContext) -> PageResult {
    match arrive(&ctx).await {
        Ok(next) => Err(PageError::Found(next.location)),
        // The sign-in page would only send them on, as whom they are.
        Err(error @ Error::Refused(Refusal::SignedInAsAnother)) => Err(error.into()),
        Err(error) => Ok(failure(error, providers::way_back(&ctx.engine, ctx.path(), &ctx.parameters()))),
    }
}

async fn arrive(ctx: &RequestContext) -> base::Result<Next> {
    let (request, mark, session) = (ctx.parameters(), ctx.provider_mark(), ctx.session_if_any().await?);
    match providers::finish_sign_in(&ctx.engine, &ctx.client, ctx.path(), &request, mark.as_deref(), session).await? {
        Arrived::SignedIn { admission, then } => proceed(ctx, &admission, Some(then.as_str().to_owned())).await,
        Arrived::Linked => Next::with_notice(ctx, "That account is linked, and can sign you in.", "/account").await,
    }
}

fn failure(error: Error, way_back: Option<WayBack>) -> Page {
    let way_back = way_back.map(|way_back| match way_back {
        WayBack::SignIn(then) => (then.via("/login"), "Go to sign-in"),
        WayBack::Account => ("/account".to_owned(), "Back to your account"),
    });
    Page::of_error_back_to(error, way_back)
}

/// A return URL is local, and the admin address need not be.
pub async fn arrived(ctx: RequestContext) -> PageResult {
    access::as_admin(&ctx.engine, &ctx.user().await?).await?;
    Err(PageError::Found(ctx.engine.settings.admin_url.as_ref().map_or("/admin", |url| url.as_str()).to_owned()))
}

pub async fn link(ctx: RequestContext) -> PageResult {
    let (user, name) = (ctx.user().await?, ctx.query("provider").unwrap_or_default());
    user.recently_authenticated()?;
    let provider = providers::linkable(&ctx.engine, &user).await?.into_iter().find(|provider| provider.name == name);
    Ok(Page::new("Link an account", provider.ok_or(Refusal::NoSuchProvider)?, link_view).under(Section::Account, &user))
}

fn link_view(ProviderSummary { name, label, org, .. }: ProviderSummary) -> impl IntoView {
    let admins = if org.is_some() { " Your organization's admins run it, and so will be able to as well." } else { "" };
    view! {
        <BackLink href="/account" label="Account" />
        <Card title=format!("Link {label}") lead=format!("The account that you choose there will be able to sign you in here.{admins}") glyph=Glyph::Person>
            <Form action=LinkProvider::PATH><Hidden name="name" value=name /><Submit label="Continue" /></Form>
        </Card>
    }
}

/// For the sign-in page. `org` is the one whose service is asking.
#[component]
pub fn ProviderButtons(providers: Vec<ProviderSummary>, org: Option<String>, return_url: ReturnUrl) -> impl IntoView {
    let org = org.map(|slug| format!("&org={slug}")).unwrap_or_default();
    let button = |ProviderSummary { name, label, .. }| {
        let href = format!("/auth/{name}?returnUrl={}{org}", query_value(return_url.as_str()));
        view! { <a class="button wide" href=href>{format!("Continue with {label}")}</a> }
    };
    let buttons: Vec<_> = providers.into_iter().map(button).collect();
    (!buttons.is_empty()).then(|| view! { <p class="divider">"or"</p><div class="form">{buttons}</div> }.into_any())
}

/// For the account page.
#[component]
pub fn LinkedAccounts(linked: Vec<LinkedAccount>, providers: Vec<ProviderSummary>) -> impl IntoView {
    let label_of = |name: &str| {
        providers.iter().find(|provider| provider.name == name).map_or(name, |provider| &provider.label).to_owned()
    };
    let linked_row = |account: &LinkedAccount| {
        let (title, id, handle) = (label_of(&account.provider), account.id.clone(), account.label.clone());
        let text = match (handle, account.can_sign_in) {
            (handle, true) => handle.unwrap_or_else(|| "Linked".to_owned()),
            (Some(handle), false) => format!("{handle} can no longer sign you in."),
            (None, false) => "It can no longer sign you in.".to_owned(),
        };
        let (subject, detail) = (title.clone(), move || text);
        view! { <Row glyph=Glyph::Person title detail><RowAction action=UnlinkProvider::PATH id label="Unlink" subject /></Row> }.into_any()
    };
    let unlinked_row = |provider: &ProviderSummary| {
        let (href, label) = (format!("/account/link?provider={}", provider.name), format!("Link {}", provider.label));
        view! {
            <Row glyph=Glyph::Person title=provider.label.clone() detail=|| "Not linked">
                <a class="button small" href=href aria-label=label>"Link"</a>
            </Row>
        }
        .into_any()
    };
    let unlinked = providers
        .iter()
        .filter(|provider| !linked.iter().any(|account| account.can_sign_in && account.provider == provider.name));
    let rows: Vec<_> = linked.iter().map(linked_row).chain(unlinked.map(unlinked_row)).collect();
    (!rows.is_empty()).then(|| {
        view! { <Panel title="Linked accounts" lead="Accounts elsewhere that can sign you in."><ul class="rows">{rows}</ul></Panel> }.into_any()
    })
}
