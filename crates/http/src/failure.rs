//! The error answer of the API and of server functions.

use axum::{
    Json,
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use base::{
    Error, Refusal,
    clock::{Clock, SystemClock},
};
use rules::wire::ErrorBody;

tokio::task_local! {
    /// Names the request in its answer, and in the log.
    pub static REQUEST_ID: HeaderValue;
}

pub struct Failure(pub Error);

impl<E: Into<Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

impl Failure {
    pub fn body(error: &Error) -> ErrorBody {
        ErrorBody {
            error: error.message().to_string(),
            error_code: error.code(),
            field: error.refusal().and_then(Refusal::field).map(str::to_owned),
            timestamp: SystemClock.now().to_string(),
        }
    }

    /// Gives any response, JSON or a page, the status and headers of this failure.
    ///
    /// The private cause rides along as an extension, which is never sent.
    pub fn mark(self, mut response: Response) -> Response {
        let status = StatusCode::from_u16(self.0.code().status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        *response.status_mut() = status;
        if status == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        match self.0 {
            Error::Refused(refusal) => {
                if let Refusal::Limited { retry_after, .. } = &refusal {
                    let seconds = retry_after.as_secs() + u64::from(retry_after.subsec_nanos() > 0);
                    response.headers_mut().insert(header::RETRY_AFTER, seconds.into());
                }
                response.extensions_mut().insert(refusal);
            }
            Error::Fault(fault) => {
                let id = REQUEST_ID.try_with(HeaderValue::clone).ok();
                tracing::error!(id = id.as_ref().and_then(|id| id.to_str().ok()), %fault, "a request failed");
            }
        }
        response
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let response = Json(Self::body(&self.0)).into_response();
        self.mark(response)
    }
}
