//! This process's sockets, and what waits to be sent on each.

use std::{
    collections::{BTreeMap, HashSet, VecDeque},
    sync::Arc,
};

use base::{clock::Timestamp, new_id};
use identity::follower::{CloseReason, CloseSignal};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

/// A client that falls further behind than this is dropped.
const MAX_QUEUED_BYTES: usize = 1024 * 1024;

pub(crate) struct Socket {
    /// Sorts by age, across processes too.
    pub id: String,
    pub identity: String,
    /// The hash of its scope and client instance, if it named one.
    instance: Option<String>,
    pub close_signal: Arc<CloseSignal>,
    queue: Mutex<Queue>,
    queued: Notify,
}

impl Socket {
    fn push(&self, text: &Arc<str>) {
        let mut queue = self.queue.lock();
        if queue.bytes + text.len() > MAX_QUEUED_BYTES {
            return self.close_signal.end(CloseReason::Overflowed);
        }
        queue.bytes += text.len();
        queue.texts.push_back(Arc::clone(text));
        self.queued.notify_one();
    }

    fn pop(&self) -> Option<Arc<str>> {
        let mut queue = self.queue.lock();
        queue.texts.pop_front().inspect(|text| queue.bytes -= text.len())
    }

    pub async fn take(&self) -> Arc<str> {
        loop {
            match self.pop() {
                Some(text) => return text,
                None => self.queued.notified().await,
            }
        }
    }
}

#[derive(Default)]
struct Queue {
    texts: VecDeque<Arc<str>>,
    bytes: usize,
}

pub struct Registry {
    pub node_id: String,
    /// When this process last told the database that it is alive. Whoever writes presence holds it.
    pub(crate) announced_at: tokio::sync::Mutex<Option<Timestamp>>,
    pub(crate) has_joined: tokio::sync::OnceCell<()>,
    open: Mutex<Open>,
}

impl Registry {
    pub fn new() -> Self {
        Self { node_id: new_id(), announced_at: None.into(), has_joined: Default::default(), open: Mutex::default() }
    }

    pub(crate) fn add(
        &self,
        identity: String,
        instance: Option<String>,
        close_signal: Arc<CloseSignal>,
    ) -> Arc<Socket> {
        let mut open = self.open.lock();
        let socket = Arc::new(Socket {
            id: new_id(),
            identity,
            instance,
            close_signal,
            queue: Mutex::default(),
            queued: Notify::new(),
        });
        open.sockets.insert((socket.identity.clone(), socket.id.clone()), Arc::clone(&socket));
        open.changed.insert(socket.identity.clone());
        socket
    }

    pub fn remove(&self, socket: &Socket) {
        let mut open = self.open.lock();
        open.sockets.remove(&(socket.identity.clone(), socket.id.clone()));
        open.changed.insert(socket.identity.clone());
    }

    pub(crate) fn deliver(&self, Message { identity, sender, content }: &Message) {
        let open = self.open.lock();
        let others = open.of(identity).filter(|socket| socket.id != *sender);
        match content {
            Content::Text(text) => {
                let text = Arc::from(text.as_str());
                others.for_each(|socket| socket.push(&text));
            }
            // Only older ones, or two that cross on their way between replicas would close each other.
            Content::Replace { instance } => others
                .filter(|socket| socket.instance.as_ref() == Some(instance) && socket.id < *sender)
                .for_each(|socket| socket.close_signal.end(CloseReason::Replaced)),
        }
    }

    pub fn is_online(&self, identity: &str) -> bool {
        self.open.lock().of(identity).next().is_some()
    }

    pub(crate) fn take_changed(&self) -> Vec<String> {
        std::mem::take(&mut self.open.lock().changed).into_iter().collect()
    }

    pub(crate) fn mark_changed(&self, identities: Vec<String>) {
        self.open.lock().changed.extend(identities);
    }

    pub fn identities(&self) -> Vec<String> {
        self.open.lock().sockets.keys().map(|(identity, _)| identity.clone()).collect()
    }
}

#[derive(Default)]
struct Open {
    /// By identity, then by their own id.
    sockets: BTreeMap<(String, String), Arc<Socket>>,
    /// Identities whose presence in the database may be out of date.
    changed: HashSet<String>,
}

impl Open {
    fn of<'a>(&'a self, identity: &'a str) -> impl Iterator<Item = &'a Arc<Socket>> {
        let from_first = self.sockets.range((identity.to_owned(), String::new())..);
        from_first.map(|(_, socket)| socket).take_while(move |socket| socket.identity == identity)
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Message {
    pub identity: String,
    /// The id of the socket that it comes from.
    pub sender: String,
    pub content: Content,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Content {
    Text(String),
    Replace { instance: String },
}
