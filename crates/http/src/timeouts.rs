use std::time::Duration;

/// How long a client may keep the server waiting.
#[derive(Clone, Copy)]
pub struct Timeouts {
    /// For a socket's first message.
    pub to_identify: Duration,
    /// For the client to take any of what is sent to it.
    pub to_read: Duration,
}

impl Default for Timeouts {
    fn default() -> Self {
        Self { to_identify: Duration::from_secs(10), to_read: Duration::from_secs(20) }
    }
}
