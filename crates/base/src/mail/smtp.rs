//! One conversation with a mail server. lettre speaks SMTP, on a connection that is made here: its own transport
//! reads a line without any bound, and counts a mail as unsent if the goodbye after it stalls.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use lettre::{
    Message,
    transport::smtp::{
        self,
        authentication::{Credentials, DEFAULT_MECHANISMS, Mechanism},
        client::{AsyncSmtpConnection, AsyncTokioStream, TlsParameters},
        commands::{Data, Mail, Rcpt},
        extension::{ClientId, Extension, MailBodyParameter, MailParameter},
    },
};
use percent_encoding::percent_decode_str;
use rules::public_url::is_loopback;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf, Take},
    net::TcpStream,
    time::timeout,
};
use tokio_rustls::{
    TlsConnector,
    rustls::{ClientConfig, RootCertStore, crypto::aws_lc_rs::default_provider},
};
use url::Url;

use super::{
    oauth::TokenSource,
    replies::{Turn, judge},
    transport::{Origin, Undelivered, one_line},
};
use crate::{messages, outbound::Reach};

/// Within the time that a request has, since one may be waiting for a test mail.
const TIME_TO_SEND: Duration = Duration::from_secs(25);
const TIME_TO_QUIT: Duration = Duration::from_secs(1);
const MAX_BYTES_READ: u64 = 256 * 1024;

type Failure = Box<dyn std::error::Error + Send + Sync>;

pub struct SmtpServer {
    host: String,
    port: u16,
    security: Security,
    login: Option<Login>,
    hello_name: Option<String>,
    /// Where to connect, if the host has been looked up already. The certificate is still the host's.
    pub address: Option<IpAddr>,
    /// Where its token endpoint may be.
    pub reach: Reach,
}

enum Login {
    Password(Credentials),
    Token { mailbox: String, source: Box<TokenSource> },
}

#[derive(PartialEq, Eq)]
enum Security {
    None,
    StartTls,
    Tls,
}

impl SmtpServer {
    /// `smtps://` is TLS. `smtp://` demands STARTTLS, unless the host is loopback or `?tls=none` is given.
    pub fn parse(text: &str) -> Result<Self, rules::Message> {
        let url = Url::parse(text).map_err(|_| messages::bad_smtp_url())?;
        let host = url.host_str().ok_or_else(messages::bad_smtp_url)?;
        // Only as an http URL's is a host read as an address, or put in its ASCII form.
        let as_http = Url::parse(&format!("http://{host}")).ok();
        let host = as_http.as_ref().and_then(Url::host_str).unwrap_or(host);
        let is_local = as_http.as_ref().is_some_and(is_loopback);
        let tls = url.query_pairs().find(|(name, _)| name == "tls").map(|(_, value)| value);
        let wants_tls = match tls.as_deref() {
            Some("none") => false,
            Some("required") => true,
            None => !is_local,
            Some(_) => return Err(messages::bad_smtp_tls()),
        };
        let (security, port) = match url.scheme() {
            "smtps" => (Security::Tls, smtp::SUBMISSIONS_PORT),
            "smtp" if wants_tls => (Security::StartTls, smtp::SUBMISSION_PORT),
            "smtp" => (Security::None, smtp::SMTP_PORT),
            _ => return Err(messages::bad_smtp_url()),
        };
        let decode =
            |text| percent_decode_str(text).decode_utf8().map(String::from).map_err(|_| messages::bad_smtp_url());
        let password = url.password().map(decode).transpose()?;
        let login = match (TokenSource::parse(&url, password.as_deref())?, password) {
            (Some(source), _) => Some(Login::Token { mailbox: decode(url.username())?, source: Box::new(source) }),
            (None, Some(password)) => Some(Login::Password(Credentials::new(decode(url.username())?, password))),
            (None, None) => None,
        };
        Ok(Self {
            host: host.trim_matches(['[', ']']).to_owned(),
            port: url.port().unwrap_or(port),
            security,
            login,
            hello_name: Some(url.path().trim_matches('/').to_owned()).filter(|name| !name.is_empty()),
            address: None,
            reach: Reach::Anywhere,
        })
    }

    pub fn token_url(&self) -> Option<&Url> {
        match &self.login {
            Some(Login::Token { source, .. }) => Some(&source.url),
            _ => None,
        }
    }

    /// Connects, signs in, and sends `message` if there is one.
    pub async fn send(&self, origin: &Origin<'_>, message: Option<&Message>) -> Result<(), Undelivered> {
        let send = async {
            let mut connection = self.connect(origin.name).await?;
            self.sign_in(&mut connection, origin).await?;
            let outcome = match message {
                Some(message) => submit(&mut connection, message).await,
                None => Ok(()),
            };
            Ok::<_, Failure>((connection, outcome))
        };
        let (mut connection, outcome) = timeout(TIME_TO_SEND, Box::pin(send))
            .await
            .unwrap_or_else(|_| Err("the mail server did not answer in time".into()))
            .map_err(|error| Undelivered::ServerFailed(one_line(&*error)))?;
        let _ = timeout(TIME_TO_QUIT, connection.abort()).await;
        outcome
    }

    /// Some servers refuse a greeting without `own_name`.
    async fn connect(&self, own_name: &str) -> Result<AsyncSmtpConnection, Failure> {
        let stream = match self.address {
            Some(address) => TcpStream::connect((address, self.port)).await?,
            None => TcpStream::connect((self.host.as_str(), self.port)).await?,
        };
        let peer = stream.peer_addr()?;
        let stream: Box<dyn Stream> = match self.security {
            Security::Tls => Box::new(connector()?.connect(self.host.clone().try_into()?, stream).await?),
            Security::StartTls | Security::None => Box::new(stream),
        };
        let stream = Box::new(Bounded { stream: stream.take(MAX_BYTES_READ), peer });
        let hello = ClientId::Domain(self.hello_name.as_deref().unwrap_or(own_name).to_owned());
        let mut connection = AsyncSmtpConnection::connect_with_transport(stream, &hello).await?;
        if self.security == Security::StartTls {
            connection.starttls(TlsParameters::new(self.host.clone())?, &hello).await?;
        }
        Ok(connection)
    }

    async fn sign_in(&self, connection: &mut AsyncSmtpConnection, origin: &Origin<'_>) -> Result<(), Failure> {
        let outcome = match &self.login {
            None => return Ok(()),
            Some(Login::Password(credentials)) => connection.auth(DEFAULT_MECHANISMS, credentials).await,
            Some(Login::Token { mailbox, source }) => {
                let token = source.token(origin.outbound, self.reach, origin.now).await?;
                let outcome = connection.auth(&[Mechanism::Xoauth2], &Credentials::new(mailbox.clone(), token)).await;
                outcome.inspect_err(|_| source.forget_token(origin.outbound, self.reach))
            }
        };
        Ok(outcome.map(drop)?)
    }
}

/// Turn by turn, since lettre's own `send` does not say which was refused.
async fn submit(connection: &mut AsyncSmtpConnection, message: &Message) -> Result<(), Undelivered> {
    let (envelope, bytes, mut parameters) = (message.envelope(), message.formatted(), Vec::new());
    if envelope.from().into_iter().chain(envelope.to()).any(|address| !address.user().is_ascii()) {
        if !connection.server_info().supports_feature(Extension::SmtpUtfEight) {
            let why = "an address is not ASCII before its @, and the mail server does not support SMTPUTF8";
            return Err(Undelivered::Deferred(why.to_owned()));
        }
        parameters.push(MailParameter::SmtpUtfEight);
    }
    if !bytes.is_ascii() {
        parameters.push(MailParameter::Body(MailBodyParameter::EightBitMime));
    }
    let from = Mail::new(envelope.from().cloned(), parameters);
    connection.command(from).await.map_err(|error| judge(Turn::Sender, &error))?;
    for to in envelope.to() {
        connection.command(Rcpt::new(to.clone(), Vec::new())).await.map_err(|error| judge(Turn::Recipient, &error))?;
    }
    connection.command(Data).await.map_err(|error| judge(Turn::Content, &error))?;
    connection.message(&bytes).await.map(drop).map_err(|error| judge(Turn::Content, &error))
}

fn connector() -> Result<TlsConnector, Failure> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let builder =
        ClientConfig::builder_with_provider(default_provider().into()).with_safe_default_protocol_versions()?;
    Ok(Arc::new(builder.with_root_certificates(roots).with_no_client_auth()).into())
}

trait Stream: AsyncRead + AsyncWrite + Send + Sync + Unpin + std::fmt::Debug {}

impl<T: AsyncRead + AsyncWrite + Send + Sync + Unpin + std::fmt::Debug> Stream for T {}

/// A connection that seems to end once too much has been read from it.
#[derive(Debug)]
struct Bounded {
    stream: Take<Box<dyn Stream>>,
    peer: SocketAddr,
}

impl AsyncTokioStream for Bounded {
    fn peer_addr(&self) -> io::Result<SocketAddr> {
        Ok(self.peer)
    }
}

impl AsyncRead for Bounded {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for Bounded {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(self.stream.get_mut()).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(self.stream.get_mut()).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(self.stream.get_mut()).poll_shutdown(context)
    }
}
