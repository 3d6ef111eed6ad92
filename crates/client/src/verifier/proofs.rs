//! The proofs that come with key-bound tokens. Each works once in this process.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Mutex,
};

use http::request::Parts;
use rules::dpop;

use super::{Rejection, lock};
use crate::{ErrorCode, ServerUrl};

/// Some hundreds a second. For each key, so that one machine cannot crowd the others out.
const MAX_PER_KEY: usize = 100_000;

/// By key, each spent proof's expiry and id, soonest first.
#[derive(Default)]
pub(super) struct Proofs(Mutex<HashMap<String, BTreeSet<(i64, String)>>>);

impl Proofs {
    pub fn demand(
        &self,
        request: &Parts,
        origin: Option<&ServerUrl>,
        token: &str,
        key: &str,
        now: i64,
    ) -> Result<(), Rejection> {
        let refuse = |message: &str| Rejection::new(ErrorCode::Unauthorized, message);
        let origin = origin.ok_or_else(|| refuse("This service has not been set up for key-bound tokens."))?;
        let mut headers = request.headers.get_all("dpop").iter();
        let jwt = headers.next().filter(|_| headers.next().is_none()).and_then(|value| value.to_str().ok());
        let jwt = jwt.ok_or_else(|| refuse("This token is bound to a key. Send one DPoP proof with it."))?;

        let urls = [origin.join(request.uri.path())];
        let sent_with = dpop::Request { method: request.method.as_str(), urls: &urls, access_token: Some(token) };
        let proof = dpop::check(jwt, &sent_with, now).map_err(|flaw| refuse(&flaw.to_string()))?;
        if proof.thumbprint != key {
            return Err(refuse("This token is bound to another key than the one that signed the DPoP proof."));
        }
        let mut by_key = lock(&self.0);
        // Before the map grows, it loses the keys that have gone quiet.
        if by_key.len() == by_key.capacity() && !by_key.contains_key(key) {
            by_key.retain(|_, spent| spent.last().is_some_and(|(expires_at, _)| *expires_at > now));
        }
        let spent = by_key.entry(proof.thumbprint).or_default();
        while spent.first().is_some_and(|(expires_at, _)| *expires_at <= now) {
            spent.pop_first();
        }
        if spent.len() >= MAX_PER_KEY {
            return Err(Rejection::new(
                ErrorCode::RateLimitExceeded,
                "Too many requests with this key. Try again in a minute.",
            ));
        }
        if spent.insert((proof.expires_at, proof.id)) { Ok(()) } else { Err(refuse("This DPoP proof has been used.")) }
    }
}
