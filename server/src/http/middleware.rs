//! What every request passes on its way to a handler.

use std::{convert::Infallible, sync::Arc};

use axum::{
    Router,
    extract::Request,
    http::HeaderMap,
    response::{IntoResponse, Response},
};
use doorward_http::{InFlight, RouteFlag, RoutePolicy, cookies};
use engine::Engine;
use futures_util::{FutureExt, future::BoxFuture};
use identity::sessions::CookieStore;
use tower::{Service, ServiceExt};
use tower_cookies::CookieManager;
use tower_http::{catch_panic::CatchPanic, cors::CorsLayer};
use tower_sessions::SessionManager;

use super::{HttpSettings, body, capacity, client, cors, errors, headers, origin, restore_guard, trace};

/// What every request shares.
pub(super) struct Middleware {
    pub engine: Arc<Engine>,
    pub settings: HttpSettings,
    pub in_flight: InFlight,
    pub cors: CorsLayer,
    pub default_headers: HeaderMap,
    pub routes: Router,
    /// The same routes, behind the layers that load and save the browser's session.
    pub routes_with_session: CookieManager<SessionManager<Router, CookieStore>>,
}

type Step = for<'a> fn(Request, Next<'a>) -> BoxFuture<'a, Response>;

/// What every request passes, in order, also on an unknown route. They are plain functions: as tower layers,
/// each would clone all the later ones for every request.
const STEPS: [Step; 9] = [
    |request, next| Box::pin(trace::log(request, next)),
    |request, next| Box::pin(headers::secure(next.middleware, request, next)),
    |request, next| cors::apply(next.middleware, request, next),
    |request, next| Box::pin(errors::explain(next.middleware, request, next)),
    |request, next| Box::pin(body::read(request, next)),
    |request, next| Box::pin(capacity::admit(next.middleware, request, next)),
    |request, next| Box::pin(origin::check(next.middleware, request, next)),
    |request, next| Box::pin(errors::time_limit(request, next)),
    |request, next| Box::pin(restore_guard::protect_credentials(next.middleware, request, next)),
];

/// The rest of a request's way, as one step sees it.
#[derive(Clone, Copy)]
pub(super) struct Next<'a> {
    middleware: &'a Middleware,
    pub policy: RoutePolicy,
    steps: &'static [Step],
}

impl<'a> Next<'a> {
    /// Such a request has a size and a time of its own.
    pub fn is_upload(self, request: &Request) -> bool {
        self.policy.has(RouteFlag::Upload) && app::web::posts_file(request)
    }

    pub fn run(self, request: Request) -> BoxFuture<'a, Response> {
        match self.steps {
            [step, steps @ ..] => step(request, Self { steps, ..self }),
            [] if self.policy.has(RouteFlag::NoSession) => route(self.middleware.routes.clone(), request),
            [] => route(self.middleware.routes_with_session.clone(), request),
        }
    }
}

fn route(
    routes: impl Service<Request, Response = Response, Error = Infallible, Future: Send> + Send + 'static,
    request: Request,
) -> BoxFuture<'static, Response> {
    Box::pin(CatchPanic::custom(routes, errors::after_panic).oneshot(request).map(IntoResponse::into_response))
}

impl Middleware {
    pub async fn answer(self: Arc<Self>, mut request: Request) -> Result<Response, Infallible> {
        cookies::drop_foreign(request.headers_mut());
        client::identify(&self, &mut request);
        Ok(Next { middleware: &self, policy: policy_of(request.uri().path()), steps: &STEPS }.run(request).await)
    }
}

pub(super) fn policy_of(path: &str) -> RoutePolicy {
    RoutePolicy::of(path, api::GROUPS.iter().copied().flatten().chain(app::routes::GROUPS))
}
