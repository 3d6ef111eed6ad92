//! Back-channel logout: telling a service that a grant has ended, for up to a day until it has heard or refused.

use base::{
    Result,
    clock::minutes,
    outbound::{self, Reach},
};
use futures_util::future::try_join_all;
use identity::{
    Core,
    tokens::{self, Draft},
};
use macros::use_case;
use reqwest::StatusCode;
use serde_json::json;
use store::{
    Actor, Housekeeping,
    jobs::{Queue, QueuedLogout},
};

/// Why a service has not heard.
enum Failure {
    Passing(String),
    /// The same post would fail in the same way.
    Lasting(String),
}

impl Failure {
    fn of(status: StatusCode) -> Self {
        let why = format!("it answered {status}");
        match status.as_u16() {
            501 | 505 => Self::Lasting(why),
            408 | 425 | 429 | 500..=599 => Self::Passing(why),
            _ => Self::Lasting(why),
        }
    }
}

/// Tries each that is due.
#[use_case]
pub async fn deliver_logouts(core: &Core) -> Result<()> {
    loop {
        let taken: Vec<QueuedLogout> = Queue::Logouts.lease(&core.store).await?;
        if try_join_all(taken.iter().map(|logout| deliver_logout(core, logout))).await?.is_empty() {
            return Ok(());
        }
    }
}

async fn deliver_logout(core: &Core, logout: &QueuedLogout) -> Result<()> {
    let failure = post_logout(core, logout).await?.err();
    if let Some(Failure::Lasting(why)) = &failure {
        tracing::warn!(
            client_id = logout.client_id.as_str(),
            ?why,
            "a back-channel logout was refused and is given up"
        );
    }
    let mut tx = core.begin(&Actor::Server).await?;
    if let Some(Failure::Passing(why)) = failure {
        tracing::warn!(
            client_id = logout.client_id.as_str(),
            ?why,
            "a back-channel logout failed and will be tried again"
        );
        Queue::Logouts.retry(&mut tx, &logout.grant_id, logout.attempts).await?;
    } else {
        Queue::Logouts.complete(&mut tx, &logout.grant_id).await?;
    }
    tx.commit(Housekeeping::Delivery).await
}

async fn post_logout(
    core: &Core,
    QueuedLogout { grant_id, client_id, user_id, uri, may_be_private, .. }: &QueuedLogout,
) -> Result<Result<(), Failure>> {
    let rest = json!({ "events": { "http://schemas.openid.net/event/backchannel-logout": {} } });
    let token = tokens::sign(
        core,
        Draft {
            kind: "logout+jwt",
            aud: client_id,
            sub: user_id,
            sid: grant_id,
            issued_at: core.now(),
            lifetime: minutes(2),
            rest,
        },
    )?;
    let post = async {
        let request = core.outbound.request(reqwest::Method::POST, uri, Reach::new(*may_be_private));
        let request = outbound::with_form(request.map_err(Failure::Lasting)?, &[("logout_token", &token)]);
        // The status says it all, so the body is left unread.
        let answer = request.send().await.map_err(|error| Failure::Passing(outbound::describe(error)))?;
        if answer.status().is_success() { Ok(()) } else { Err(Failure::of(answer.status())) }
    };
    Ok(post.await)
}
