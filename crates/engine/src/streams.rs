//! Opening a socket or a feed, which is checked once and must then end with its credential.

use std::sync::Arc;

use base::{
    Fault, Refusal, Result,
    quota::{Full, Share},
    request::Client,
};
use identity::{
    cache::Checked,
    follower::{Hold, Lifeline},
};
use rules::wire::Identity;

use crate::{Engine, authentication};

/// Counts a socket or a feed. A user's API keys count as the user, who could make any number.
pub(crate) fn count_stream(engine: &Engine, identity: &Identity) -> Result<Share<String>> {
    let holder = if let Identity::ApiKey { user_id, .. } = identity { user_id } else { identity.id() };
    engine.streams.take(holder.to_owned()).map_err(|full| match full {
        Full::ForHolder => Refusal::TooManyStreams.into(),
        Full::ForAll => Fault::Overloaded("too many sockets and feeds are open").into(),
    })
}

/// Checks a token, and has `lifeline` ended when that token is.
pub(crate) async fn hold_token(
    engine: &Engine,
    client: &Client,
    token: &str,
    lifeline: &Arc<Lifeline>,
) -> Result<(Arc<Checked>, Hold)> {
    let follower = &engine.follower;
    let generation = follower.cache.generation();
    let checked = authentication::check_token(engine, client, token).await?;

    let hold = follower.subscribe(&checked, lifeline);
    // A revocation that was applied between the check and the hold found nothing to end.
    if follower.cache.generation() != generation {
        authentication::look_up_token(engine, client, token).await?;
    }
    Ok((checked, hold))
}
