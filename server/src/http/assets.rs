//! The files that `build.rs` embeds. Their names hold a hash, so they are cached for good.

use axum::{
    Router,
    extract::Path,
    http::{HeaderMap, header},
    response::{IntoResponse, Redirect, Response},
    routing::get,
};
use base::Refusal;
use doorward_http::{AppState, Assets, Failure};

struct File {
    name: &'static str,
    media_type: &'static str,
    brotli: &'static [u8],
    gzip: &'static [u8],
    plain: &'static [u8],
}

include!(concat!(env!("OUT_DIR"), "/assets.rs"));

pub fn routes() -> Router<AppState> {
    Router::new()
        .route("/assets/{name}", get(file))
        .route("/favicon.ico", get(async || Redirect::temporary(&format!("/assets/{}", NAMES.icon))))
}

async fn file(Path(name): Path<String>, headers: HeaderMap) -> Result<Response, Failure> {
    let file = FILES.iter().find(|file| file.name == name).ok_or(Refusal::NoSuchRoute)?;
    let accepted = headers.get(header::ACCEPT_ENCODING).and_then(|value| value.to_str().ok()).unwrap_or_default();
    let compressed = [("br", file.brotli), ("gzip", file.gzip)].into_iter().find(|(name, _)| accepts(accepted, name));
    let headers = [
        (header::CONTENT_TYPE, file.media_type),
        (header::CACHE_CONTROL, "public, max-age=31536000, immutable"),
        (header::VARY, "accept-encoding"),
    ];
    let encoding = compressed.map(|(name, _)| [(header::CONTENT_ENCODING, name)]);
    Ok((headers, encoding, compressed.map_or(file.plain, |(_, bytes)| bytes)).into_response())
}

fn accepts(accept_encoding: &str, encoding: &str) -> bool {
    accept_encoding.split(',').any(|item| {
        let (name, weight) = item.split_once(';').unwrap_or((item, ""));
        let is_declined = weight.trim().strip_prefix("q=").is_some_and(|weight| weight.parse() == Ok(0.0));
        name.trim().eq_ignore_ascii_case(encoding) && !is_declined
    })
}
