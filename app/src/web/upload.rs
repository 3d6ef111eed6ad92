//! Forms that carry a file. Their body is read only once the page has let its sender in.

use std::{collections::HashMap, convert::Infallible, time::Duration};

use axum::{
    body::Bytes,
    extract::Request,
    handler::Handler,
    http::{Method, header},
    response::{IntoResponse, Redirect},
    routing::MethodRouter,
};
use base::{Refusal, Result};
use doorward_http::{AppState, BodyBounds};
use futures_util::stream;

use super::{
    PageResult, RequestContext,
    page::{self, Loader},
};
use crate::{action::Next, ui::Refused};

pub(crate) const IMPORT_PAGE: &str = "/admin/users/import";
const TIME_TO_SEND: Duration = base::clock::minutes(5);
const MAX_FIELDS: usize = 16;
/// Beside its file.
const MAX_FORM_BYTES: usize = 16 * 1024;
const MAX_BYTES_TO_DISCARD: usize = 256 * 1024 * 1024;

#[derive(Default)]
pub struct Upload {
    pub fields: HashMap<String, String>,
    pub file: Bytes,
    pub media_type: String,
    /// If so, the file and the fields after it may be missing.
    pub is_too_large: bool,
}

pub fn posts_file(request: &Request) -> bool {
    request.method() == Method::POST && boundary(request).is_some()
}

fn boundary(request: &Request) -> Option<String> {
    multer::parse_boundary(request.headers().get(header::CONTENT_TYPE)?.to_str().ok()?).ok()
}

/// Like [`page::page`], with `receive` for the form that has a file of up to `max_bytes`.
pub(crate) fn route<F, R>(
    load: fn(RequestContext) -> F,
    receive: fn(RequestContext, Upload) -> R,
    max_bytes: usize,
) -> MethodRouter<AppState>
where
    F: Future<Output = PageResult> + Send + 'static,
    R: Future<Output = Result<Next>> + Send + 'static,
{
    let loader = Loader::new(load);
    let post = async move |mut ctx: RequestContext, request: Request| {
        let Some(boundary) = boundary(&request) else {
            let plain = async move |body: Bytes| page::submit(loader, ctx, body).await;
            return plain.call(request, ()).await;
        };
        if let Err(stop) = loader.load(&ctx).await {
            return page::respond(&ctx, Err(stop), None).await;
        }
        let outcome = match read(request, boundary, max_bytes).await {
            Some(upload) => {
                ctx.form = upload.fields.clone().into_iter().collect();
                receive(ctx.clone(), upload).await
            }
            None => Err(Refusal::malformed(base::messages::file_incomplete()).into()),
        };
        match outcome {
            Ok(next) => Redirect::to(&next.location).into_response(),
            Err(error) => page::show_refused(&loader, &ctx, Refused::new(ctx.form.clone(), &error), error).await,
        }
    };
    Loader::new(load).get().post(post)
}

async fn read(request: Request, boundary: String, max_bytes: usize) -> Option<Upload> {
    // Read first, since the parser holds on to whatever has no boundary in it, and scans it again with each chunk.
    let bounds = BodyBounds { kept: max_bytes + MAX_FORM_BYTES, discarded: MAX_BYTES_TO_DISCARD, time: TIME_TO_SEND };
    let (body, is_cut) = bounds.read(request.into_body()).await?;
    let mut parts = multer::Multipart::new(stream::iter([Ok::<_, Infallible>(body)]), boundary);
    let mut upload = Upload { is_too_large: is_cut, ..Upload::default() };
    for _ in 0..MAX_FIELDS {
        let Some(part) = parts.next_field().await.transpose() else { return Some(upload) };
        if upload.take(part, max_bytes).await.is_none() {
            return is_cut.then_some(upload);
        }
    }
    None
}

impl Upload {
    async fn take(&mut self, part: multer::Result<multer::Field<'_>>, max_bytes: usize) -> Option<()> {
        let part = part.ok()?;
        if part.file_name().is_some() {
            self.media_type = part.content_type().map(ToString::to_string).unwrap_or_default();
            self.file = part.bytes().await.ok()?;
            self.is_too_large |= self.file.len() > max_bytes;
        } else {
            self.fields.insert(part.name()?.to_owned(), part.text().await.ok()?);
        }
        Some(())
    }
}
