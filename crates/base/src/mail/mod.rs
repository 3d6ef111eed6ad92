//! Handing a finished mail to an SMTP server, or to a folder.

mod oauth;
mod replies;
mod smtp;
mod transport;

use serde::{Deserialize, Serialize};

pub use smtp::SmtpServer;
pub use transport::{Origin, Sender, Transport, Undelivered, mailbox_of, own_name};

/// A mail as it waits in the queue.
#[derive(Serialize, Deserialize)]
pub struct Mail {
    pub to: String,
    pub subject: String,
    pub text: String,
    pub html: String,
    pub written_at: i64,
}
