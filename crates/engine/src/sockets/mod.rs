//! Identified sockets: who is connected, and messages between one identity's sockets.

mod presence;
mod relay;

use std::sync::Arc;

use base::{Refusal, Result, quota::Share, request::RequestInfo, secrets::Hash};
use identity::{
    cache::Principal,
    follower::{CloseReason, CloseSignal, Subscription},
};
use macros::use_case;
use rules::{
    rate_limits::Limit,
    socket::{FromServer, Identify},
};

use crate::{
    Engine,
    socket_registry::{Content, Message, Socket},
    streams,
};
pub use presence::save_presence;
pub(crate) use presence::{alive_since, leave_nodes, online_among};
pub use relay::receive_relayed;

/// A socket whose client has identified. Dropping it takes the socket off every list.
pub struct Connection {
    engine: Arc<Engine>,
    pub(crate) socket: Arc<Socket>,
    subscription: Subscription,
    _share: Share<String>,
}

#[use_case]
pub async fn connect(engine: &Arc<Engine>, client: &RequestInfo, identify: &Identify) -> Result<Connection> {
    let close_signal = Arc::default();
    let (principal, subscription) = authenticate(engine, client, identify, &close_signal).await?;
    let share = streams::count_stream(engine, &principal.identity)?;
    presence::join_nodes(engine).await?;

    let instance = identify.client_instance_id.as_ref().map(|id| serde_json::to_vec(&(&identify.connection_scope, id)));
    let instance = instance.transpose()?.map(|bytes| Hash::of(bytes).to_hex());
    let socket = engine.sockets.add(principal.identity.id().to_owned(), instance.clone(), close_signal);
    let connection = Connection { engine: Arc::clone(engine), socket, subscription, _share: share };
    if let Some(instance) = instance {
        connection.send(Content::Replace { instance }).await?;
    }
    Ok(connection)
}

async fn authenticate(
    engine: &Engine,
    client: &RequestInfo,
    identify: &Identify,
    close_signal: &Arc<CloseSignal>,
) -> Result<(Arc<Principal>, Subscription)> {
    let (principal, subscription) = streams::subscribe(engine, client, &identify.token, close_signal).await?;
    // Or a service could listen in on its users.
    if principal.client_id.is_some() {
        return Err(Refusal::TokenOfAService.into());
    }
    if identify.oder_id.as_ref().is_some_and(|claimed| claimed != principal.identity.id()) {
        return Err(Refusal::AnotherIdentity.into());
    }
    Ok((principal, subscription))
}

impl Connection {
    pub fn identity(&self) -> &str {
        &self.socket.identity
    }

    /// Makes the socket live as long as another token of the same identity.
    pub async fn extend(&mut self, client: &RequestInfo, identify: &Identify) -> Result<()> {
        let (principal, subscription) = authenticate(&self.engine, client, identify, &self.socket.close_signal).await?;
        if principal.identity.id() != self.socket.identity {
            return Err(Refusal::AnotherIdentity.into());
        }
        self.subscription = subscription;
        Ok(())
    }

    /// Resolves once the socket must close.
    pub fn ended(&self) -> impl Future<Output = CloseReason> + use<> {
        let close_signal = Arc::clone(&self.socket.close_signal);
        async move { close_signal.ended().await }
    }

    /// The next message from the identity's other sockets, as the text to send.
    pub async fn incoming(&self) -> Arc<str> {
        self.socket.take().await
    }

    /// Sends `data` to the identity's other sockets, on every replica.
    pub async fn broadcast(&self, data: serde_json::Value) -> Result<()> {
        let (engine, limit) = (&self.engine, Limit::Broadcasts);
        let subject = format!("{}/{}", limit.name(), self.socket.identity);
        let rule = engine.settings.limits.rules(limit).first();
        if let Some(retry_after) = rule.and_then(|rule| engine.rates.take(&subject, *rule, engine.now())) {
            return Err(Refusal::Limited { limit, retry_after }.into());
        }
        self.send(Content::Text(serde_json::to_string(&FromServer::Broadcast { data })?)).await
    }

    async fn send(&self, content: Content) -> Result<()> {
        let message = Message { identity: self.socket.identity.clone(), sender: self.socket.id.clone(), content };
        self.engine.sockets.deliver(&message);
        relay::relay(&self.engine, &message).await
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.engine.sockets.remove(&self.socket);
    }
}
