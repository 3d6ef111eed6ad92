//! Calling a server, and telling its answers from anyone else's.

use crate::{clock, key::Key};
use reqwest::StatusCode;
use std::time::Duration;

use reqwest::{Client, RequestBuilder, Response, redirect::Policy};
use rules::wire::ErrorBody;
use serde::{Serialize, de::DeserializeOwned};

use crate::{Error, ServerUrl};

const TIME_TO_CONNECT: Duration = Duration::from_secs(10);
pub(crate) const TIME_TO_ANSWER: Duration = Duration::from_secs(30);
const WRONG_CLOCK_SECONDS: u64 = 60;
const MAX_ANSWER_BYTES: usize = 1024 * 1024;

#[derive(serde::Deserialize)]
struct Refusal {
    #[serde(flatten)]
    body: ErrorBody,
    /// Where OAuth's routes put the sentence.
    error_description: Option<String>,
}

/// The way to one server.
#[derive(Clone)]
pub(crate) struct Api {
    pub client: Client,
    pub server: ServerUrl,
}

impl Api {
    pub fn new(server: &ServerUrl) -> Result<Self, Error> {
        let mut builder = Client::builder()
            .user_agent(concat!("doorward-client/", env!("CARGO_PKG_VERSION")))
            // A redirect could carry a token to another host.
            .redirect(Policy::none())
            // An application may turn HTTP/2 on, over which the socket's handshake does not work.
            .http1_only()
            .connect_timeout(TIME_TO_CONNECT);
        if server.is_loopback() {
            builder = builder.no_proxy();
        }
        let client = builder.build().map_err(|error| Error::Platform(format!("HTTPS cannot be set up: {error}.")))?;
        Ok(Self { client, server: server.clone() })
    }

    pub fn post(&self, path: &str, body: &impl Serialize) -> RequestBuilder {
        self.client.post(self.server.join(path)).timeout(TIME_TO_ANSWER).json(body)
    }

    pub fn get(&self, path: &str) -> RequestBuilder {
        self.client.get(self.server.join(path)).timeout(TIME_TO_ANSWER)
    }

    pub async fn call<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T, Error> {
        self.read(self.send(request).await?).await
    }

    /// Posts with a proof of `key`, and gives a successful response.
    pub async fn post_proven(&self, path: &str, body: &impl Serialize, key: &Key) -> Result<Response, Error> {
        self.successful(self.exchange_proven(path, body, key).await?).await
    }

    /// Gives any response. If this machine's clock is why the proof is refused, it tries again with the server's.
    pub async fn exchange_proven(&self, path: &str, body: &impl Serialize, key: &Key) -> Result<Response, Error> {
        let post = |now| {
            Ok::<_, Error>(self.post(path, body).header("dpop", key.prove("POST", &self.server.join(path), None, now)?))
        };
        let response = self.exchange(post(clock::now())?).await?;
        match date_of(&response).filter(|date| date.abs_diff(clock::now()) > WRONG_CLOCK_SECONDS) {
            Some(date) if response.status() == StatusCode::UNAUTHORIZED => self.exchange(post(date)?).await,
            _ => Ok(response),
        }
    }

    /// Gives a successful response.
    pub async fn send(&self, request: RequestBuilder) -> Result<Response, Error> {
        self.successful(self.exchange(request).await?).await
    }

    /// Gives any response.
    pub async fn exchange(&self, request: RequestBuilder) -> Result<Response, Error> {
        request.send().await.map_err(|error| self.unreachable(root_cause(&error)))
    }

    pub async fn successful(&self, response: Response) -> Result<Response, Error> {
        let status = response.status();
        if status.is_success() || status == StatusCode::SWITCHING_PROTOCOLS {
            return Ok(response);
        }
        match self.read::<Refusal>(response).await {
            Ok(Refusal { body, error_description })
                if body.error_code.status() == status.as_u16()
                    || body.error_code == crate::ErrorCode::Unknown
                    || error_description.is_some() =>
            {
                Err(Error::Refused {
                    code: body.error_code,
                    sentence: printable(&error_description.unwrap_or(body.error)),
                })
            }
            _ => Err(self.unreachable(format!("something other than Doorward answered {status}"))),
        }
    }

    pub async fn read<T: DeserializeOwned>(&self, mut response: Response) -> Result<T, Error> {
        let mut bytes = Vec::new();
        while bytes.len() <= MAX_ANSWER_BYTES
            && let Some(chunk) = response.chunk().await.map_err(|error| self.unreachable(root_cause(&error)))?
        {
            bytes.extend_from_slice(&chunk);
        }
        serde_json::from_slice(&bytes).map_err(|_| self.unreachable("something other than Doorward answered"))
    }

    pub fn unreachable(&self, why: impl Into<String>) -> Error {
        Error::Unreachable { server: self.server.clone(), why: why.into() }
    }
}

fn date_of(response: &Response) -> Option<u64> {
    let date = httpdate::parse_http_date(response.headers().get(reqwest::header::DATE)?.to_str().ok()?).ok()?;
    Some(date.duration_since(std::time::UNIX_EPOCH).ok()?.as_secs())
}

/// Pauses between tries. They grow, and are random, so that a fleet does not come back all at once.
pub(crate) struct Backoff {
    tries: u32,
    longest: Duration,
}

impl Backoff {
    pub fn up_to(longest: Duration) -> Self {
        Self { tries: 0, longest }
    }

    pub fn reset(&mut self) {
        self.tries = 0;
    }

    pub async fn pause(&mut self) {
        let most = (Duration::from_secs(1) * (1 << self.tries.min(10))).min(self.longest);
        self.tries += 1;
        tokio::time::sleep(most.mul_f64(rand::random_range(0.2..1.0))).await;
    }
}

pub(crate) fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error).to_string()
}

/// A server's text goes to a terminal, which would obey its control characters.
pub(crate) fn printable(text: &str) -> String {
    text.chars().filter(|c| !c.is_control()).collect()
}
