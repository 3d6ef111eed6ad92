//! Making, rotating and loading the signing keys.

use std::sync::Arc;

use aws_lc_rs::{
    encoding::AsDer,
    rsa::{KeyPair, KeySize},
};
use base::{
    Error, Result,
    clock::{Timestamp, minutes},
    new_id,
    request::RequestInfo,
};
use base64::{Engine as _, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use macros::use_case;
use store::{Actor, Housekeeping, Lock, Operator, Tx, audit::Action, revocations::FIXED_LIFETIME};

use crate::{
    Core,
    key_ring::{Keys, SigningKey},
};

fn place(id: &str) -> String {
    format!("signing_keys/{id}")
}

pub async fn ensure_signing_key(core: &Core) -> Result<()> {
    let mut tx = core.begin(&Actor::Server).await?;
    tx.lock(Lock::SigningKeys).await?;
    if store::signing_keys::all(tx.read()).await?.is_empty() {
        store_signing_key(core, &mut tx, &KeyPair::generate(KeySize::Rsa2048)?).await?;
    }
    tx.commit(Housekeeping::Start).await
}

/// Makes a new key. Gives its id, and the time until which the old one is published.
///
/// `withdraw` is for a key that has leaked: the old ones go at once, and all that they signed stops working.
#[use_case]
pub async fn rotate_signing_key(core: &Core, operator: &Operator, withdraw: bool) -> Result<(String, Timestamp)> {
    let pair = KeyPair::generate(KeySize::Rsa2048)?;
    let mut tx = core.begin(&operator.actor()).await?;
    tx.lock(Lock::SigningKeys).await?;
    // This process may not have the server's settings, so it also asks what has been issued.
    let issued = store::signing_keys::last_token_expiry(&mut tx).await?;
    let last_expiry = issued.max(tx.now + core.settings.access_token_ttl.max(FIXED_LIFETIME));
    let until = if withdraw { tx.now } else { last_expiry + minutes(1) };
    store::signing_keys::retire(&mut tx, until, withdraw).await?;
    let id = store_signing_key(core, &mut tx, &pair).await?;

    tx.commit(Action::RotateKeys.from(&RequestInfo::default()).target(&id)).await?;
    Ok((id, until))
}

async fn store_signing_key(core: &Core, tx: &mut Tx, pair: &KeyPair) -> Result<String> {
    let id = new_id();
    let sealed = core.key.seal(&place(&id), &BASE64.encode(pair.as_der()?.as_ref()))?;
    store::signing_keys::insert(tx, &id, &sealed).await?;
    Ok(id)
}

/// Asks the database about a token's key if it is unknown, so that having missed a rotation is never a 401.
pub async fn learn_key_of(core: &Core, token: &str) -> Result<()> {
    let Some(id) = jsonwebtoken::decode_header(token).ok().and_then(|header| header.kid) else { return Ok(()) };
    let keys = Arc::clone(&core.key_ring.keys.lock());
    if keys.all.iter().any(|(key, ..)| key.id == id) {
        return Ok(());
    }
    // On the readers' pool, so that made-up ids cannot crowd the follower.
    let (latest, _) = store::signing_keys::generation(core.read()).await?.unzip();
    if latest == keys.generation { Ok(()) } else { follow_signing_keys(core).await }
}

/// Loads the keys, if another process has rotated them.
#[use_case]
pub async fn follow_signing_keys(core: &Core) -> Result<()> {
    let _loading = core.key_ring.loading.lock().await;
    let (generation, key_check) = store::signing_keys::generation(core.store.read_as_follower()).await?.unzip();
    if key_check.flatten().is_some_and(|check| check != core.key.check_value().to_hex()) {
        core.store.signals.replaced.notify_one();
        return Ok(());
    }
    if core.key_ring.keys.lock().generation == generation {
        return Ok(());
    }

    let open = |(id, sealed, made_at, until): (String, String, _, _)| {
        let pkcs8 = BASE64.decode(core.key.unseal::<String>(&place(&id), &sealed)?).map_err(Error::internal)?;
        Ok((Arc::new(SigningKey::new(id, KeyPair::from_pkcs8(&pkcs8).map_err(Error::internal)?)), made_at, until))
    };
    let all: Vec<_> =
        store::signing_keys::all(core.store.read_as_follower()).await?.into_iter().map(open).collect::<Result<_>>()?;
    let is_kept = |old: &Arc<SigningKey>| all.iter().any(|(key, ..)| key.id == old.id);
    let is_any_withdrawn = !core.key_ring.published(core.now()).iter().all(is_kept);
    *core.key_ring.keys.lock() = Arc::new(Keys { generation, all });
    if is_any_withdrawn {
        core.follower.cache.clear();
        core.follower.interrupt();
    }
    Ok(())
}
