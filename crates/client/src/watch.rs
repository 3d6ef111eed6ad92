//! Holding the socket, through outages, until the credentials are revoked.

use std::{convert::Infallible, time::Duration};

use futures_util::{SinkExt, StreamExt};
use http::header;
use rules::socket::{FromClient, FromServer, Identify};
use serde_json::Value;
use tokio::{
    sync::mpsc,
    task::JoinHandle,
    time::{Instant, interval_at, timeout},
};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{
        Message,
        handshake::client::generate_key,
        protocol::{Role, WebSocketConfig},
    },
};

use crate::{
    Device, Ending, Error, ServerUrl, clock,
    http::{Api, Backoff, TIME_TO_ANSWER, root_cause},
    store::Credential,
};

const LOOK_AT_TOKEN_EVERY: Duration = Duration::from_secs(10);
/// The server pings more than twice as often.
const MAX_SILENCE: Duration = Duration::from_secs(60);
const MAX_PAUSE: Duration = Duration::from_secs(30);
const MAX_QUEUED: usize = 256;
const MAX_MESSAGE_BYTES: usize = 1024 * 1024;

/// What happens on a [`Watch`].
#[derive(Debug)]
#[non_exhaustive]
pub enum Event {
    /// The socket is open, and the server shows this machine as online.
    Connected,
    /// The socket was lost or could not be opened, for this reason. It will be tried again.
    Disconnected(Error),
    /// What another socket of the same identity has sent.
    Broadcast(Value),
}

/// A socket that reconnects by itself. Dropping this closes it.
pub struct Watch {
    server: ServerUrl,
    events: mpsc::Receiver<Result<Event, Error>>,
    outgoing: mpsc::Sender<Value>,
    task: JoinHandle<()>,
}

impl Device {
    /// Stays connected to `server`, in a Tokio task. Once it revokes the credentials, they are erased.
    pub fn watch(&self, server: &ServerUrl) -> Watch {
        let ((sender, events), (outgoing, receiver)) = (mpsc::channel(MAX_QUEUED), mpsc::channel(MAX_QUEUED));
        let keeper = Keeper {
            device: self.clone(),
            server: server.clone(),
            events: sender,
            outgoing: receiver,
            backoff: Backoff::up_to(MAX_PAUSE),
        };
        Watch { server: server.clone(), events, outgoing, task: tokio::spawn(keeper.run()) }
    }
}

impl Watch {
    /// Waits for the next event. An error is final, and is [`Error::Revoked`] after a revocation.
    ///
    /// Up to 256 events wait to be read, and later ones are dropped, so that a revocation is never held up.
    pub async fn next(&mut self) -> Result<Event, Error> {
        self.events.recv().await.unwrap_or_else(|| Err(Error::NeedsSignIn(self.server.clone())))
    }

    /// Sends `data` to the other sockets of the same identity, as soon as this one is connected.
    pub async fn broadcast(&self, data: Value) -> Result<(), Error> {
        self.outgoing.send(data).await.map_err(|_| Error::NeedsSignIn(self.server.clone()))
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.task.abort();
    }
}

struct Keeper {
    device: Device,
    server: ServerUrl,
    events: mpsc::Sender<Result<Event, Error>>,
    outgoing: mpsc::Receiver<Value>,
    backoff: Backoff,
}

type Socket = WebSocketStream<reqwest::Upgraded>;

impl Keeper {
    async fn run(mut self) {
        loop {
            match self.hold().await {
                Err(error @ (Error::Unreachable { .. } | Error::Refused { .. })) => {
                    self.tell(Event::Disconnected(error))
                }
                Err(error) => return drop(self.events.send(Err(error)).await),
            }
            self.backoff.pause().await;
        }
    }

    fn tell(&self, event: Event) {
        let _ = self.events.try_send(Ok(event));
    }

    /// One socket, from its opening to the reason for its end.
    async fn hold(&mut self) -> Result<Infallible, Error> {
        let api = self.device.api(&self.server)?;
        let mut credential = self.device.credential(&self.server).await?;
        let mut socket = open(&api).await?;
        send(&api, &mut socket, self.identify(&credential)?).await?;

        let (mut is_connected, mut heard_at) = (false, Instant::now());
        let mut looks = interval_at(heard_at + LOOK_AT_TOKEN_EVERY, LOOK_AT_TOKEN_EVERY);
        loop {
            let message = tokio::select! {
                biased;
                message = socket.next() => message.and_then(Result::ok).ok_or_else(|| api.unreachable("the connection was closed"))?,
                Some(data) = self.outgoing.recv(), if is_connected => {
                    send(&api, &mut socket, FromClient::Broadcast { data }).await?;
                    continue;
                }
                _ = looks.tick() => {
                    if heard_at.elapsed() > MAX_SILENCE {
                        return Err(api.unreachable("the connection went silent"));
                    }
                    let current = self.device.credential(&self.server).await?;
                    if current.lasting_secret() != credential.lasting_secret() {
                        return Err(api.unreachable("this machine has new credentials"));
                    }
                    if current.access.token != credential.access.token {
                        credential = current;
                        send(&api, &mut socket, self.identify(&credential)?).await?;
                    }
                    continue;
                }
            };
            heard_at = Instant::now();
            match serde_json::from_slice(&message.into_data()).unwrap_or(FromServer::Unknown) {
                FromServer::Identified { .. } if !is_connected => {
                    is_connected = true;
                    self.backoff.reset();
                    self.tell(Event::Connected);
                }
                FromServer::Broadcast { data } => self.tell(Event::Broadcast(data)),
                FromServer::Revoked => {
                    self.device.after_ending(&self.server, &credential, Ending::Revoked).await?;
                    return Err(api.unreachable("this machine has new credentials"));
                }
                FromServer::AuthRequired | FromServer::AuthError => {
                    self.device.renew(&self.server, &credential).await?;
                    return Err(api.unreachable("the server asked for a new token"));
                }
                FromServer::Identified { .. } | FromServer::Unknown => {}
            }
        }
    }

    fn identify(&self, credential: &Credential) -> Result<FromClient, Error> {
        let dpop = credential.proof("GET", &self.server.join("/ws"), clock::now())?;
        Ok(FromClient::Identify(Identify { token: credential.access.token.clone(), dpop, ..Identify::default() }))
    }
}

/// Through reqwest, so that the socket has the same proxy and certificates as every call.
async fn open(api: &Api) -> Result<Socket, Error> {
    let request = api
        .get("/ws")
        .header(header::CONNECTION, "upgrade")
        .header(header::UPGRADE, "websocket")
        .header(header::SEC_WEBSOCKET_VERSION, "13")
        .header(header::SEC_WEBSOCKET_KEY, generate_key());
    let stream = api.send(request).await?.upgrade().await.map_err(|error| api.unreachable(root_cause(&error)))?;
    let config = WebSocketConfig::default().read_buffer_size(4096).max_message_size(Some(MAX_MESSAGE_BYTES));
    Ok(WebSocketStream::from_raw_socket(stream, Role::Client, Some(config)).await)
}

async fn send(api: &Api, socket: &mut Socket, message: FromClient) -> Result<(), Error> {
    let text = serde_json::to_string(&message).map_err(|error| Error::Platform(error.to_string()))?;
    let sent = timeout(TIME_TO_ANSWER, socket.send(Message::text(text))).await;
    sent.map_err(|_| api.unreachable("the connection went silent"))?
        .map_err(|error| api.unreachable(root_cause(&error)))
}
