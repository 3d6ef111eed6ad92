//! One socket's conversation: identifying, staying alive, and saying why it ends.

use std::{convert::Infallible, sync::Arc, time::Duration};

use axum::{
    Extension,
    extract::ws::{CloseFrame, Message, WebSocket, WebSocketUpgrade, close_code, rejection::WebSocketUpgradeRejection},
    http::{HeaderMap, header},
    response::Response,
};
use base::{
    Error, Refusal,
    request::{RequestInfo, SentProof},
};
use doorward_http::{Failure, InFlight, RequestContext, RouteFlag, RouteGroup, Slot, Timeouts};
use engine::{
    Engine,
    sockets::{self, Connection},
};
use identity::{follower::CloseReason, setup};
use rules::socket::{FromClient, FromServer, Identify, MAX_MESSAGE_BYTES};
use tokio::time::{Instant, interval_at, timeout};
use utoipa_axum::routes;

use super::Routes;

/// Under the minute after which proxies close a silent connection.
const PING_EVERY: Duration = Duration::from_secs(25);
const MAX_SILENCE: Duration = Duration::from_secs(60);
const TIME_TO_CLOSE: Duration = Duration::from_secs(2);
/// Most sockets say little, and there are many.
const READ_BUFFER_BYTES: usize = 1024;
/// Pongs pile up here for a client that pings and does not read.
const MAX_UNSENT_BYTES: usize = 8 * MAX_MESSAGE_BYTES;

const UNAUTHORIZED: u16 = 4401;
const REPLACED: u16 = 4409;

pub const GROUPS: &[RouteGroup] = &[RouteGroup { paths: &["/ws*"], flags: &[RouteFlag::Api] }];

pub fn routes() -> Routes {
    Routes::new().routes(routes!(open_socket))
}

/// A WebSocket. Its first message is `{"type": "identify", "token": …}`, and it closes when that token ends.
#[utoipa::path(get, path = "/ws", security(()), responses((status = 101)))]
async fn open_socket(
    ctx: RequestContext,
    Extension((timeouts, in_flight)): Extension<(Timeouts, InFlight)>,
    slot: Option<Extension<Slot>>,
    headers: HeaderMap,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Result<Response, Failure> {
    let (Ok(upgrade), Some(Extension(slot))) = (upgrade, slot) else {
        return Err(Refusal::malformed(base::messages::not_a_websocket()).into());
    };
    let host = headers.get(header::HOST).and_then(|host| host.to_str().ok()).map(str::to_owned);
    let (engine, client) = (ctx.engine, RequestInfo { address: ctx.client.address, ..RequestInfo::default() });
    let upgrade = upgrade
        .read_buffer_size(READ_BUFFER_BYTES)
        .write_buffer_size(0)
        .max_write_buffer_size(MAX_UNSENT_BYTES)
        .max_message_size(MAX_MESSAGE_BYTES)
        .max_frame_size(MAX_MESSAGE_BYTES);
    Ok(upgrade.on_upgrade(async move |socket| {
        let mut conversation = Conversation { socket, engine, client, host, in_flight, slot: slot.clone() };
        slot.until_evicted(Box::pin(conversation.run(timeouts))).await;
    }))
}

/// The last message of a socket, and its close code.
struct Disconnect(Option<FromServer>, u16);

const AUTH_REQUIRED: Disconnect = Disconnect(Some(FromServer::AuthRequired), UNAUTHORIZED);
const AUTH_ERROR: Disconnect = Disconnect(Some(FromServer::AuthError), UNAUTHORIZED);
const TRY_AGAIN: Disconnect = Disconnect(None, close_code::AGAIN);
const GONE: Disconnect = Disconnect(None, close_code::AWAY);
/// It sent too much at once, or read too little.
const MISBEHAVED: Disconnect = Disconnect(None, close_code::POLICY);

impl From<CloseReason> for Disconnect {
    fn from(reason: CloseReason) -> Self {
        match reason {
            CloseReason::Revoked => Self(Some(FromServer::Revoked), UNAUTHORIZED),
            CloseReason::Narrowed | CloseReason::Expired => AUTH_REQUIRED,
            CloseReason::Replaced => Self(None, REPLACED),
            CloseReason::Overflowed => MISBEHAVED,
            CloseReason::Interrupted => TRY_AGAIN,
        }
    }
}

impl From<Error> for Disconnect {
    fn from(error: Error) -> Self {
        match error {
            Error::Refused(Refusal::OrganizationSuspended) => AUTH_REQUIRED,
            Error::Refused(refusal @ (Refusal::Limited { .. } | Refusal::TooManyStreams)) => {
                tracing::info!(cause = refusal.cause(), "a socket was over a limit");
                TRY_AGAIN
            }
            Error::Refused(refusal) => {
                tracing::info!(cause = refusal.cause(), "a socket was refused");
                AUTH_ERROR
            }
            Error::Fault(fault) => {
                tracing::error!(%fault, "a socket failed");
                TRY_AGAIN
            }
        }
    }
}

struct Conversation {
    socket: WebSocket,
    engine: Arc<Engine>,
    client: RequestInfo,
    host: Option<String>,
    in_flight: InFlight,
    slot: Slot,
}

impl Conversation {
    async fn run(&mut self, timeouts: Timeouts) {
        let Err(Disconnect(message, code)) = self.converse(timeouts.to_identify).await;
        let close = async {
            if let Some(message) = message {
                self.send(&message).await.ok()?;
            }
            self.socket.send(Message::Close(Some(CloseFrame { code, reason: "".into() }))).await.ok()?;
            // Hanging up with something unread would reset the connection, and the client could miss the above.
            while self.socket.recv().await?.is_ok() {}
            Some(())
        };
        let _ = timeout(TIME_TO_CLOSE, close).await;
    }

    async fn converse(&mut self, time_to_identify: Duration) -> Result<Infallible, Disconnect> {
        let first = async {
            loop {
                if let Some(message) = read(self.socket.recv().await)? {
                    return Ok::<_, Disconnect>(message);
                }
            }
        };
        let first = timeout(time_to_identify, first).await.unwrap_or(Err(AUTH_REQUIRED))?;
        let _busy = self.slot.mark_busy();
        let mut connection = match first {
            FromClient::Identify(identify) => {
                let _share = self.in_flight.count(self.client.address).map_err(Error::from)?;
                let connected = Box::pin(sockets::connect(&self.engine, &self.client_of(&identify), &identify)).await;
                if let Err(Error::Refused(refusal)) = &connected
                    && Box::pin(setup::may_await_restore(&self.engine, refusal)).await?
                {
                    return Err(TRY_AGAIN);
                }
                connected?
            }
            _ => return Err(AUTH_REQUIRED),
        };
        // Around everything else, so that a client that is not reading is cut off all the same.
        tokio::select! {
            biased;
            reason = connection.ended() => Err(reason.into()),
            disconnect = self.serve(&mut connection) => disconnect,
        }
    }

    async fn serve(&mut self, connection: &mut Connection) -> Result<Infallible, Disconnect> {
        let identified = FromServer::Identified { id: connection.identity().to_owned() };
        self.send(&identified).await?;
        let mut heard_at = Instant::now();
        let mut pings = interval_at(heard_at + PING_EVERY, PING_EVERY);
        loop {
            tokio::select! {
                text = connection.incoming() => self.socket.send(Message::text(&*text)).await.map_err(|_| GONE)?,
                _ = pings.tick() => {
                    if heard_at.elapsed() > MAX_SILENCE {
                        return Err(GONE);
                    }
                    self.socket.send(Message::Ping(Default::default())).await.map_err(|_| GONE)?;
                }
                received = self.socket.recv() => {
                    heard_at = Instant::now();
                    match read(received)? {
                        Some(FromClient::Identify(identify)) => {
                            Box::pin(connection.extend(&self.client_of(&identify), &identify)).await?;
                            self.send(&identified).await?;
                        }
                        Some(FromClient::Broadcast { data }) => Box::pin(connection.broadcast(data)).await?,
                        Some(FromClient::Unknown) | None => {}
                    }
                }
            }
        }
    }

    fn client_of(&self, identify: &Identify) -> RequestInfo {
        let proof = |jwt| SentProof { jwt, method: "GET".to_owned(), host: self.host.clone(), path: "/ws".to_owned() };
        RequestInfo { proof: identify.dpop.clone().map(proof).map(Arc::new), ..self.client.clone() }
    }

    async fn send(&mut self, message: &FromServer) -> Result<(), Disconnect> {
        let text = serde_json::to_string(message).map_err(Error::from)?;
        self.socket.send(Message::text(text)).await.map_err(|_| GONE)
    }
}

/// Gives `None` for a ping or a pong.
fn read(received: Option<Result<Message, axum::Error>>) -> Result<Option<FromClient>, Disconnect> {
    let bytes = match received.ok_or(GONE)?.map_err(|_| MISBEHAVED)? {
        Message::Ping(_) | Message::Pong(_) => return Ok(None),
        Message::Close(_) => return Err(GONE),
        message => message.into_data(),
    };
    FromClient::read(&bytes).map(Some).ok_or(AUTH_ERROR)
}
