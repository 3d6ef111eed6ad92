use std::sync::Arc;

use engine::{instance, warnings};
use identity::setup;
use rules::return_url::query_value;
use tokio::net::TcpListener;

use super::Failed;
use crate::{
    http,
    settings::{Options, RedirectListen},
};

pub async fn run(options: &Options) -> Result<(), Failed> {
    let (address, http_settings) = (options.listen()?, options.http()?);
    let stop = stop_signal()?;
    #[cfg(unix)]
    allow_most_open_files();
    let listener = bind(address, "DOORWARD_LISTEN").await?;
    let metrics_listener = match options.metrics_listen()? {
        Some(address) => Some(bind(address, "DOORWARD_METRICS_LISTEN").await?),
        None => None,
    };
    let redirect_listener = match options.redirect_listen()? {
        RedirectListen::Off => None,
        RedirectListen::Given(address) => Some(bind(address, "DOORWARD_REDIRECT_LISTEN").await?),
        RedirectListen::Usual(address) => bind(address, "DOORWARD_REDIRECT_LISTEN")
            .await
            .inspect_err(|Failed(why)| tracing::warn!("http is not redirected to https: {why}, or to off"))
            .ok(),
    };
    let address = listener.local_addr()?;
    let settings = options.engine(address.port())?;
    let redirect = http::redirect_to(&settings.public_url);
    let tls = options.tls()?.map(|source| http::tls::Tls::start(source, redirect.clone())).transpose()?;
    let engine = options.open(settings).await?;
    instance::remember_public_url(&engine).await?;

    let timeouts = http_settings.timeouts;
    let mut router = http::router(Arc::clone(&engine), http_settings);
    if let Some(listener) = metrics_listener {
        let metrics;
        (router, metrics) = http::metrics::measure(router, Arc::clone(&engine));
        tracing::info!("metrics are at http://{}/metrics", listener.local_addr()?);
        tokio::spawn(http::listener::serve(listener, None, metrics, timeouts, std::future::pending()));
    }
    if let Some(listener) = redirect_listener {
        tracing::info!("redirecting from http://{}", listener.local_addr()?);
        tokio::spawn(http::listener::serve(listener, None, redirect, timeouts, std::future::pending()));
    }
    let background_work = tokio::spawn(engine::background::run(Arc::clone(&engine)));
    for warning in warnings::all(&engine).await? {
        tracing::warn!("{warning}");
    }
    let public_url = &engine.settings.public_url;
    tracing::info!("listening on {address}, serving {public_url}");
    if setup::is_needed(&engine).await? {
        let link = public_url.join(&format!("/setup?token={}", query_value(setup::setup_token(&engine).expose())));
        // Not through the log, so that no log level hides it.
        println!("Create the first account at {link}");
    }

    let mut is_replaced = false;
    let stop = async {
        tokio::select! {
            () = stop => {}
            () = instance::until_replaced(&engine) => is_replaced = true,
        }
        tokio::spawn(end_streams(Arc::clone(&engine)));
    };
    http::listener::serve(listener, tls, router, timeouts, stop).await;
    background_work.abort();
    instance::close(&engine).await;
    if is_replaced {
        return Err("a backup of another instance key was restored into the database; start again with that key".into());
    }
    tracing::info!("stopped");
    Ok(())
}

/// Again and again, since connections that are finishing can still open one.
async fn end_streams(engine: Arc<engine::Engine>) {
    loop {
        engine.follower.interrupt();
        tokio::time::sleep(std::time::Duration::from_millis(100)).await;
    }
}

/// The usual soft limit of 1,024 would be reached before any of the server's own.
#[cfg(unix)]
fn allow_most_open_files() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let maximum = getrlimit(Resource::Nofile).maximum;
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        tracing::debug!(%error, "the limit on open files stays as it is");
    }
}

async fn bind(address: std::net::SocketAddr, setting: &str) -> Result<TcpListener, Failed> {
    TcpListener::bind(address)
        .await
        .map_err(|why| Failed(format!("cannot listen on {address}: {why}; set {setting} to another address")))
}

/// Listens from the moment it is called, so a signal during start-up is not fatal to a migration.
#[cfg(unix)]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
