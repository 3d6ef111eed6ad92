//! Files that are written as they are sent, so that their size costs no memory.

use axum::{
    body::Body,
    http::header,
    response::{IntoResponse, Response},
};
use doorward_http::{Failure, RequestContext};
use federation::export::{self, ExportFormat};
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use identity::{
    access,
    audit::{self, AuditFilter},
};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{Routes, extract::Query};

const CSV: &str = "text/csv; charset=utf-8";

pub fn routes() -> Routes {
    Routes::new().routes(routes!(export_audit_log)).routes(routes!(export_users))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Search {
    /// Text to look for, in any case.
    q: Option<String>,
}

/// All the entries that `/api/v1/audit` would list, as CSV.
#[utoipa::path(get, path = "/api/v1/audit/export", params(AuditFilter, Search), responses((status = 200, body = String, content_type = "text/csv")))]
async fn export_audit_log(
    ctx: RequestContext,
    Query(filter): Query<AuditFilter>,
    Query(search): Query<Search>,
) -> Result<Response, Failure> {
    let user = ctx.user().await?;
    let admin = access::as_admin_within(&ctx.engine, &user, filter.org.as_deref()).await?;
    let export = audit::export(&ctx.engine, &admin, filter, search.q).await?;
    let parts = stream::try_unfold((export, ctx.engine), async |(mut export, engine)| {
        Ok(export.next(&engine).await?.map(|part| (part, (export, engine))))
    });
    file("audit-log.csv", CSV, parts).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Members {
    /// Only this organization's members, with their roles and sites there.
    org: Option<String>,
}

/// Every user as CSV, without password hashes or TOTP secrets. For owners.
#[utoipa::path(get, path = "/api/v1/export/users", params(Members), responses((status = 200, body = String, content_type = "text/csv")))]
async fn export_users(ctx: RequestContext, Query(members): Query<Members>) -> Result<Response, Failure> {
    let user = ctx.user().await?;
    let export =
        export::users(&ctx.engine, &access::as_owner(&ctx.engine, &user).await?, ExportFormat::Csv, members.org)
            .await?;
    let name = export.file_name();
    let parts = stream::try_unfold((export, ctx.engine), async |(mut export, engine)| {
        Ok(export.next(&engine).await?.map(|part| (part, (export, engine))))
    });
    file(&name, CSV, parts).await
}

/// A failure in the first part is answered as usual. A later one cuts the answer off, so that no client takes part
/// of a file for all of it.
pub(super) async fn file(
    name: &str,
    media_type: &str,
    parts: impl Stream<Item = base::Result<Vec<u8>>> + Send + 'static,
) -> Result<Response, Failure> {
    let mut parts = Box::pin(parts.fuse());
    let first = parts.try_next().await?;
    let headers = [
        (header::CONTENT_TYPE, media_type.to_owned()),
        (header::CONTENT_DISPOSITION, format!(r#"attachment; filename="{name}""#)),
    ];
    Ok((headers, Body::from_stream(stream::iter(first.map(Ok)).chain(parts))).into_response())
}
