//! The authorization endpoint.
//!
//! A request keeps no state here: it travels through sign-in and consent as a return URL, and is checked
//! anew each time that it arrives. So any number of tabs can each have one under way.

use rules::{return_url::ReturnUrl, spelling};
use serde::{Deserialize, Serialize};

use super::{AUTHORIZE_PATH, Parameters, issuing::Issue};
use crate::{
    Engine, Error, Refusal, Result,
    access::{Client, User},
    audit::Action,
    clock::Timestamp,
    grants::NewGrant,
    services::{self, GrantType, Service, addresses::with_query},
};

/// When the request first arrived, which a sign-in or a consent that it demands must come after.
/// The user could change it, as they could drop the demand: the ID token's `auth_time` is what a service relies on.
const ASKED_AT: &str = "doorward_asked_at";
/// The user whom `id_token_hint` names. It travels in place of the token, which may be too long to.
const HINTED: &str = "doorward_hinted";
/// Added by the consent page.
const DENIED: &str = "doorward_denied";

/// What the browser does next.
pub enum Step {
    Leave(String),
    /// With `again`, even though it is signed in.
    SignIn {
        then: ReturnUrl,
        again: bool,
    },
    Consent {
        then: ReturnUrl,
    },
}

impl Step {
    /// Where a user who refuses their consent goes, in place of `then`.
    pub fn denied(then: &ReturnUrl) -> String {
        if then.as_str().starts_with(AUTHORIZE_PATH) { format!("{}&{DENIED}=1", then.as_str()) } else { "/".to_owned() }
    }
}

/// What must be shown with a code.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Terms {
    pub redirect_uri: String,
    pub challenge: Option<String>,
    pub nonce: Option<String>,
    pub bound_key: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Wanted {
    Code,
    /// Only to come back signed in.
    Nothing,
    /// For a service with `token_redirect`.
    Tokens,
}

impl Engine {
    /// An error means that the client or its redirect URI cannot be trusted, and is for a page to show.
    pub async fn authorize(&self, client: &Client, request: &Parameters, user: Option<&User>) -> Result<Step> {
        let service = services::queries::by_client_id(self.read(), request.require("client_id")?).await?;
        let service = service.ok_or(Refusal::UnknownClient)?;
        let redirect_uri = request.require("redirect_uri")?;
        // It may have been registered while this instance was a trial on localhost.
        let is_in_the_clear = url::Url::parse(redirect_uri).is_ok_and(|url| {
            url.scheme() == "http" && !services::addresses::is_safe_transport(&url, &self.settings.public_url)
        });
        if is_in_the_clear || !service.redirects_to(redirect_uri) {
            return Err(Refusal::UnregisteredRedirect.into());
        }
        match self.answer_request(client, request, &service, user).await {
            // Or any admin could use this server to send strangers to their site (RFC 9700, section 4.11.2).
            Err(Error::Refused(refusal)) if user.is_none() && !request.has_prompt("none") => {
                let query = request.query_with(&[(ASKED_AT, Some(&self.now().millis().to_string()))]);
                let then = ReturnUrl::parse(&format!("{AUTHORIZE_PATH}?{query}")).ok_or(refusal)?;
                Ok(Step::SignIn { then, again: false })
            }
            Err(Error::Refused(refusal)) => {
                if let Some(user) = user {
                    let entry = Action::Authorize.by(user).org(&service.org).detail(&service.slug);
                    self.refuse(&entry, refusal.clone()).await;
                }
                let description = refusal.sentence().replace(['`', '"'], "");
                Ok(self.back_to_service(
                    request,
                    &[("error", refusal.oauth_code("access_denied")), ("error_description", &description)],
                ))
            }
            other => other,
        }
    }

    /// The local address that signs a user in, and then sends them to one of a service's redirect URIs.
    pub(crate) fn return_to_service(service: &Service, redirect_uri: &str, with_tokens: bool) -> ReturnUrl {
        let wanted = if with_tokens && service.settings.token_redirect { "token_redirect" } else { "none" };
        let pairs = [("response_type", wanted), ("client_id", &service.client_id), ("redirect_uri", redirect_uri)];
        ReturnUrl::or_home(Some(&with_query(AUTHORIZE_PATH, &pairs)))
    }

    /// A local path as it is, a service's redirect URI by way of the authorization endpoint, or else the home page.
    pub async fn return_url(&self, asked: Option<&str>) -> Result<ReturnUrl> {
        if let Some((uri, url)) = asked.and_then(|uri| Some((uri, url::Url::parse(uri).ok()?))) {
            let services = services::queries::at_origin(self.read(), &url.origin().ascii_serialization()).await?;
            if let Some(service) = services.iter().find(|service| service.redirects_to(uri)) {
                return Ok(Self::return_to_service(service, uri, false));
            }
        }
        Ok(ReturnUrl::or_home(asked))
    }

    async fn answer_request(
        &self,
        client: &Client,
        request: &Parameters,
        service: &Service,
        user: Option<&User>,
    ) -> Result<Step> {
        let (wanted, terms) = read_request(request, service)?;
        let prompts = request.get("prompt").unwrap_or_default();
        let has_prompt = |prompt| request.has_prompt(prompt);
        if has_prompt("none") && spelling::words(prompts).count() > 1 {
            return Err(Refusal::malformed("`prompt` cannot be none and something else.").into());
        }
        let max_age = request.get("max_age").map(str::parse::<u64>).transpose();
        let max_age = max_age.map_err(|_| Refusal::malformed("`max_age` must be a number of seconds."))?;
        let first_asked_at = request.get(ASKED_AT).and_then(|millis| millis.parse().ok()).map(Timestamp::from_millis);
        let asked_at = first_asked_at.unwrap_or(self.now()).min(self.now());
        let (hinted, millis) = (hinted_user(request)?, asked_at.millis().to_string());
        let changes = [("id_token_hint", None), (HINTED, hinted.as_deref()), (ASKED_AT, Some(millis.as_str()))];
        let then = format!("{AUTHORIZE_PATH}?{}", request.query_with(&changes));
        let then = || ReturnUrl::parse(&then).ok_or(Refusal::malformed("The request is too long."));

        let is_another = |user: &User| hinted.as_ref().is_some_and(|id| *id != user.account.id);
        let is_fresh = |user: &&User| {
            let is_too_old = max_age.is_some_and(|most| most == 0 || user.signed_in_for.as_secs() > most);
            let has_signed_in_since = first_asked_at.is_some() && user.authenticated_at >= asked_at;
            has_signed_in_since
                || !(is_too_old || is_another(user) || has_prompt("login") || has_prompt("select_account"))
        };
        let Some(user) = user.filter(is_fresh) else {
            return if has_prompt("none") {
                Err(Refusal::LoginRequired.into())
            } else {
                Ok(Step::SignIn { then: then()?, again: user.is_some() })
            };
        };

        if is_another(user) {
            return Err(Refusal::LoginRequired.into());
        }
        if request.get(DENIED).is_some() {
            return Err(Refusal::ConsentDenied.into());
        }
        let (standing, scope) = (service.admit(self.read(), &user.account).await?, request.scope());
        let is_demanded = has_prompt("consent") && first_asked_at.is_none();
        if is_demanded
            || self.needs_consent(user, service, &standing, &scope, has_prompt("consent").then_some(asked_at)).await?
        {
            return if has_prompt("none") {
                Err(Refusal::ConsentRequired.into())
            } else {
                Ok(Step::Consent { then: then()? })
            };
        }

        if wanted == Wanted::Nothing {
            return Ok(Step::Leave(terms.redirect_uri));
        }
        let new = NewGrant { service, scope: &scope, host: None, terms: serde_json::to_string(&terms)? };
        if wanted == Wanted::Code {
            let (_, code) = self.commit_grant(user, new).await?;
            return Ok(self.back_to_service(request, &[("code", code.expose())]));
        }
        let (mut tx, _) = self.add_to_account(user).await?;
        let (id, _) = self.add_grant(&mut tx, user, &new).await?;
        let tokens = self.issue_for_grant(tx, client, &id, Issue::default()).await?;
        let refresh_token = tokens.refresh_token.unwrap_or_default();
        Ok(self.back_to_service(request, &[("access_token", &tokens.access_token), ("refresh_token", &refresh_token)]))
    }

    fn back_to_service(&self, request: &Parameters, answer: &[(&str, &str)]) -> Step {
        let mut pairs = answer.to_vec();
        pairs.extend(request.get("state").map(|state| ("state", state)));
        pairs.push(("iss", self.settings.public_url.as_str()));
        Step::Leave(with_query(request.get("redirect_uri").unwrap_or_default(), &pairs))
    }
}

/// The signature is not checked: a hint only narrows who gets a code, and must still do so once its key is retired.
fn hinted_user(request: &Parameters) -> Result<Option<String>, Refusal> {
    let Some(token) = request.get("id_token_hint") else { return Ok(request.get(HINTED).map(str::to_owned)) };
    let claims = jsonwebtoken::dangerous::insecure_decode_claims::<serde_json::Value>(token).unwrap_or_default();
    let id = claims["sub"].as_str().filter(|id| !id.is_empty());
    Ok(Some(id.ok_or(Refusal::malformed("`id_token_hint` is not an ID token."))?.to_owned()))
}

/// The checks that need no user.
fn read_request(request: &Parameters, service: &Service) -> Result<(Wanted, Terms), Refusal> {
    request.check_readable()?;
    service.check_active()?;
    for (name, refusal) in [("request", Refusal::RequestObject), ("request_uri", Refusal::RequestUri)] {
        request.get(name).map_or(Ok(()), |_| Err(refusal))?;
    }
    let wanted = match request.require("response_type")? {
        "code" => service.check_may_use(GrantType::AuthorizationCode).map(|()| Wanted::Code)?,
        "none" => Wanted::Nothing,
        "token_redirect" if service.settings.token_redirect => Wanted::Tokens,
        _ => return Err(Refusal::UnsupportedResponseType),
    };
    if request.get("response_mode").is_some_and(|mode| mode != "query") {
        return Err(Refusal::malformed("`response_mode` must be query."));
    }
    let is_hash =
        |text: &str| text.len() == 43 && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    match (request.get("code_challenge"), request.get("code_challenge_method")) {
        (Some(challenge), Some("S256")) if is_hash(challenge) => {}
        (None, None) if !service.settings.public || wanted != Wanted::Code => {}
        _ => {
            return Err(Refusal::malformed(
                "PKCE takes a `code_challenge` of 43 characters and `code_challenge_method` S256. A public client must use it.",
            ));
        }
    }
    let owned = |name| request.get(name).map(str::to_owned);
    let redirect_uri = request.require("redirect_uri")?.to_owned();
    Ok((
        wanted,
        Terms { redirect_uri, challenge: owned("code_challenge"), nonce: owned("nonce"), bound_key: owned("dpop_jkt") },
    ))
}
