//! Background work: following other processes, saving what is gathered in memory, running jobs, and deleting
//! what has expired.

use std::{sync::Arc, time::Duration};

use base::{Result, clock::minutes};
use identity::{mail, tokens};
use macros::use_case;
use sso::grants;
use tokio::time::{sleep, timeout};

use crate::{Engine, instance, sockets};

const SAVE_EVERY: Duration = Duration::from_secs(2);
const SWEEP_EVERY: Duration = minutes(1);
const EVERY_SECOND: Duration = Duration::from_secs(1);

/// Finishes what requests and commands have left.
#[use_case]
pub async fn run_jobs(engine: &Engine) -> Result<()> {
    while engine.store.run_next_job().await? {}
    Ok(())
}

/// Runs until it is dropped.
#[use_case]
pub async fn run(engine: Arc<Engine>) {
    let engine = &*engine;
    let save = repeat(engine, || engine.store.save_last_used(), || sleep(SAVE_EVERY));
    let sweep = repeat(engine, || sweep(engine), || sleep(SWEEP_EVERY));
    // The timer is for retries, and for what other processes have queued.
    let mail =
        repeat(engine, || mail::deliver(engine), || timeout(EVERY_SECOND, engine.store.signals.mail_queued.notified()));
    let jobs = repeat(engine, || run_jobs(engine), || sleep(EVERY_SECOND));
    let listen = repeat(engine, || engine.store.listen(), || sleep(EVERY_SECOND));
    let presence = repeat(engine, || sockets::save_presence(engine), || sleep(EVERY_SECOND));
    let storage = repeat(engine, || instance::watch_storage(engine), || sleep(EVERY_SECOND));
    let lapse = async {
        loop {
            sleep(EVERY_SECOND).await;
            engine.follower.end_lapsed(engine.now());
        }
    };
    let (revocations, relayed) = (
        on_news(engine, || engine.follower.follow(&engine.store)),
        on_news(engine, || sockets::receive_relayed(engine)),
    );
    let keys = on_news(engine, || tokens::follow_signing_keys(engine));
    let logouts = repeat(
        engine,
        || grants::deliver_logouts(engine),
        || timeout(EVERY_SECOND, engine.store.signals.revoked.notified()),
    );
    let own_mail = repeat(engine, || mail::deliver_for_organizations(engine), || sleep(EVERY_SECOND));
    tokio::join!(
        save,
        sweep,
        jobs,
        mail,
        own_mail,
        listen,
        presence,
        storage,
        lapse,
        revocations,
        relayed,
        keys,
        logouts
    );
}

/// Repeats `work` at once when another process announces a change, and soon in any case.
async fn on_news<W: Future<Output = Result<()>>>(engine: &Engine, work: impl Fn() -> W) {
    let news = tokio::sync::Mutex::new(engine.store.signals.news.subscribe());
    repeat(engine, work, || timeout(engine.store.poll_interval(), async { news.lock().await.changed().await })).await;
}

/// Deletes expired rows. No check relies on it: each compares times itself.
#[use_case]
pub async fn sweep(engine: &Engine) -> Result<()> {
    engine.follower.cache.prune(engine.now());
    engine.rates.prune(engine.now());
    engine.store.save_last_used().await?;
    store::sweep::delete_expired(&engine.store, &engine.doubt, engine.settings.audit_retention).await
}

async fn repeat<W: Future<Output = Result<()>>, P: Future>(
    engine: &Engine,
    work: impl Fn() -> W,
    pause: impl Fn() -> P,
) {
    let mut is_failing = false;
    loop {
        let outcome = match instance::check_clock(engine) {
            Ok(()) => work().await,
            stepped => stepped,
        };
        // Once for each outage: some of this runs many times a second.
        if let (Err(error), false) = (&outcome, is_failing) {
            tracing::warn!(%error, "background work failed and will be tried again");
        }
        is_failing = outcome.is_err();
        pause().await;
    }
}
