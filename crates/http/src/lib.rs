//! What the JSON API and the pages share: a request's context, how a failure is answered, and the limits on both.

#![recursion_limit = "256"]

mod body;
mod context;
pub mod cookies;
mod failure;
mod in_flight;
mod oauth_failure;
mod pending_connections;
mod policy;
mod posted;
mod timeouts;

pub use body::BodyBounds;
pub use context::{AppState, Assets, BrowserFlow, RequestContext, SESSION_COOKIE, ShowFlow};
pub use failure::{Failure, REQUEST_ID};
pub use in_flight::InFlight;
pub use oauth_failure::OauthFailure;
pub use pending_connections::{PendingConnections, Slot};
pub use policy::{RouteFlag, RouteGroup, RoutePolicy};
pub use posted::{FIND_BUTTON, ListEdit, Posted, SHOWN_PREFIX};
pub use timeouts::Timeouts;
