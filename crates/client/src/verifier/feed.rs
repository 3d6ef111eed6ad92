//! Following the server's revocation feed.

use std::{
    collections::HashMap,
    convert::Infallible,
    sync::{Arc, Mutex},
    time::Duration,
};

use reqwest::Response;
use rules::socket::Revocation;
use tokio::{
    task::JoinHandle,
    time::{Instant, timeout},
};

use super::{Claims, Rejection, lock};
use crate::{
    Error, ErrorCode, clock,
    http::{Api, Backoff},
};

pub(super) const MAX_SILENCE: Duration = Duration::from_secs(3);
const MAX_PAUSE: Duration = Duration::from_secs(5);
const PRUNE_EVERY: Duration = Duration::from_secs(60);
const MAX_LINE: usize = 16 * 1024;

#[derive(Clone)]
pub(super) enum FeedKey {
    ApiKey(String),
    Client { id: String, secret: String },
}

#[derive(Default)]
pub(super) struct Revocations(Mutex<State>);

#[derive(Default)]
struct State {
    by_sid: HashMap<String, Dead>,
    /// When the feed last said that nothing is missing. `None` while it is down.
    heard_at: Option<Instant>,
}

struct Dead {
    /// `i64::MAX` if all its tokens are.
    issued_before: i64,
    kept_until: i64,
}

impl Revocations {
    /// Refuses a token that is known to be dead. Otherwise tells whether that knowledge is current.
    pub fn check(&self, claims: &Claims) -> Result<bool, Rejection> {
        let state = lock(&self.0);
        match state.by_sid.get(&claims.sid).map(|dead| dead.issued_before) {
            Some(i64::MAX) => Err(Rejection::new(ErrorCode::TokenRevoked, "This token has been revoked.")),
            Some(time) if claims.iat < time => {
                Err(Rejection::new(ErrorCode::TokenExpired, "This token's access has changed. Refresh it."))
            }
            _ => Ok(state.heard_at.is_some_and(|at| at.elapsed() < MAX_SILENCE)),
        }
    }

    fn add(&self, Revocation { sid, exp, not_before }: Revocation) {
        let mut state = lock(&self.0);
        let dead = state.by_sid.entry(sid).or_insert(Dead { issued_before: 0, kept_until: 0 });
        dead.issued_before = dead.issued_before.max(not_before.unwrap_or(i64::MAX));
        dead.kept_until = dead.kept_until.max(exp);
    }

    /// An hour late, in case this machine's clock is set back.
    fn prune(&self) {
        let expired_by = clock::now().cast_signed() - 3600;
        lock(&self.0).by_sid.retain(|_, dead| dead.kept_until > expired_by);
    }
}

/// Returns once the replay is over, with the task that follows the rest.
pub(super) async fn follow(api: Api, key: FeedKey, revocations: Arc<Revocations>) -> Result<JoinHandle<()>, Error> {
    let mut follower = Follower { api, key, revocations, last_id: None };
    let mut first = Some(follower.catch_up().await?);
    Ok(tokio::spawn(async move {
        let mut backoff = Backoff::up_to(MAX_PAUSE);
        loop {
            let Err(error) = async {
                let lines = match first.take() {
                    Some(lines) => lines,
                    None => follower.catch_up().await?,
                };
                backoff.reset();
                follower.keep_up(lines).await
            }
            .await;
            if lock(&follower.revocations.0).heard_at.take().is_some() {
                tracing::warn!(%error, "the revocation feed is down, so each token is checked with the server");
            }
            backoff.pause().await;
        }
    }))
}

struct Follower {
    api: Api,
    key: FeedKey,
    revocations: Arc<Revocations>,
    last_id: Option<String>,
}

#[derive(PartialEq, Eq)]
enum Heard {
    Ready,
    Other,
}

impl Follower {
    async fn catch_up(&mut self) -> Result<Lines, Error> {
        let token = match &self.key {
            FeedKey::ApiKey(key) => key.clone(),
            FeedKey::Client { id, secret } => {
                let grant =
                    serde_json::json!({ "grant_type": "client_credentials", "client_id": id, "client_secret": secret });
                let answer: serde_json::Value = self.api.call(self.api.post("/auth/token", &grant)).await?;
                answer["access_token"].as_str().unwrap_or_default().to_owned()
            }
        };
        let mut request = self.api.client.get(self.api.server.join("/api/v1/revocations")).bearer_auth(token);
        if let Some(id) = &self.last_id {
            request = request.header("last-event-id", id);
        }
        let response = timeout(MAX_SILENCE, self.api.send(request))
            .await
            .map_err(|_| self.api.unreachable("it did not answer"))??;
        let mut lines = Lines { response, unread: Vec::new(), position: 0 };
        while self.read_event(&mut lines).await? != Heard::Ready {}
        lock(&self.revocations.0).heard_at = Some(Instant::now());
        Ok(lines)
    }

    async fn keep_up(&mut self, mut lines: Lines) -> Result<Infallible, Error> {
        let mut pruned_at = Instant::now();
        loop {
            self.read_event(&mut lines).await?;
            lock(&self.revocations.0).heard_at = Some(Instant::now());
            if pruned_at.elapsed() > PRUNE_EVERY {
                self.revocations.prune();
                pruned_at = Instant::now();
            }
        }
    }

    /// Reads and applies one event or heartbeat. Libraries for this format drop comments, which heartbeats are.
    async fn read_event(&mut self, lines: &mut Lines) -> Result<Heard, Error> {
        let (mut event, mut data, mut id) = (String::new(), String::new(), None);
        loop {
            let line =
                lines.next().await.ok_or_else(|| self.api.unreachable("the revocation feed ended or went silent"))?;
            match line.split_once(':').map(|(field, value)| (field, value.trim().to_owned())) {
                Some(("event", value)) => event = value,
                Some(("data", value)) => data = value,
                Some(("id", value)) => id = Some(value),
                _ if line.is_empty() => break,
                _ => {}
            }
        }
        if event == "revoked" {
            self.revocations
                .add(serde_json::from_str(&data).map_err(|_| self.api.unreachable("a revocation was unreadable"))?);
        }
        self.last_id = id.or(self.last_id.take());
        Ok(if event == "ready" { Heard::Ready } else { Heard::Other })
    }
}

struct Lines {
    response: Response,
    unread: Vec<u8>,
    position: usize,
}

impl Lines {
    async fn next(&mut self) -> Option<String> {
        loop {
            let rest = &self.unread[self.position..];
            if let Some(length) = rest.iter().position(|byte| *byte == b'\n') {
                self.position += length + 1;
                return Some(String::from_utf8_lossy(rest[..length].trim_ascii_end()).into_owned());
            }
            if rest.len() > MAX_LINE {
                return None;
            }
            self.unread.drain(..std::mem::take(&mut self.position));
            self.unread.extend(timeout(MAX_SILENCE, self.response.chunk()).await.ok()?.ok()??);
        }
    }
}
