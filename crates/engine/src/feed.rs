//! The log, as services that verify tokens offline follow it.
//!
//! A feed reads the database as fast as its client reads the feed, so it holds one page at most.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use base::{Refusal, Result, quota::Share, request::RequestInfo};
use identity::follower::{CloseSignal, Subscription};
use macros::use_case;
use rules::{socket::Revocation, wire::Identity};
use store::changes::LogEntry;
use tokio::{
    sync::watch,
    time::{Interval, MissedTickBehavior},
};

use crate::{Engine, streams};

const HEARTBEAT: Duration = Duration::from_secs(1);

/// `id` is where a feed that is opened again carries on.
pub enum FeedEvent {
    Revoked {
        id: i64,
        revocation: Revocation,
    },
    /// The replay is over.
    Ready {
        id: i64,
    },
    /// Nothing is missing from what has been sent.
    Heartbeat,
}

pub struct Feed {
    engine: Arc<Engine>,
    close_signal: Arc<CloseSignal>,
    _subscription: Subscription,
    _share: Share<String>,
    applied: watch::Receiver<i64>,
    heartbeat: Interval,
    /// Entries up to this number have been sent, or wait in `page`.
    position: i64,
    /// The end of the log when the feed was opened.
    replay_to: i64,
    page: VecDeque<LogEntry>,
    is_ready: bool,
}

/// Replays from after `last_seen`, or from the start.
#[use_case]
pub async fn open(engine: &Arc<Engine>, client: &RequestInfo, token: &str, last_seen: Option<i64>) -> Result<Feed> {
    let close_signal = Arc::default();
    let (principal, subscription) = streams::subscribe(engine, client, token, &close_signal).await?;
    if !matches!(principal.identity, Identity::ApiKey { .. } | Identity::Service { .. }) {
        return Err(Refusal::NotAnApiKey.into());
    }
    let share = streams::count_stream(engine, &principal.identity)?;
    // Or `ready` could come before a revocation that another process has already answered for.
    let replay_to = store::revocations::last_number(engine.read()).await?;
    let mut heartbeat = tokio::time::interval_at(tokio::time::Instant::now() + HEARTBEAT, HEARTBEAT);
    heartbeat.set_missed_tick_behavior(MissedTickBehavior::Delay);
    Ok(Feed {
        engine: Arc::clone(engine),
        close_signal,
        _subscription: subscription,
        _share: share,
        applied: engine.follower.watch(),
        heartbeat,
        position: last_seen.filter(|id| (0..=replay_to).contains(id)).unwrap_or(0),
        replay_to,
        page: VecDeque::new(),
        is_ready: false,
    })
}

impl Feed {
    /// Gives `None` once the feed's own key has ended, or the database has failed.
    pub async fn next(&mut self) -> Option<FeedEvent> {
        let close_signal = Arc::clone(&self.close_signal);
        tokio::select! {
            biased;
            _ = close_signal.ended() => None,
            event = self.event() => event.inspect_err(|error| tracing::warn!(%error, "a revocation feed ended")).ok(),
        }
    }

    async fn event(&mut self) -> Result<FeedEvent> {
        let mut is_heartbeat_due = false;
        loop {
            if let Some(LogEntry { seq, revoked }) = self.page.pop_front() {
                let not_before = revoked.not_before.map(|at| at.seconds());
                let revocation = Revocation { sid: revoked.sid, exp: revoked.tokens_expire_at.seconds(), not_before };
                return Ok(FeedEvent::Revoked { id: seq, revocation });
            }
            let now = self.engine.now();
            let is_current = self.engine.follower.is_current(now);
            let applied = self.replay_to.max(*self.applied.borrow_and_update());
            if self.position < applied {
                let expired_by = (!self.is_ready).then_some(now);
                self.page =
                    store::revocations::read(self.engine.read(), self.position + 1..=applied, expired_by).await?.into();
                self.position = self.page.back().map_or(applied, |entry| entry.seq);
            } else if !self.is_ready {
                self.is_ready = true;
                return Ok(FeedEvent::Ready { id: self.position });
            } else if is_heartbeat_due && is_current {
                return Ok(FeedEvent::Heartbeat);
            } else {
                is_heartbeat_due = tokio::select! {
                    _ = self.applied.changed() => false,
                    _ = self.heartbeat.tick() => true,
                };
            }
        }
    }
}
