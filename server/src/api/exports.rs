//! Files that are written as they are sent, so that their size costs no memory.

use app::web::{Failure, Visit};
use axum::{
    body::Body,
    http::header,
    response::{IntoResponse, Response},
};
use engine::{audit::AuditFilter, transfer::ExportFormat};
use futures_util::{TryStream, stream};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{Routes, extract::Query};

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
    visit: Visit,
    Query(filter): Query<AuditFilter>,
    Query(search): Query<Search>,
) -> Result<Response, Failure> {
    let user = visit.user().await?;
    let export = visit.engine.export_audit_log(&visit.engine.as_admin(&user).await?, filter, search.q).await?;
    let parts = stream::try_unfold((export, visit.engine), async |(mut export, engine)| {
        Ok(export.next(&engine).await?.map(|part| (part, (export, engine))))
    });
    Ok(csv("audit-log.csv", parts))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Members {
    /// Only this organization's members, with their roles and sites there.
    org: Option<String>,
}

/// Every user as CSV, without password hashes or TOTP secrets. For owners.
#[utoipa::path(get, path = "/api/v1/export/users", params(Members), responses((status = 200, body = String, content_type = "text/csv")))]
async fn export_users(visit: Visit, Query(members): Query<Members>) -> Result<Response, Failure> {
    let user = visit.user().await?;
    let export =
        visit.engine.export_user_list(&visit.engine.as_owner(&user).await?, ExportFormat::Csv, members.org).await?;
    let name = export.file_name();
    let parts = stream::try_unfold((export, visit.engine), async |(mut export, engine)| {
        Ok(export.next(&engine).await?.map(|part| (part, (export, engine))))
    });
    Ok(csv(&name, parts))
}

/// A fault cuts the answer off, so that no client takes part of a file for all of it.
fn csv(name: &str, parts: impl TryStream<Ok = Vec<u8>, Error = engine::Error> + Send + 'static) -> Response {
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8".to_owned()),
        (header::CONTENT_DISPOSITION, format!(r#"attachment; filename="{name}""#)),
    ];
    (headers, Body::from_stream(parts)).into_response()
}
