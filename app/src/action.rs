//! What server functions answer.

use leptos::server_fn::{
    codec::JsonEncoding,
    error::{FromServerFnError, ServerFnErrorErr},
};
use rules::wire::{ErrorBody, ErrorCode};
use serde::{Deserialize, Serialize};

/// The hidden field that names a form's server function.
pub const ACTION_FIELD: &str = "_action";

/// The page to go to after an action has succeeded.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Next {
    pub location: String,
}

#[cfg(feature = "ssr")]
impl Next {
    pub fn to(location: impl Into<String>) -> Self {
        Self { location: location.into() }
    }

    /// Goes to `page`, which will show the sentence.
    pub async fn with_notice(
        ctx: &doorward_http::RequestContext,
        message: impl Into<String>,
        page: impl Into<String>,
    ) -> base::Result<Self> {
        ctx.notify(message).await?;
        Ok(Self::to(page))
    }
}

/// Why an action failed, in the same form as an error of the API.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Problem(pub ErrorBody);

impl Problem {
    pub fn new(error_code: ErrorCode, message: impl Into<String>) -> Self {
        Self(ErrorBody { error: message.into(), error_code, field: None, timestamp: String::new() })
    }

    pub fn unreachable() -> Self {
        Self::new(ErrorCode::Unavailable, "The server did not answer. Check your connection and try again.")
    }
}

impl FromServerFnError for Problem {
    type Encoder = JsonEncoding;

    fn from_server_fn_error(_: ServerFnErrorErr) -> Self {
        Self::unreachable()
    }
}
