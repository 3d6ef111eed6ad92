//! Trading a person's refresh token for new tokens.

use std::time::Duration;

use serde::Deserialize;
use serde_json::json;

use crate::{Error, http::Api};

/// Under the 10 seconds within which the server gives a spent refresh token the same successor.
const TIME_TO_REFRESH: Duration = Duration::from_secs(4);

#[derive(Deserialize)]
pub(crate) struct Tokens {
    pub access_token: String,
    pub refresh_token: String,
    pub expires_in: u64,
}

/// If the answer is lost, it asks again at once: later, the spent token would count as stolen.
pub(crate) async fn refresh(api: &Api, refresh_token: &str) -> Result<Tokens, Error> {
    let ask =
        || api.call(api.post("/api/auth/refresh", &json!({ "refresh_token": refresh_token })).timeout(TIME_TO_REFRESH));
    match ask().await {
        Err(Error::Unreachable { .. }) => ask().await,
        outcome => outcome,
    }
}
