use axum::{
    http::HeaderMap,
    response::{IntoResponse, Sse, sse::Event},
};
use base::Refusal;
use doorward_http::{Failure, RequestContext};
use engine::feed::{self, FeedEvent};
use futures_util::stream;
use utoipa_axum::routes;

use super::Routes;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(follow_revocations))
}

/// Server-sent events: `revoked` for each revocation that still matters, `ready`, and then live ones, with a
/// heartbeat comment each second. It takes an API key or a client-credentials token, and resumes from `Last-Event-ID`.
#[utoipa::path(get, path = "/api/v1/revocations", security(("bearer" = [])),
    responses((status = 200, body = String, content_type = "text/event-stream")))]
async fn follow_revocations(ctx: RequestContext, headers: HeaderMap) -> Result<impl IntoResponse, Failure> {
    let token = RequestContext::bearer_token(&headers).ok_or(Refusal::NoCredential)?;
    let last_seen = headers.get("last-event-id").and_then(|id| id.to_str().ok()?.trim().parse().ok());
    let feed = feed::open(&ctx.engine, &ctx.client, token, last_seen).await?;
    let events = stream::unfold(feed, async |mut feed| Some((event(feed.next().await?), feed)));
    // Or nginx would hold events back until it has a buffer full.
    Ok(([("x-accel-buffering", "no")], Sse::new(events)))
}

fn event(event: FeedEvent) -> Result<Event, axum::Error> {
    match event {
        FeedEvent::Revoked { id, revocation } => {
            Event::default().event("revoked").id(id.to_string()).json_data(revocation)
        }
        FeedEvent::Ready { id } => Ok(Event::default().event("ready").id(id.to_string()).data("{}")),
        FeedEvent::Heartbeat => Ok(Event::default().comment("heartbeat")),
    }
}
