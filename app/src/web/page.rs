//! A page loads what it needs, and may refuse or redirect, before anything is rendered.

use std::sync::Arc;

use axum::{
    body::{Body, Bytes},
    extract::Request,
    http::{StatusCode, header},
    response::{IntoResponse, Redirect, Response},
    routing::{MethodRouter, get, post},
};
use base::{Error, Refusal};
use doorward_http::{AppState, Assets, Failure};
use futures_util::future::BoxFuture;
use identity::{access::Session, orgs};
use leptos::prelude::*;
use rules::{return_url::ReturnUrl, roles::Role, wire::ErrorCode};

use super::{
    RequestContext,
    actions::Submission,
    shell::{self, Frame},
};
use crate::ui::{Card, Glyph, Refused};

pub type PageResult = Result<Page, PageError>;

pub struct Page {
    pub(super) title: String,
    pub(super) layout: Layout,
    pub(super) content: Arc<dyn Fn() -> AnyView + Send + Sync>,
    /// The organization whose service the visitor is on their way to.
    pub(super) brand: Option<identity::orgs::Organization>,
    pub(super) is_on_the_way: bool,
    /// Shown with this error's status.
    error: Option<Error>,
}

#[derive(Clone)]
pub(super) enum Layout {
    /// One card in the middle of the screen, for signing in.
    Alone,
    SignedIn {
        section: Section,
        name: String,
        role: Role,
    },
}

/// The tab of the top bar that a page belongs under.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Section {
    Home,
    Account,
    Overview,
    Users,
    Sites,
    Services,
    Tokens,
    Organizations,
    Audit,
    Settings,
}

impl Section {
    pub(super) fn is_admin(self) -> bool {
        !matches!(self, Self::Home | Self::Account)
    }
}

/// Why a page is not shown.
pub enum PageError {
    Redirect(String),
    /// With 302, which is what other software expects of OAuth's redirects.
    Found(String),
    Error(Error),
}

impl PageError {
    pub fn go_to(location: impl Into<String>) -> Self {
        Self::Redirect(location.into())
    }
}

impl<E: Into<Error>> From<E> for PageError {
    fn from(error: E) -> Self {
        Self::Error(error.into())
    }
}

impl Page {
    pub fn new<M, V>(title: impl Into<String>, model: M, view: fn(M) -> V) -> Self
    where
        M: Clone + Send + Sync + 'static,
        V: IntoView + 'static,
    {
        let content = Arc::new(move || view(model.clone()).into_any());
        Self { title: title.into(), layout: Layout::Alone, content, brand: None, is_on_the_way: false, error: None }
    }

    /// Puts the page under the top bar of someone who is signed in.
    pub fn under(self, section: Section, user: &Session) -> Self {
        let account = user.account();
        Self { layout: Layout::SignedIn { section, name: account.name().to_owned(), role: account.role }, ..self }
    }

    pub fn branded(self, org: Option<identity::orgs::Organization>) -> Self {
        Self { brand: org.filter(|org| org.branding.is_some()), ..self }
    }

    /// For a step of signing in that a deep link can lead to. If the address has a fragment, it is loaded twice.
    pub fn on_the_way(self) -> Self {
        Self { is_on_the_way: true, ..self }
    }

    /// For a page that explains a refusal itself.
    pub fn answering(self, error: Error) -> Self {
        Self { error: Some(error), ..self }
    }

    /// `then` is where the visitor was going, and `renewal` the page that gives a new link in place of a dead one.
    fn of_error(error: Error, then: &ReturnUrl, renewal: Option<&str>) -> Self {
        Self::of_error_leading(error, then, renewal, None)
    }

    /// For a page that knows better than the usual way out: `way_back` is an address and its label.
    pub fn of_error_back_to(error: Error, way_back: Option<(String, &'static str)>) -> Self {
        Self::of_error_leading(error, &ReturnUrl::or_home(None), None, way_back)
    }

    fn of_error_leading(
        error: Error,
        then: &ReturnUrl,
        renewal: Option<&str>,
        way_back: Option<(String, &'static str)>,
    ) -> Self {
        let title = match error.code() {
            ErrorCode::NotFound => "Not found",
            ErrorCode::Forbidden => "Not allowed",
            ErrorCode::RateLimitExceeded => "Too many attempts",
            ErrorCode::Unavailable | ErrorCode::OauthError => "Temporarily unavailable",
            ErrorCode::InternalServerError => "Something went wrong",
            _ => "That did not work",
        };
        // These would only meet the same refusal on the home page.
        let way_out = match error.refusal() {
            Some(
                Refusal::AccountDisabled
                | Refusal::MembershipDisabled
                | Refusal::OrganizationSuspended
                | Refusal::UnknownLink
                | Refusal::RegistrationClosed
                | Refusal::BadProviderState
                | Refusal::ProviderCancelled
                | Refusal::ProviderRefused(_)
                | Refusal::ProviderFailed(_)
                | Refusal::ProviderEmailTaken
                | Refusal::ProviderNotForUser,
            ) => (then.via("/login"), "Go to sign-in"),
            _ => ("/".to_owned(), "Go to the home page"),
        };
        let way_out = way_back.unwrap_or(way_out);
        let renewal = renewal.map(|page| then.via(page));
        let explanation = |(title, message, renewal, (href, label)): (
            &'static str,
            String,
            Option<String>,
            (String, &'static str),
        )| {
            view! {
                <Card title=title lead=message glyph=Glyph::Warning>
                    {renewal.map(|href| view! { <a class="button primary wide" href=href>"Get a new link"</a> })}
                    <a class="button wide" href=href>{label}</a>
                </Card>
            }
        };
        Self::new(title, (title, error.message().to_string(), renewal, way_out), explanation).answering(error)
    }
}

/// What loads a page. It is boxed, so that routing is compiled once and not for each page.
#[derive(Clone)]
pub(super) struct Loader(Arc<dyn Fn(RequestContext) -> BoxFuture<'static, PageResult> + Send + Sync>);

impl Loader {
    pub fn new<F: Future<Output = PageResult> + Send + 'static>(load: fn(RequestContext) -> F) -> Self {
        Self(Arc::new(move |ctx| Box::pin(load(ctx))))
    }

    pub async fn load(&self, ctx: &RequestContext) -> PageResult {
        self.0(ctx.clone()).await
    }

    pub fn get(self) -> MethodRouter<AppState> {
        get(async move |ctx: RequestContext| respond(&ctx, self.load(&ctx).await, None).await)
    }

    fn post(self) -> MethodRouter<AppState> {
        post(async move |ctx: RequestContext, body: Bytes| submit(self, ctx, body).await)
    }
}

/// Routes a page. Its forms post back to it, so a refusal is shown in place, at the same address.
pub(crate) fn page<F: Future<Output = PageResult> + Send + 'static>(
    load: fn(RequestContext) -> F,
) -> MethodRouter<AppState> {
    forms(load).merge(Loader::new(load).get())
}

/// Routes only the forms of a page.
pub(crate) fn forms<F: Future<Output = PageResult> + Send + 'static>(
    load: fn(RequestContext) -> F,
) -> MethodRouter<AppState> {
    Loader::new(load).post()
}

pub(crate) async fn show<F: Future<Output = PageResult>>(
    load: fn(RequestContext) -> F,
    ctx: RequestContext,
) -> Response {
    respond(&ctx, load(ctx.clone()).await, None).await
}

pub(super) async fn submit(page: Loader, mut ctx: RequestContext, body: Bytes) -> Response {
    let submission = Submission::new(body);
    ctx.form = submission.form.clone();
    if let Some(unfinished) = submission.unfinished() {
        return respond(&ctx, page.load(&ctx).await, Some(unfinished)).await;
    }
    match submission.run(ctx.clone()).await {
        Ok(next) => Redirect::to(&next.location).into_response(),
        Err(error) => show_refused(&page, &ctx, submission.refused(&error), error).await,
    }
}

/// Shows a page again, with the form that was refused.
pub(super) async fn show_refused(page: &Loader, ctx: &RequestContext, refused: Refused, error: Error) -> Response {
    if error.refusal() == Some(&Refusal::StaleSignIn) {
        return respond(ctx, Err(error.into()), None).await;
    }
    let shown = match page.load(ctx).await {
        Ok(page) => Ok(page.answering(error)),
        // The form spent the link, and its own refusal says more.
        Err(PageError::Error(Error::Refused(Refusal::UnknownLink))) => Err(error.into()),
        Err(stop) => Err(stop),
    };
    respond(ctx, shown, Some(refused)).await
}

pub(super) async fn respond(ctx: &RequestContext, shown: PageResult, refused: Option<Refused>) -> Response {
    let frame = |notice| Frame {
        assets: ctx.assets,
        instance_name: ctx.engine.settings.instance_name.clone(),
        notice,
        may_lead_away: may_lead_away(ctx),
        has_several_orgs: false,
    };
    let shown = match shown {
        Ok(page) => ctx.take_notice().await.map(|notice| (page, notice)).map_err(PageError::Error),
        Err(stop) => Err(stop),
    };
    match shown {
        Ok((page, notice)) => {
            let is_admin = matches!(page.layout, Layout::SignedIn { section, .. } if section.is_admin());
            let has_several_orgs = is_admin && orgs::are_several(&ctx.engine).await.unwrap_or(true);
            render(page, Frame { has_several_orgs, ..frame(notice) }, refused).await
        }
        Err(PageError::Found(location)) => (StatusCode::FOUND, [(header::LOCATION, location)]).into_response(),
        Err(PageError::Redirect(location)) => Redirect::to(&location).into_response(),
        Err(PageError::Error(error)) => match error.refusal().and_then(remedy_page) {
            Some(page) => Redirect::to(&ctx.here().via(page)).into_response(),
            None if error.refusal() == Some(&Refusal::UnknownLink) => {
                let then = ctx.link_destination(&ctx.token()).await.unwrap_or_else(|_| ctx.return_url());
                render(Page::of_error(error, &then, renewal(ctx.path())), frame(None), None).await
            }
            None => render(Page::of_error(error, &ctx.return_url(), None), frame(None), None).await,
        },
    }
}

/// The page that puts a refusal right, and then comes back.
fn remedy_page(refusal: &Refusal) -> Option<&'static str> {
    match refusal {
        Refusal::StaleSignIn => Some("/confirm"),
        Refusal::SignInUnfinished => Some("/mfa"),
        Refusal::SecondFactorMissing => Some("/account/second-factor"),
        Refusal::NoCredential | Refusal::SessionEnded => Some("/login"),
        _ => None,
    }
}

/// Where to ask for another link of the kind that opens `page`.
fn renewal(page: &str) -> Option<&'static str> {
    match page {
        "/api/auth/magic-link/verify" => Some("/magic-link"),
        "/reset-password" => Some("/forgot-password"),
        "/auth/verify-email" => Some("/resend-verification"),
        _ => None,
    }
}

/// An error as a page, for middleware that refuses a browser.
pub async fn error_page(assets: Assets, instance_name: &str, error: Error) -> Response {
    let frame = Frame {
        assets,
        instance_name: instance_name.to_owned(),
        notice: None,
        may_lead_away: false,
        has_several_orgs: false,
    };
    render(Page::of_error(error, &ReturnUrl::or_home(None), None), frame, None).await
}

async fn render(mut page: Page, frame: Frame, refused: Option<Refused>) -> Response {
    let error = page.error.take();
    let page = Arc::new(page);
    let provide_refusal = move || refused.clone().into_iter().for_each(provide_context);
    let document = move || shell::document(&page, frame.clone());
    let response =
        leptos_axum::render_app_async_with_context(provide_refusal, document)(Request::new(Body::empty())).await;
    match error {
        Some(error) => Failure(error).mark(response),
        None => response,
    }
}

/// Whether a form of this page may end in a redirect to a service or a provider.
fn may_lead_away(ctx: &RequestContext) -> bool {
    let is_on_the_way_out = |address: &str| {
        !address.starts_with('/')
            || ["/oauth/", "/proxy/", "/admin/arrived", "/account/link", "/api/auth/magic-link/"]
                .iter()
                .any(|start| address.starts_with(start))
    };
    // These know where they lead by their token.
    ["/auth/verify-email", "/reset-password"].contains(&ctx.path())
        || is_on_the_way_out(ctx.path())
        || ctx.query("returnUrl").is_some_and(|address| is_on_the_way_out(&address))
}
