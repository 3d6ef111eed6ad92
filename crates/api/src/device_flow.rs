use axum::{Json, http::HeaderMap};
use base::Refusal;
use doorward_http::{Failure, OauthFailure, RequestContext, RouteFlag, RouteGroup};
use federation::providers;
use rules::wire::DeviceOffer;
use serde::Serialize;
use sso::oauth;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    JsonResponse, Routes, SUCCESS, Success,
    extract::{Fields, header},
};

pub const GROUPS: &[RouteGroup] = &[
    RouteGroup { paths: &["/auth/device/code"], flags: &[RouteFlag::OauthErrors, RouteFlag::CrossOriginForms] },
    RouteGroup { paths: &["/auth/device/verify"], flags: &[RouteFlag::CrossOriginForms] },
];

pub fn routes() -> Routes {
    Routes::new().routes(routes!(begin_device_flow)).routes(routes!(find_device)).routes(routes!(decide_device))
}

/// RFC 8628. Takes `client_id`, and optionally `scope`, `org` and `service`, as a form or JSON.
#[utoipa::path(post, path = "/auth/device/code", security(()), responses((status = 200, body = DeviceOffer)))]
async fn begin_device_flow(
    ctx: RequestContext,
    headers: HeaderMap,
    Fields(request): Fields,
) -> Result<Json<DeviceOffer>, OauthFailure> {
    Ok(Json(oauth::begin_device_flow(&ctx.engine, &ctx.client, header(&headers, "authorization"), &request).await?))
}

#[derive(Serialize, ToSchema)]
struct FoundDevice {
    org_slug: Option<String>,
    /// Null for `doorward-cli`.
    service_slug: Option<String>,
    available_providers: Vec<String>,
}

/// Which service a `user_code` is for. 400 if it is unknown, expired or decided.
#[utoipa::path(post, path = "/auth/device/verify", security(()), responses((status = 200, body = FoundDevice)))]
async fn find_device(ctx: RequestContext, Fields(request): Fields) -> JsonResponse<FoundDevice> {
    let device = oauth::find_device(&ctx.engine, &ctx.client, request.get("user_code").unwrap_or_default()).await?;
    let providers = providers::offered(&ctx.engine, device.org.as_deref()).await?;
    Ok(Json(FoundDevice {
        org_slug: device.org,
        service_slug: device.service.map(|service| service.slug),
        available_providers: providers.into_iter().map(|provider| provider.name).collect(),
    }))
}

/// Approves or denies the device that shows `user_code`, as `approve` says.
#[utoipa::path(post, path = "/auth/device/approve", responses((status = 200, body = Success)))]
async fn decide_device(ctx: RequestContext, Fields(request): Fields) -> Result<Json<Success>, Failure> {
    let user = ctx.user().await?;
    let is_approved = request
        .get("approve")
        .and_then(|text| text.parse().ok())
        .ok_or(Refusal::malformed(base::messages::not_boolean("approve")))?;
    oauth::decide_device(&ctx.engine, &user, request.get("user_code").unwrap_or_default(), is_approved).await?;
    Ok(SUCCESS)
}
