//! The access token for a mail server that takes no password, as Microsoft 365: the client credentials grant.

use std::time::Duration;

use reqwest::Method;
use rules::public_url::is_loopback;
use url::Url;

use crate::{
    clock::{Timestamp, hours, minutes},
    messages,
    outbound::{self, Outbound, Reach},
    secrets::Hash,
};

const MICROSOFT_SCOPE: &str = "https://outlook.office365.com/.default";
const MAX_KEPT: Duration = hours(1);
/// So that a token does not expire between the cache and the mail server.
const MARGIN: Duration = minutes(1);

pub(super) struct TokenSource {
    pub url: Url,
    client_id: String,
    client_secret: String,
    scope: String,
}

impl TokenSource {
    /// From a mail server's URL, if its query asks for OAuth. The URL's password is then the client's secret.
    pub fn parse(server: &Url, password: Option<&str>) -> Result<Option<Self>, rules::Message> {
        let given = |name: &str| server.query_pairs().find(|(key, _)| key == name).map(|(_, value)| value.into_owned());
        let is_tenant = |tenant: &str| {
            !tenant.is_empty() && tenant.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '-' | '.'))
        };
        let url = match (given("token_url"), given("tenant")) {
            (None, None) if given("client_id").is_none() => return Ok(None),
            (Some(url), _) => url,
            (None, Some(tenant)) if is_tenant(&tenant) => {
                format!("https://login.microsoftonline.com/{tenant}/oauth2/v2.0/token")
            }
            _ => return Err(messages::bad_smtp_oauth_url()),
        };
        let is_safe = |url: &Url| url.scheme() == "https" || (url.scheme() == "http" && is_loopback(url));
        Ok(Some(Self {
            url: Url::parse(&url).ok().filter(is_safe).ok_or(messages::bad_smtp_token_url())?,
            client_id: given("client_id").filter(|id| !id.is_empty()).ok_or_else(messages::bad_smtp_oauth_url)?,
            client_secret: password.ok_or_else(messages::bad_smtp_oauth_url)?.to_owned(),
            scope: given("scope").unwrap_or_else(|| MICROSOFT_SCOPE.to_owned()),
        }))
    }

    pub async fn token(&self, outbound: &Outbound, reach: Reach, now: Timestamp) -> Result<String, String> {
        let token = outbound.answers.get(&self.cache_key(reach), now, self.ask(outbound, reach)).await;
        token.map_err(|why| format!("no access token for the mail server: {why}"))
    }

    /// For a token that was refused. The next may carry a permission that has been given since.
    pub fn forget_token(&self, outbound: &Outbound, reach: Reach) {
        outbound.answers.forget(&self.cache_key(reach));
    }

    /// The secret is in it, or another organization could have this one's token by naming its client.
    fn cache_key(&self, reach: Reach) -> String {
        let Self { url, client_id, client_secret, scope } = self;
        Hash::of(format!("{:?}", (reach, url.as_str(), client_id, client_secret, scope))).to_hex()
    }

    async fn ask(&self, outbound: &Outbound, reach: Reach) -> Result<(String, Duration), String> {
        let fields = [
            ("grant_type", "client_credentials"),
            ("client_id", &self.client_id),
            ("client_secret", &self.client_secret),
            ("scope", &self.scope),
        ];
        let request = outbound.request(Method::POST, self.url.as_str(), reach)?;
        let (status, body) = outbound::send(outbound::with_form(request, &fields)).await?;
        let Some(token) = body["access_token"].as_str().filter(|_| status.is_success()) else {
            let why = body["error_description"].as_str().or(body["error"].as_str()).unwrap_or("no token");
            return Err(format!("its token endpoint answered {status}: {why}"));
        };
        let lifetime = Duration::from_secs(body["expires_in"].as_u64().unwrap_or_default());
        Ok((token.to_owned(), lifetime.min(MAX_KEPT).saturating_sub(MARGIN)))
    }
}
