//! Where mail goes: to an SMTP server, or into a folder.

use std::{
    fs::{DirBuilder, File},
    io::Write,
    path::{Path, PathBuf},
    str::FromStr,
};

use lettre::{
    Address, Message,
    address::AddressError,
    message::{
        Body, Mailbox, MultiPart, SinglePart,
        header::{ContentTransferEncoding, ContentType, HeaderName, HeaderValue},
    },
};
use rules::public_url::PublicUrl;

use super::{Mail, smtp::SmtpServer};
use crate::{clock::Timestamp, outbound::Outbound};

const MAX_LINE: usize = 998;

pub enum Transport {
    Smtp(SmtpServer),
    /// Each mail becomes an `.eml` file here.
    Outbox(PathBuf),
}

pub enum Undelivered {
    /// The recipient is refused for good.
    Rejected(String),
    /// This mail has to wait, and others need not.
    Deferred(String),
    /// Any other mail would fare the same.
    ServerFailed(String),
}

impl Undelivered {
    pub fn why(self) -> String {
        let (Self::Rejected(why) | Self::Deferred(why) | Self::ServerFailed(why)) = self;
        why
    }
}

/// This instance, as a conversation with a mail server needs it.
pub struct Origin<'a> {
    pub name: &'a str,
    pub outbound: &'a Outbound,
    pub now: Timestamp,
}

/// The `From` of every mail.
#[derive(Clone)]
pub struct Sender(Mailbox);

impl Sender {
    pub fn or_named(self, name: &str) -> Self {
        Self(Mailbox::new(self.0.name.or_else(|| Some(name.to_owned())), self.0.email))
    }
}

impl FromStr for Sender {
    type Err = rules::Message;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mailbox = text.parse().and_then(|Mailbox { name, email }| Ok(Mailbox::new(name, in_ascii(email)?)));
        mailbox.map(Self).map_err(|_| crate::messages::bad_sender())
    }
}

impl Transport {
    pub fn smtp(url: &str) -> Result<Self, rules::Message> {
        SmtpServer::parse(url).map(Self::Smtp)
    }

    /// Connects and signs in to the mail server, and sends nothing.
    pub async fn check(&self, public_url: &PublicUrl) -> Result<(), String> {
        let Self::Smtp(server) = self else { return Ok(()) };
        // The time is only for the cache, which is empty.
        let origin =
            Origin { name: own_name(public_url), outbound: &Outbound::default(), now: Timestamp::from_millis(0) };
        server.send(&origin, None).await.map_err(Undelivered::why)
    }

    pub async fn send(&self, origin: &Origin<'_>, from: &Sender, id: &str, mail: &Mail) -> Result<(), Undelivered> {
        let message = message(from, id, mail).map_err(|why| Undelivered::Rejected(one_line(&*why)))?;
        match self {
            Self::Smtp(server) => server.send(origin, Some(&message)).await,
            Self::Outbox(folder) => {
                let (folder, id) = (folder.clone(), id.to_owned());
                let written = tokio::task::spawn_blocking(move || write_file(&folder, &id, &message.formatted())).await;
                written
                    .map_err(std::io::Error::other)
                    .flatten()
                    .map_err(|error| Undelivered::ServerFailed(one_line(&error)))
            }
        }
    }
}

pub fn own_name(public_url: &PublicUrl) -> &str {
    public_url.host_name().unwrap_or("localhost")
}

pub(super) fn one_line(error: &dyn std::error::Error) -> String {
    error.to_string().chars().filter(|c| !c.is_control()).take(300).collect()
}

/// With its domain in the form that every mail server takes.
fn in_ascii(address: Address) -> Result<Address, AddressError> {
    Address::new(address.user(), ascii_domain(address.domain()).ok_or(AddressError::InvalidDomain)?)
}

/// `None` for one that is an ASCII domain in disguise, as with a soft hyphen: its mail would reach another's address.
fn ascii_domain(domain: &str) -> Option<String> {
    if domain.is_ascii() {
        return Some(domain.to_owned());
    }
    let ascii = url::Host::parse(domain).ok()?.to_string();
    ascii.split('.').any(|label| label.starts_with("xn--")).then_some(ascii)
}

/// The same for every spelling of an address.
pub fn mailbox_of(address: &str) -> String {
    let ascii = address.rsplit_once('@').and_then(|(user, domain)| Some(format!("{user}@{}", ascii_domain(domain)?)));
    ascii.unwrap_or_else(|| address.to_owned())
}

fn message(Sender(from): &Sender, id: &str, mail: &Mail) -> Result<Message, Box<dyn std::error::Error + Send + Sync>> {
    let text = SinglePart::builder().header(ContentType::TEXT_PLAIN).body(readable(&mail.text));
    Ok(Message::builder()
        .from(from.clone())
        .to(Mailbox::new(None, in_ascii(mail.to.parse()?)?))
        .subject(&mail.subject)
        .date(Timestamp::from_millis(mail.written_at).to_utc().into())
        // The same at each try, so that a mail that is sent twice shows once.
        .message_id(Some(format!("<{id}@{}>", from.email.domain())))
        .raw_header(HeaderValue::new(HeaderName::new_from_ascii_str("Auto-Submitted"), "auto-generated".to_owned()))
        .multipart(MultiPart::alternative().singlepart(text).singlepart(SinglePart::html(mail.html.clone())))?)
}

/// Leaves ASCII as it is. lettre would break long lines, and so the links in an outbox file.
fn readable(text: &str) -> Body {
    if text.is_ascii() && text.lines().all(|line| line.len() <= MAX_LINE) {
        Body::dangerous_pre_encoded(text.replace('\n', "\r\n").into_bytes(), ContentTransferEncoding::SevenBit)
    } else {
        Body::new(text.to_owned())
    }
}

/// Private, because links are in it, and renamed into place, so that a watcher never sees half.
fn write_file(folder: &Path, id: &str, bytes: &[u8]) -> std::io::Result<()> {
    let (mut builder, mut options) = (DirBuilder::new(), File::options());
    #[cfg(unix)]
    {
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    }
    builder.recursive(true).create(folder)?;
    let partial = folder.join(format!(".{id}.partial"));
    let mut file = options.write(true).create(true).truncate(true).open(&partial)?;
    file.write_all(bytes)?;
    file.sync_all()?;
    std::fs::rename(partial, folder.join(format!("{id}.eml")))
}
