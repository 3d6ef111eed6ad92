//! Putting the pages, the API and the assets behind the middleware.

use std::sync::Arc;

use axum::Router;
use doorward_http::{AppState, InFlight, SESSION_COOKIE};
use engine::Engine;
use identity::sessions::CookieStore;
use tower::{Layer, service_fn};
use tower_sessions::{Expiry, SessionManagerLayer, cookie::SameSite};

use super::{HttpSettings, assets, cors, headers, middleware::Middleware};

/// Requests must carry their [`Peer`](super::Peer) as an extension.
pub fn router(engine: Arc<Engine>, settings: HttpSettings) -> Router {
    let in_flight = InFlight::default();
    let cookies = SessionManagerLayer::new(CookieStore(Arc::clone(&engine.core)))
        .with_name(SESSION_COOKIE)
        // Strict would drop the cookie when someone arrives from another site.
        .with_same_site(SameSite::Lax)
        .with_secure(engine.settings.public_url.is_https())
        .with_expiry(Expiry::OnInactivity(identity::sessions::LIFETIME.try_into().unwrap_or_default()));
    let routes = app::routes::router()
        .merge(api::routes(settings.timeouts, in_flight.clone()))
        .merge(assets::routes())
        .with_state(AppState { engine: Arc::clone(&engine), assets: assets::NAMES, show_flow: app::routes::show_flow });
    let middleware = Arc::new(Middleware {
        cors: cors::layer(&engine, &settings),
        default_headers: headers::defaults(&engine.settings.public_url),
        routes_with_session: cookies.layer(routes.clone()),
        routes,
        engine,
        settings,
        in_flight,
    });
    Router::new().fallback_service(service_fn(move |request| Box::pin(Arc::clone(&middleware).answer(request))))
}
