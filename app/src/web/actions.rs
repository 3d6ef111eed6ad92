//! Running server functions, for islands and for plain forms alike.

use std::sync::Arc;

use axum::{
    body::{Body, Bytes, to_bytes},
    extract::{Path, Request},
    http::header,
    response::{IntoResponse, Response},
};
use base::{Error, Refusal, Result};
use doorward_http::{FIND_BUTTON, Failure, Posted};
use leptos::prelude::*;
use parking_lot::Mutex;

use super::RequestContext;
use crate::{
    action::{ACTION_FIELD, Next, Problem},
    ui::Refused,
};

/// What a server function gets from its request, and where it leaves its error whole.
#[derive(Clone)]
struct Call {
    ctx: RequestContext,
    error: Arc<Mutex<Option<Error>>>,
}

/// The body of every server function. It must still ask `ctx` for whatever permission it needs.
pub async fn act<T, F: Future<Output = Result<T>>>(body: impl FnOnce(RequestContext) -> F) -> Result<T, Problem> {
    let call = use_context::<Call>().ok_or_else(Problem::unreachable)?;
    body(call.ctx).await.map_err(|error| {
        let problem = Problem(Failure::body(&error));
        *call.error.lock() = Some(error);
        problem
    })
}

/// `POST /fn/{name}`, which islands call.
pub(crate) async fn handle(
    mut ctx: RequestContext,
    Path(name): Path<String>,
    body: Bytes,
) -> Result<Response, Failure> {
    ctx.form = Posted::parse(&body);
    Ok(call(ctx, &format!("/fn/{name}"), body).await?)
}

/// Left to itself, Leptos answers every error with 500, or with a redirect that carries the
/// message in a query that anyone could forge. So it gets a bare request, and errors come back here.
async fn call(ctx: RequestContext, path: &str, body: Bytes) -> Result<Response> {
    if !leptos::server_fn::axum::server_fn_paths().any(|(known, _)| known == path) {
        return Err(Refusal::NoSuchRoute.into());
    }
    let request = Request::post(path)
        .header(header::CONTENT_TYPE, "application/x-www-form-urlencoded")
        .body(Body::from(body))
        .map_err(Error::internal)?;
    let context = Call { ctx, error: Arc::default() };
    let error = Arc::clone(&context.error);
    let response = leptos_axum::handle_server_fns_with_context(move || provide_context(context.clone()), request)
        .await
        .into_response();

    match error.lock().take() {
        Some(error) => Err(error),
        None if response.status().is_success() => Ok(response),
        None => Err(incomplete_form().into()),
    }
}

fn incomplete_form() -> Refusal {
    Refusal::malformed(base::messages::form_incomplete())
}

/// Ends an edit that has nothing to save.
pub async fn nothing_changed(ctx: &RequestContext) -> Result<Next> {
    Next::with_notice(ctx, "You changed nothing, so nothing was saved.", ctx.here().as_str()).await
}

/// A form that a browser has posted to the page that it is on.
pub(super) struct Submission {
    pub form: Posted,
    body: Bytes,
}

impl Submission {
    pub fn new(body: Bytes) -> Self {
        Self { form: Posted::parse(&body), body }
    }

    /// The form to show again, if its user only searched in it.
    pub fn unfinished(&self) -> Option<Refused> {
        self.form.get(FIND_BUTTON).map(|_| Refused::unfinished(self.form.clone()))
    }

    pub async fn run(&self, ctx: RequestContext) -> Result<Next> {
        let path = self.form.get(ACTION_FIELD).ok_or_else(incomplete_form)?;
        if self.form.changes_nothing() {
            return nothing_changed(&ctx).await;
        }
        let response = call(ctx, path, self.body.clone()).await?;
        let body = to_bytes(response.into_body(), usize::MAX).await.map_err(Error::internal)?;
        // Only a function that answers with a page to go to can be a form's action.
        serde_json::from_slice(&body).map_err(|_| incomplete_form().into())
    }

    pub fn refused(self, error: &Error) -> Refused {
        Refused::new(self.form, error)
    }
}
