//! The OpenAPI document, and what all its operations share.

use std::sync::{Arc, OnceLock};

use axum::{Extension, body::Bytes, http::header, response::IntoResponse};
use rules::wire::ErrorBody;
use utoipa::{
    OpenApi,
    openapi::{
        self, Content, Ref, RefOr, Response, ResponseBuilder,
        path::Operation,
        security::{ApiKey, ApiKeyValue, Http, HttpAuthScheme, SecurityRequirement, SecurityScheme},
    },
};
use utoipa_axum::routes;

use super::{FEATURES, Routes};

#[derive(OpenApi)]
#[openapi(
    info(title = "Doorward", description = "A self-hosted sign-in server for people and their machines"),
    components(schemas(ErrorBody))
)]
struct Base;

/// This document.
#[utoipa::path(get, path = "/api/v1/openapi.json", tag = "instance", security(()), responses((status = 200, body = Object)))]
async fn describe(Extension(json): Extension<Arc<OnceLock<Bytes>>>) -> impl IntoResponse {
    let json = json.get_or_init(|| serde_json::to_vec(&document()).unwrap_or_default().into());
    ([(header::CONTENT_TYPE, "application/json")], json.clone())
}

pub fn routes() -> Routes {
    Routes::new().routes(routes!(describe)).layer(Extension(Arc::<OnceLock<Bytes>>::default()))
}

fn document() -> openapi::OpenApi {
    let mut document = Base::openapi();
    for (tag, routes) in FEATURES {
        let mut feature = routes().into_openapi();
        operations(&mut feature).for_each(|operation| operation.tags = Some(vec![tag.to_owned()]));
        document.merge(feature);
    }
    document.merge(routes().into_openapi());

    // An operation needs a credential unless it says otherwise.
    let cookie = SecurityScheme::ApiKey(ApiKey::Cookie(ApiKeyValue::new(doorward_http::SESSION_COOKIE)));
    let schemes = [("bearer", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer))), ("cookie", cookie)];
    document.security = Some(schemes.iter().map(|(name, _)| SecurityRequirement::new(*name, [""; 0])).collect());
    document.components.get_or_insert_default().add_security_schemes_from_iter(schemes);

    operations(&mut document).for_each(describe_errors);
    document
}

fn describe_errors(operation: &mut Operation) {
    let responses = &mut operation.responses.responses;
    let mut error = ResponseBuilder::new()
        .description("A refusal or a fault")
        .content("application/json", Content::new(Some(Ref::from_schema_name("ErrorBody"))));
    // What answers with a redirect or a page is for browsers, which are refused with a page too.
    let is_page =
        |response: &_| matches!(response, RefOr::<Response>::T(response) if response.content.contains_key("text/html"));
    if responses.iter().any(|(status, response)| status.starts_with('3') || is_page(response)) {
        error = error.content("text/html", Content::default());
    }
    responses.insert("default".to_owned(), error.build().into());
}

fn operations(document: &mut openapi::OpenApi) -> impl Iterator<Item = &mut Operation> {
    let items = document.paths.paths.values_mut();
    items.flat_map(|item| [&mut item.get, &mut item.post, &mut item.put, &mut item.patch, &mut item.delete]).flatten()
}
