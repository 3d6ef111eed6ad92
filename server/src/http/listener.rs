//! Accepting connections. `axum::serve` would wait for ever on a client that never finishes its headers.

use std::{net::SocketAddr, pin::pin, sync::Arc, time::Duration};

use axum::{
    Router,
    extract::Request,
    http::{HeaderValue, StatusCode, header},
};
use doorward_http::{PendingConnections, Slot};
use futures_util::TryFutureExt;
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    sync::watch,
    time::{sleep, timeout},
};
use tokio_io_timeout::TimeoutStream;
use tower::ServiceExt;

use super::{
    Peer, Timeouts,
    tls::{Tls, is_plain_http},
};

/// Also ends idle connections, so it is longer than the minute for which proxies keep theirs.
const TIME_TO_SEND_HEADERS: Duration = Duration::from_secs(75);
const MAX_HEADER_BYTES: usize = 64 * 1024;
/// For a request that is on its way when the server stops. A proxy cannot repeat a POST that is cut off.
const TIME_TO_ARRIVE: Duration = Duration::from_millis(500);
const TIME_TO_FINISH: Duration = Duration::from_secs(30);
const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(100);

/// Serves until `stop`, then finishes the requests in flight.
pub async fn serve(
    listener: TcpListener,
    tls: Option<Tls>,
    router: Router,
    timeouts: Timeouts,
    stop: impl Future<Output = ()>,
) {
    let (stopping, pending) = (watch::Sender::new(false), Arc::<PendingConnections>::default());
    let start = async |stream: TcpStream, peer: SocketAddr| {
        let slot = pending.acquire(peer.ip()).await;
        let (router, peer, stopping) = (router.clone(), Peer(peer.ip()), stopping.subscribe());
        tokio::spawn(Connection { router, peer, slot, timeouts, stopping }.run(stream, tls.clone()));
    };
    let mut stop = pin!(stop);
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            () = &mut stop => break,
        };
        match accepted {
            Ok((stream, peer)) => start(stream, peer).await,
            // Most likely out of file descriptors, which trying again at once would not cure.
            Err(error) => {
                tracing::warn!(%error, "a connection was not accepted");
                sleep(PAUSE_AFTER_FAILED_ACCEPT).await;
            }
        }
    }
    for (stream, peer) in close(listener) {
        start(stream, peer).await;
    }
    stopping.send_replace(true);
    if timeout(TIME_TO_FINISH, stopping.closed()).await.is_err() {
        tracing::warn!("some connections did not finish in time and were closed");
    }
}

/// Gives the connections that the kernel has already accepted, which closing alone would reset.
fn close(listener: TcpListener) -> Vec<(TcpStream, SocketAddr)> {
    let Ok(listener) = listener.into_std() else { return Vec::new() };
    let accepted: Vec<_> = std::iter::from_fn(|| listener.accept().ok()).collect();
    drop(listener);
    let adopt = |(stream, peer): (std::net::TcpStream, _)| {
        Some((stream.set_nonblocking(true).and_then(|()| TcpStream::from_std(stream)).ok()?, peer))
    };
    accepted.into_iter().filter_map(adopt).collect()
}

struct Connection {
    router: Router,
    peer: Peer,
    slot: Slot,
    timeouts: Timeouts,
    stopping: watch::Receiver<bool>,
}

impl Connection {
    async fn run(self, stream: TcpStream, tls: Option<Tls>) {
        let _ = stream.set_nodelay(true);
        let slot = self.slot.clone();
        let Some(tls) = tls else { return slot.until_evicted(Box::pin(self.serve(stream))).await };
        let serve = async {
            let Some(is_plain) = is_plain_http(&stream).await else { return };
            if is_plain {
                Self { router: tls.in_the_clear, ..self }.serve(stream).await;
            } else if let Some(stream) = tls.accept(stream).await {
                self.serve(stream).await;
            }
        };
        slot.until_evicted(Box::pin(serve)).await;
    }

    async fn serve(self, stream: impl AsyncRead + AsyncWrite + Send + 'static) {
        let Self { router, peer, slot, timeouts, stopping } = self;
        let mut stopped = stopping.clone();
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(TIME_TO_SEND_HEADERS).max_buf_size(MAX_HEADER_BYTES);
        let service = service_fn(move |mut request: Request<Incoming>| {
            request.extensions_mut().insert(peer);
            request.extensions_mut().insert(slot.clone());
            let stopping = stopping.clone();
            router.clone().oneshot(request).map_ok(move |mut response| {
                if *stopping.borrow() && response.status() != StatusCode::SWITCHING_PROTOCOLS {
                    response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
                }
                response
            })
        });
        let mut stream = TimeoutStream::new(stream);
        stream.set_write_timeout(Some(timeouts.to_read));
        let mut connection = pin!(http.serve_connection(TokioIo::new(Box::pin(stream)), service).with_upgrades());
        let last_call = async {
            let _ = stopped.changed().await;
            sleep(TIME_TO_ARRIVE).await;
        };
        tokio::select! {
            _ = &mut connection => return,
            () = last_call => connection.as_mut().graceful_shutdown(),
        }
        let _ = connection.await;
    }
}
