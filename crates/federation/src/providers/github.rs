//! GitHub, which speaks OAuth 2 and not OpenID Connect.

use base::Refusal;
use reqwest::StatusCode;
use serde_json::Value;

use super::upstream::{Person, Upstream, failed, json_of, refused, text};

pub(super) const SCOPE: &str = "read:user user:email";
const EMAILS_PER_PAGE: usize = 100;
const MAX_PAGES: usize = 10;

impl Upstream<'_> {
    pub fn github_url(&self, path: &str) -> String {
        format!("{}/login/oauth{path}", self.provider.settings.issuer)
    }

    pub async fn github_person(&self, code: &str, iss: Option<&str>) -> Result<Person, Refusal> {
        if iss.is_some_and(|iss| iss != self.github_url("")) {
            return Err(refused("the callback names another issuer"));
        }
        let tokens = self.trade_code(&self.github_url("/access_token"), code, false).await?;
        let token = tokens["access_token"].as_str().ok_or_else(|| failed("it gave no access token"))?;
        let api = self.provider.settings.api_url.as_deref().unwrap_or_default();
        let user = self.get(&format!("{api}/user"), Some(token)).await?;
        Ok(Person {
            issuer: self.provider.settings.issuer.clone(),
            // A login can be given up, and taken by someone else.
            subject: user["id"].as_u64().ok_or_else(|| failed("it gave no user id"))?.to_string(),
            proven_email: self.optional(self.primary_email(api, token)).await,
            handle: text(&user["login"]),
            name: text(&user["name"]),
        })
    }

    /// The profile's own `email` is whichever the user has made public, if any.
    async fn primary_email(&self, api: &str, token: &str) -> Result<Option<String>, Refusal> {
        for page in 1..=MAX_PAGES {
            let answer =
                self.ask(&format!("{api}/user/emails?per_page={EMAILS_PER_PAGE}&page={page}"), Some(token)).await?;
            if lacks_permission(&answer) {
                tracing::warn!(provider = self.provider.name, "the GitHub App may not read email addresses");
                break;
            }
            let emails = json_of(answer)?;
            let emails = emails.as_array().map_or(&[][..], Vec::as_slice);
            if let Some(primary) = emails.iter().find(|email| email["primary"] == true) {
                return Ok(text(&primary["email"]).filter(|_| primary["verified"] == true));
            }
            if emails.is_empty() {
                break;
            }
        }
        Ok(None)
    }
}

/// GitHub also answers 403 to too many requests, which passes.
fn lacks_permission((status, body): &(StatusCode, Value)) -> bool {
    matches!(*status, StatusCode::FORBIDDEN | StatusCode::NOT_FOUND)
        && !body["message"].as_str().is_some_and(|message| message.contains("rate limit"))
}
