//! The router, and what every request passes on its way to a handler.

mod assets;
mod body;
mod capacity;
mod client;
mod cors;
mod errors;
mod headers;
pub mod listener;
pub mod metrics;
mod middleware;
mod origin;
mod restore_guard;
mod router;
pub mod tls;
mod trace;

use ipnet::IpNet;

pub use client::Peer;
pub use doorward_http::Timeouts;
pub(crate) use headers::redirect_to;
pub use router::router;

/// The settings that only the HTTP layer needs.
#[derive(Default)]
pub struct HttpSettings {
    /// Peers whose `X-Forwarded-` headers are believed.
    pub trusted_proxies: Vec<IpNet>,
    /// Origins whose scripts may call the API, without cookies.
    pub cors_allowlist: Vec<String>,
    pub timeouts: Timeouts,
}
