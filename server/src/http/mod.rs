//! The router, and what every request passes on its way to a handler.

mod assets;
mod body;
mod capacity;
mod client;
pub(crate) mod cookies;
mod cors;
mod errors;
mod headers;
pub(crate) mod ignored_fields;
pub mod listener;
mod lobby;
pub mod metrics;
mod origin;
pub mod tls;
mod trace;
mod vacancy;

use std::{convert::Infallible, sync::Arc, time::Duration};

use app::web::{SESSION_COOKIE, Web};
use axum::{
    Router,
    extract::Request,
    http::HeaderMap,
    response::{IntoResponse, Response},
};
use engine::{Engine, sessions::CookieStore};
use futures_util::{FutureExt, future::BoxFuture};
use ipnet::IpNet;
use tower::{Layer, Service, ServiceExt, service_fn};
use tower_cookies::CookieManager;
use tower_http::{catch_panic::CatchPanic, cors::CorsLayer};
use tower_sessions::{Expiry, SessionManager, SessionManagerLayer, cookie::SameSite};

pub(crate) use capacity::InFlight;
pub use client::Peer;
pub(crate) use headers::redirect_to;
pub(crate) use lobby::Place;

use crate::api;

/// The settings that only the HTTP layer needs.
#[derive(Default)]
pub struct HttpSettings {
    /// Peers whose `X-Forwarded-` headers are believed.
    pub trusted_proxies: Vec<IpNet>,
    /// Origins whose scripts may call the API, without cookies.
    pub cors_allowlist: Vec<String>,
    pub patience: Patience,
}

/// How long a client may keep the server waiting.
#[derive(Clone, Copy)]
pub struct Patience {
    /// For a socket's first message.
    pub to_identify: Duration,
    /// For the client to take any of what is sent to it.
    pub to_read: Duration,
}

impl Default for Patience {
    fn default() -> Self {
        Self { to_identify: Duration::from_secs(10), to_read: Duration::from_secs(20) }
    }
}

/// What every request shares.
struct Gate {
    engine: Arc<Engine>,
    settings: HttpSettings,
    in_flight: InFlight,
    cors: CorsLayer,
    default_headers: HeaderMap,
    routes: Router,
    /// The same routes, behind the layers that load and save the browser's session.
    routes_with_session: CookieManager<SessionManager<Router, CookieStore>>,
}

type Step = for<'a> fn(Request, Next<'a>) -> BoxFuture<'a, Response>;

/// What every request passes, in order, also on an unknown route. They are plain functions: as tower layers,
/// each would clone all the later ones for every request.
const STEPS: [Step; 9] = [
    |request, next| Box::pin(trace::log(request, next)),
    |request, next| Box::pin(headers::secure(next.gate, request, next)),
    |request, next| cors::apply(next.gate, request, next),
    |request, next| Box::pin(errors::explain(next.gate, request, next)),
    |request, next| Box::pin(body::read(request, next)),
    |request, next| Box::pin(capacity::admit(next.gate, request, next)),
    |request, next| Box::pin(origin::check(next.gate, request, next)),
    |request, next| Box::pin(errors::time_limit(request, next)),
    |request, next| Box::pin(vacancy::withhold_verdict(next.gate, request, next)),
];

/// The rest of a request's way, as one step sees it.
#[derive(Clone, Copy)]
struct Next<'a> {
    gate: &'a Gate,
    steps: &'static [Step],
}

impl<'a> Next<'a> {
    fn run(self, request: Request) -> BoxFuture<'a, Response> {
        match self.steps {
            [step, steps @ ..] => step(request, Self { steps, ..self }),
            [] if is_check(request.uri().path()) => route(self.gate.routes.clone(), request),
            [] => route(self.gate.routes_with_session.clone(), request),
        }
    }
}

fn route(
    routes: impl Service<Request, Response = Response, Error = Infallible, Future: Send> + Send + 'static,
    request: Request,
) -> BoxFuture<'static, Response> {
    Box::pin(CatchPanic::custom(routes, errors::after_panic).oneshot(request).map(IntoResponse::into_response))
}

/// Requests must carry their [`Peer`] as an extension.
pub fn router(engine: Arc<Engine>, settings: HttpSettings) -> Router {
    let in_flight = InFlight::default();
    let cookies = SessionManagerLayer::new(CookieStore(Arc::clone(&engine)))
        .with_name(SESSION_COOKIE)
        // Strict would drop the cookie when someone arrives from another site.
        .with_same_site(SameSite::Lax)
        .with_secure(engine.settings().public_url.is_https())
        .with_expiry(Expiry::OnInactivity(engine::sessions::LIFETIME.try_into().unwrap_or_default()));
    let routes = app::web::routes()
        .merge(api::routes(settings.patience, in_flight.clone()))
        .merge(assets::routes())
        .with_state(Web { engine: Arc::clone(&engine), assets: assets::NAMES });
    let gate = Arc::new(Gate {
        cors: cors::layer(&engine, &settings),
        default_headers: headers::defaults(&engine.settings().public_url),
        routes_with_session: cookies.layer(routes.clone()),
        routes,
        engine,
        settings,
        in_flight,
    });
    Router::new().fallback_service(service_fn(move |request| Box::pin(Arc::clone(&gate).answer(request))))
}

impl Gate {
    async fn answer(self: Arc<Self>, mut request: Request) -> Result<Response, Infallible> {
        cookies::drop_foreign(request.headers_mut());
        client::identify(&self, &mut request);
        Ok(Next { gate: &self, steps: &STEPS }.run(request).await)
    }
}

/// Whether a path is for programs, as opposed to pages and what pages load.
fn is_api(path: &str) -> bool {
    let prefixes = ["/api/", "/auth/", "/.well-known/", "/healthz", "/readyz", "/ws"];
    prefixes.iter().any(|prefix| path.starts_with(prefix))
        || ["/oauth/userinfo", "/oauth/introspect", "/oauth/revoke"].contains(&path)
        || is_about_another_host(path)
}

/// Whether a route is asked on behalf of another system's traffic. Its handler takes a `Caller`, and no `Visit`.
fn is_check(path: &str) -> bool {
    ["/healthz", "/api/v1/me", "/oauth/introspect"].contains(&path) || is_about_another_host(path)
}

/// Whether a request's origin, scheme and host are those of a proxied application.
fn is_about_another_host(path: &str) -> bool {
    ["/proxy/auth-request", "/proxy/forward-auth", engine::forward_auth::CALLBACK_PATH].contains(&path)
}
