//! The client's end of a socket, and of the revocation feed.

use futures_util::{SinkExt, StreamExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio_tungstenite::{WebSocketStream, tungstenite::Message};

use super::*;

pub struct Socket(WebSocketStream<TcpStream>);

impl Socket {
    /// A connection that takes little more than its client reads.
    pub async fn connection(address: &str) -> TcpStream {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_recv_buffer_size(32 * 1024).unwrap();
        socket.set_nodelay(true).unwrap();
        socket.connect(address.parse().unwrap()).await.unwrap()
    }

    pub async fn open(address: &str) -> Self {
        Self(
            tokio_tungstenite::client_async(format!("ws://{address}/ws"), Self::connection(address).await)
                .await
                .unwrap()
                .0,
        )
    }

    /// Sends `identify` with these fields, and leaves the answer unread.
    pub async fn offering(address: &str, mut fields: Value) -> Self {
        fields["type"] = json!("identify");
        let mut socket = Self::open(address).await;
        socket.send(fields).await;
        socket
    }

    pub async fn identified(address: &str, token: &str) -> Self {
        let mut socket = Self::offering(address, json!({ "token": token })).await;
        assert_eq!(socket.next().await["type"], "identified");
        socket
    }

    pub async fn send(&mut self, message: Value) {
        self.send_text(&message.to_string()).await;
    }

    pub async fn send_text(&mut self, text: &str) {
        self.0.send(Message::text(text)).await.unwrap();
    }

    /// The next message, or the close code, or null if it was cut off.
    pub async fn next(&mut self) -> Value {
        loop {
            match soon("a message", self.0.next()).await {
                Some(Ok(Message::Text(text))) => return text.parse().unwrap(),
                Some(Ok(Message::Close(frame))) => return json!(frame.map(|frame| u16::from(frame.code))),
                Some(Ok(_)) => {}
                _ => return Value::Null,
            }
        }
    }

    /// Asserts its last message, and the close code 4401.
    pub async fn ends_with(mut self, kind: &str) {
        assert_eq!([self.next().await, self.next().await], [json!({ "type": kind }), json!(4401)]);
    }

    /// Identifies again, which also shows that the socket is open and that nothing was waiting on it.
    pub async fn extend(&mut self, token: &str) {
        self.send(json!({ "type": "identify", "token": token })).await;
        assert_eq!(self.next().await["type"], "identified");
    }
}

pub struct Feed(axum::body::BodyDataStream);

impl Feed {
    pub async fn open(service: &Visitor) -> Self {
        let response = service.open("GET", "/api/v1/revocations", "", "").await;
        assert_eq!(response.headers()["content-type"], "text/event-stream");
        Self(response.into_body().into_data_stream())
    }

    /// The next event or heartbeat as it is sent, or `None` at the end.
    pub async fn next_text(&mut self) -> Option<String> {
        Some(String::from_utf8(soon("an event", self.0.next()).await?.unwrap().into()).unwrap())
    }

    /// The next event's `event`, `id` and `data`, or null at the end.
    pub async fn next(&mut self) -> Value {
        while let Some(text) = self.next_text().await {
            let field = |name| text.lines().find_map(|line| line.strip_prefix(name));
            if let Some(data) = field("data: ") {
                return json!({ "event": field("event: "), "id": field("id: "), "data": data.parse::<Value>().unwrap() });
            }
        }
        Value::Null
    }

    /// The data of each event before `ready`, and that event's id.
    pub async fn replay(&mut self) -> (Value, String) {
        let mut replayed = Vec::new();
        loop {
            let event = self.next().await;
            if event.text("event") == "ready" {
                return (json!(replayed), event.text("id").to_owned());
            }
            replayed.push(event["data"].clone());
        }
    }
}

/// What the feed has replayed.
pub struct Revocations(Vec<Value>);

impl Revocations {
    pub async fn replayed_to(service: &Visitor) -> Self {
        Self(serde_json::from_value(Feed::open(service).await.replay().await.0).unwrap())
    }

    /// By the rule of the manual.
    pub fn refuses(&self, jwt: &str) -> bool {
        let claims = json!({ "jwt": jwt }).claims("jwt");
        let mut own = self.0.iter().filter(|entry| entry["sid"] == claims["sid"]);
        own.any(|entry| entry["not_before"].as_i64().is_none_or(|time| claims["iat"].as_i64().unwrap() < time))
    }
}

impl TestApp {
    /// As a service that starts now learns them, with a key of this user's.
    pub async fn revocations(&self, user: &Visitor) -> Revocations {
        Revocations::replayed_to(&self.bearing(&user.add_key(json!({})).await.0)).await
    }
}
