//! The JSON API. Each handler reads its input, calls one use case and shapes the answer.
//!
//! A route is added through its OpenAPI description, so none can be left out of it.

#![recursion_limit = "256"]

mod account;
mod agents;
mod api_keys;
mod audit;
mod bearer_tokens;
mod caller;
mod description;
mod device_flow;
mod enrolments;
mod exports;
mod extract;
mod forward_auth;
pub mod ignored_fields;
mod instance;
mod mailed_links;
mod oauth;
mod orgs;
mod pairing;
mod passkeys;
mod providers;
mod revocations;
mod second_factor;
mod services;
mod sessions;
mod setup;
mod sign_in;
mod sites;
mod socket;
mod users;

use axum::{Json, Router};
use doorward_http::{AppState, Failure, InFlight, RouteFlag, RouteGroup, Timeouts};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;

type Routes = OpenApiRouter<AppState>;
type JsonResponse<T> = Result<Json<T>, Failure>;

/// The tag of its operations, and its routes.
type Feature = (&'static str, fn() -> Routes);

const FEATURES: [Feature; 25] = [
    ("instance", instance::routes),
    ("setup", setup::routes),
    ("sign-in", sign_in::routes),
    ("sessions", sessions::routes),
    ("mailed links", mailed_links::routes),
    ("bearer tokens", bearer_tokens::routes),
    ("account", account::routes),
    ("passkeys", passkeys::routes),
    ("second factor", second_factor::routes),
    ("users", users::routes),
    ("organizations", orgs::routes),
    ("services", services::routes),
    ("OpenID Connect", oauth::routes),
    ("device flow", device_flow::routes),
    ("providers", providers::routes),
    ("forward-auth", forward_auth::routes),
    ("audit", audit::routes),
    ("exports", exports::routes),
    ("sites", sites::routes),
    ("pairing", pairing::routes),
    ("unattended installs", enrolments::routes),
    ("agents", agents::routes),
    ("API keys", api_keys::routes),
    ("socket", socket::routes),
    ("revocations", revocations::routes),
];

/// What the routes allow, beyond being closed to other origins and having a session.
pub const GROUPS: &[&[RouteGroup]] = &[
    &[RouteGroup { paths: &["/api/*", "/auth/*", "/.well-known/*"], flags: &[RouteFlag::Api] }],
    instance::GROUPS,
    setup::GROUPS,
    sessions::GROUPS,
    mailed_links::GROUPS,
    oauth::GROUPS,
    device_flow::GROUPS,
    forward_auth::GROUPS,
    socket::GROUPS,
];

pub fn routes(timeouts: Timeouts, in_flight: InFlight) -> Router<AppState> {
    // Each feature's description is dropped here: as a tree, all of it would hold megabytes.
    let router_of = |(tag, routes): Feature| match Router::from(routes()) {
        router if tag == "socket" => router.layer(axum::Extension((timeouts, in_flight.clone()))),
        router => router,
    };
    FEATURES.into_iter().map(router_of).fold(description::routes().into(), Router::merge)
}

#[derive(Serialize, ToSchema)]
struct Success {
    success: bool,
}

const SUCCESS: Json<Success> = Json(Success { success: true });

#[derive(Serialize, ToSchema)]
struct Message {
    /// A sentence for a person.
    message: &'static str,
}

fn message(message: &'static str) -> JsonResponse<Message> {
    Ok(Json(Message { message }))
}
