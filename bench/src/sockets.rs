//! A fleet's worth of sockets, which all wait to be revoked.

use std::time::{Duration, UNIX_EPOCH};

use futures_util::{
    SinkExt, StreamExt, TryStreamExt,
    stream::{self, FuturesUnordered},
};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::{net::TcpStream, time::timeout};
use tokio_tungstenite::{
    WebSocketStream, client_async_with_config,
    tungstenite::{Message, protocol::WebSocketConfig},
};

use crate::{Result, connect};

const OPENED_AT_ONCE: usize = 64;
const MAX_WAIT: Duration = Duration::from_secs(60);

type Socket = WebSocketStream<TcpStream>;

#[derive(Deserialize)]
pub struct Plan {
    port: u16,
    tokens: Vec<String>,
}

pub async fn run(Plan { port, tokens }: Plan) -> Result<Value> {
    let opening = stream::iter(&tokens).map(|token| open(port, token)).buffer_unordered(OPENED_AT_ONCE);
    let sockets: Vec<Socket> = opening.try_collect().await?;
    println!("connected");
    let closing: FuturesUnordered<_> = sockets.into_iter().map(await_revocation).collect();
    let closed: Vec<Socket> = timeout(MAX_WAIT, closing.try_collect()).await??;
    Ok(json!({ "closed": closed.len(), "lastClosedAt": u64::try_from(UNIX_EPOCH.elapsed()?.as_millis())? }))
}

async fn open(port: u16, token: &str) -> Result<Socket> {
    let (url, config) = (format!("ws://localhost:{port}/ws"), WebSocketConfig::default().read_buffer_size(1024));
    let (mut socket, _) = client_async_with_config(url, connect(port).await?, Some(config)).await?;
    socket.send(Message::text(json!({ "type": "identify", "token": token }).to_string())).await?;
    expect(&mut socket, "identified").await?;
    Ok(socket)
}

async fn await_revocation(mut socket: Socket) -> Result<Socket> {
    expect(&mut socket, "revoked").await?;
    match next(&mut socket).await? {
        Message::Close(_) => Ok(socket),
        other => Err(format!("a revoked socket got {other:?}").into()),
    }
}

async fn expect(socket: &mut Socket, kind: &str) -> Result<()> {
    match next(socket).await? {
        Message::Text(text) if serde_json::from_str::<Value>(&text)?["type"] == kind => Ok(()),
        other => Err(format!("a socket got {other:?} instead of {kind}").into()),
    }
}

async fn next(socket: &mut Socket) -> Result<Message> {
    loop {
        let message = socket.next().await.ok_or("a socket ended without a close frame")??;
        if !message.is_ping() {
            return Ok(message);
        }
    }
}
