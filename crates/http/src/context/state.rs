//! What the server hands to every route.

use std::sync::Arc;

use axum::response::Response;
use engine::Engine;
use futures_util::future::BoxFuture;

use super::RequestContext;

/// What every handler shares.
#[derive(Clone)]
pub struct AppState {
    pub engine: Arc<Engine>,
    pub assets: Assets,
    /// Lets the API answer with a page, without depending on the pages.
    pub show_flow: ShowFlow,
}

/// The hashed names of the files under `/assets`.
#[derive(Clone, Copy)]
pub struct Assets {
    pub stylesheet: &'static str,
    pub icon: &'static str,
    /// Names both `<bundle>.js` and `<bundle>_bg.wasm`.
    pub bundle: &'static str,
}

/// A route that is part of the API's description, and answers a browser with a redirect or a page.
#[derive(Clone, Copy)]
pub enum BrowserFlow {
    MagicLink,
    Authorize,
    Logout,
    ToProvider,
    FromProvider,
}

pub type ShowFlow = fn(BrowserFlow, RequestContext) -> BoxFuture<'static, Response>;
