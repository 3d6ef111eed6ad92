//! Opening a socket or a feed, which is checked once and must then end with its credential.

use std::sync::Arc;

use base::{
    Fault, Refusal, Result,
    quota::{Full, Share},
    request::RequestInfo,
};
use identity::{
    cache::Principal,
    follower::{CloseSignal, Subscription},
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

/// Checks a token, and has `close_signal` ended when that token is.
pub(crate) async fn subscribe(
    engine: &Engine,
    client: &RequestInfo,
    token: &str,
    close_signal: &Arc<CloseSignal>,
) -> Result<(Arc<Principal>, Subscription)> {
    let follower = &engine.follower;
    let generation = follower.cache.generation();
    let principal = authentication::check_token(engine, client, token).await?;

    let subscription = follower.subscribe(&principal, close_signal);
    // A revocation that was applied between the check and the hold found nothing to end.
    if follower.cache.generation() != generation {
        authentication::look_up_token(engine, client, token).await?;
    }
    Ok((principal, subscription))
}
