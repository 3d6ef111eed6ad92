//! Turning a request away at once if it cannot be served well: there are too many, or the clock is in doubt.

use axum::{
    body::{Body, HttpBody},
    extract::Request,
    response::{IntoResponse, Response},
};
use base::request::RequestInfo;
use doorward_http::{Failure, RouteFlag, Slot};
use engine::instance;
use futures_util::StreamExt;

use super::middleware::{Middleware, Next};

pub(super) async fn admit(middleware: &Middleware, request: Request, next: Next<'_>) -> Response {
    if next.policy.has(RouteFlag::AlwaysServed) {
        return next.run(request).await;
    }
    let address = request.extensions().get::<RequestInfo>().and_then(|client| client.address);
    let _share =
        match instance::check_clock(&middleware.engine).and_then(|()| Ok(middleware.in_flight.count(address)?)) {
            Ok(share) => share,
            Err(error) => return Failure(error).into_response(),
        };
    let busy = request.extensions().get::<Slot>().map(Slot::mark_busy);
    let response = next.run(request).await;
    if response.body().size_hint().exact().is_some() {
        return response;
    }
    // A feed or an export keeps its connection from counting as pending until it ends.
    let keep_busy = move |_: &_| {
        let _ = &busy;
    };
    response.map(|body| Body::from_stream(body.into_data_stream().inspect(keep_busy)))
}
