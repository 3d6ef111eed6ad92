//! The server's public keys, fetched again when a token names a new one, and when they are old.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use jsonwebtoken::{Algorithm, DecodingKey, Validation, jwk::JwkSet};
use serde::de::DeserializeOwned;
use tokio::time::Instant;

use super::{Rejection, feed::MAX_SILENCE, lock};
use crate::{Error, http::Api};

/// After this, a key that the server has withdrawn stops counting.
const KEPT_FOR: Duration = Duration::from_secs(300);
/// Anyone can send a token that names a new key.
const BETWEEN_FETCHES: Duration = Duration::from_secs(1);

type ById = HashMap<String, Arc<DecodingKey>>;

pub(super) struct Keys {
    known: Mutex<(ById, Instant)>,
    /// When the latest fetch began, and whether it worked. Held while fetching.
    latest_fetch: tokio::sync::Mutex<Option<(Instant, bool)>>,
    validation: Validation,
}

impl Keys {
    pub async fn fetch(api: &Api) -> Result<Self, Error> {
        // The claims are checked by the caller, which can say which one is wrong.
        let mut validation = Validation::new(Algorithm::RS256);
        (validation.validate_exp, validation.validate_aud) = (false, false);
        Ok(Self { known: Mutex::new((download(api).await?, Instant::now())), latest_fetch: None.into(), validation })
    }

    /// The claims of a token that the server has signed.
    pub async fn verify<T: DeserializeOwned>(&self, api: &Api, token: &str) -> Result<T, Rejection> {
        let id =
            jsonwebtoken::decode_header(token).ok().and_then(|header| header.kid).ok_or_else(Rejection::not_for_us)?;
        let key = self.key(api, &id).await?;
        Ok(jsonwebtoken::decode(token, &key, &self.validation).map_err(|_| Rejection::not_for_us())?.claims)
    }

    async fn key(&self, api: &Api, id: &str) -> Result<Arc<DecodingKey>, Rejection> {
        let look = || {
            let (keys, fetched_at) = &*lock(&self.known);
            (keys.get(id).cloned(), fetched_at.elapsed() < KEPT_FOR)
        };
        let asked_at = Instant::now();
        if let (Some(key), true) = look() {
            return Ok(key);
        }
        // All who wait share the next fetch that begins, so a token under a new key is never refused as forged.
        let mut latest = self.latest_fetch.lock().await;
        if latest.is_none_or(|(began_at, _)| began_at < asked_at) {
            tokio::time::sleep_until(latest.map_or(asked_at, |(began_at, _)| began_at + BETWEEN_FETCHES)).await;
            let began_at = Instant::now();
            let fetched = download(api).await.map(|keys| *lock(&self.known) = (keys, began_at));
            *latest = Some((began_at, fetched.is_ok()));
        }
        let has_worked = latest.is_some_and(|(_, has_worked)| has_worked);
        look().0.ok_or_else(|| if has_worked { Rejection::not_for_us() } else { Rejection::unavailable() })
    }
}

async fn download(api: &Api) -> Result<ById, Error> {
    let set: JwkSet = api.call(api.get("/.well-known/jwks.json").timeout(MAX_SILENCE)).await?;
    Ok(set
        .keys
        .iter()
        .filter_map(|jwk| Some((jwk.common.key_id.clone()?, DecodingKey::from_jwk(jwk).ok()?.into())))
        .collect())
}
