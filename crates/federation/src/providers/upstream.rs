//! What talking to any provider shares.

use std::time::Duration;

use base::{Refusal, clock::minutes, outbound};
use identity::Core;
use reqwest::{Method, RequestBuilder, StatusCode};
use rules::addresses;
use serde_json::Value;
use store::providers::UpstreamAccount;
use tokio::time::{Instant, timeout_at};

use super::Provider;

const DOCUMENT_LIFETIME: Duration = minutes(10);

/// Who a provider says has signed in.
pub(super) struct Person {
    pub issuer: String,
    pub subject: String,
    /// Only one that the provider is an authority for. A failure to learn it stops only a sign-in that needs it.
    pub proven_email: Result<Option<String>, Refusal>,
    /// What they go by there: a login, or an email that may be unproven.
    pub handle: Option<String>,
    pub name: Option<String>,
}

impl Person {
    pub fn at<'a>(&'a self, provider: &'a Provider) -> UpstreamAccount<'a> {
        UpstreamAccount {
            provider_id: &provider.id,
            issuer: &self.issuer,
            subject: &self.subject,
            handle: self.handle.as_deref(),
        }
    }
}

/// One sign-in's dealings with its provider.
pub(super) struct Upstream<'a> {
    pub core: &'a Core,
    pub provider: &'a Provider,
    pub redirect_uri: String,
    pub verifier: &'a str,
    pub nonce: &'a str,
    /// When to give up a call that the sign-in may be able to do without.
    pub optional_until: Instant,
}

impl Upstream<'_> {
    pub fn request(&self, method: Method, url: &str) -> Result<RequestBuilder, Refusal> {
        self.check_address(url)?;
        self.core.outbound.request(method, url, self.provider.reach).map_err(Refusal::ProviderFailed)
    }

    /// A discovery document can name any.
    pub fn check_address(&self, url: &str) -> Result<(), Refusal> {
        let checked = addresses::check_web_page("", url, &self.core.settings.public_url);
        checked.map(drop).map_err(|_| failed("it names an address that is not https"))
    }

    pub async fn ask(&self, url: &str, access_token: Option<&str>) -> Result<(StatusCode, Value), Refusal> {
        let request = access_token.into_iter().fold(self.request(Method::GET, url)?, RequestBuilder::bearer_auth);
        outbound::send(request).await.map_err(Refusal::ProviderFailed)
    }

    pub async fn get(&self, url: &str, access_token: Option<&str>) -> Result<Value, Refusal> {
        json_of(self.ask(url, access_token).await?)
    }

    /// A document that is the same for every sign-in, from the cache if it is there.
    pub async fn document(&self, url: &str) -> Result<Value, Refusal> {
        let call = async {
            let document = self.get(url, None).await.map_err(|why| why.detail().unwrap_or_default().to_owned())?;
            Ok((document.to_string(), DOCUMENT_LIFETIME))
        };
        let text = self.core.outbound.answers.get(&self.cache_key(url), self.core.now(), call).await;
        Ok(serde_json::from_str(&text.map_err(Refusal::ProviderFailed)?).unwrap_or_default())
    }

    pub fn forget_document(&self, url: &str) {
        self.core.outbound.answers.forget(&self.cache_key(url));
    }

    /// Saving a provider, or changing what it may reach, starts afresh on every replica.
    fn cache_key(&self, url: &str) -> String {
        format!("{} {:?} {url}", self.provider.version, self.provider.reach)
    }

    /// Runs a call that the sign-in may be able to do without, and so ends it before the sign-in's time is up.
    pub async fn optional<T>(&self, call: impl Future<Output = Result<T, Refusal>>) -> Result<T, Refusal> {
        let outcome = timeout_at(self.optional_until, call).await.unwrap_or_else(|_| Err(failed("it took too long")));
        outcome.inspect_err(|failure| {
            tracing::warn!(provider = self.provider.name, why = failure.detail(), "a provider did not give a profile");
        })
    }

    /// Sends the client's secret in the body, or by Basic.
    pub async fn trade_code(&self, url: &str, code: &str, by_basic: bool) -> Result<Value, Refusal> {
        let (id, secret) = (self.provider.settings.client_id.as_str(), self.provider.settings.client_secret.as_str());
        let mut fields = vec![
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &self.redirect_uri),
            ("code_verifier", self.verifier),
        ];
        let mut request = self.request(Method::POST, url)?;
        if by_basic {
            request =
                request.basic_auth(rules::return_url::query_value(id), Some(rules::return_url::query_value(secret)));
        } else {
            fields.extend([("client_id", id), ("client_secret", secret)]);
        }
        let (status, body) =
            outbound::send(outbound::with_form(request, &fields)).await.map_err(Refusal::ProviderFailed)?;
        match body["error"].as_str() {
            // GitHub's come with status 200.
            Some(error) if !status.is_server_error() => Err(refused(error)),
            _ if status.is_success() && body.is_object() => Ok(body),
            _ => Err(failed(format!("its token endpoint answered {status}"))),
        }
    }
}

pub(super) fn json_of((status, body): (StatusCode, Value)) -> Result<Value, Refusal> {
    if status.is_success() && !body.is_null() {
        Ok(body)
    } else {
        Err(failed(format!("it answered {status}, or not JSON")))
    }
}

pub(super) fn text(value: &Value) -> Option<String> {
    value.as_str().filter(|text| !text.is_empty()).map(str::to_owned)
}

pub(super) fn failed(why: impl Into<String>) -> Refusal {
    Refusal::ProviderFailed(why.into())
}

/// `why` may be the provider's own text, and goes to the audit log.
pub(super) fn refused(why: &str) -> Refusal {
    Refusal::ProviderRefused(why.chars().filter(|c| !c.is_control()).take(200).collect())
}
