//! The authorization endpoint.
//!
//! A request keeps no state here: it travels through sign-in and consent as a return URL, and is checked
//! anew each time that it arrives. So any number of tabs can each have one under way.

use base::{Error, Refusal, Result, clock::Timestamp, request::RequestInfo};
use identity::{Core, access::User, refusals, return_urls::AUTHORIZE_PATH, sessions};
use macros::use_case;
use rules::{
    addresses::{self, with_query},
    parameters::Parameters,
    return_url::ReturnUrl,
    spelling,
};
use serde::{Deserialize, Serialize};
use store::{
    audit::Action,
    grants::NewGrant,
    services::{GrantType, Service},
};

use super::issuing::{self, Issue};
use crate::grants;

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
pub(super) struct CodeParams {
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

/// An error means that the client or its redirect URI cannot be trusted, and is for a page to show.
#[use_case]
pub async fn authorize(core: &Core, client: &RequestInfo, request: &Parameters, user: Option<&User>) -> Result<Step> {
    let service = store::services::by_client_id(core.read(), &request.require("client_id")?.into()).await?;
    let service = service.ok_or(Refusal::UnknownClient)?;
    let redirect_uri = request.require("redirect_uri")?;
    // It may have been registered while this instance was a trial on localhost.
    let is_in_the_clear = url::Url::parse(redirect_uri)
        .is_ok_and(|url| url.scheme() == "http" && !addresses::is_safe_transport(&url, &core.settings.public_url));
    if is_in_the_clear || !service.redirects_to(redirect_uri) {
        return Err(Refusal::UnregisteredRedirect.into());
    }
    match answer_request(core, client, request, &service, user).await {
        // Or any admin could use this server to send strangers to their site (RFC 9700, section 4.11.2).
        Err(Error::Refused(refusal)) if user.is_none() && !request.has_prompt("none") => {
            let query = request.query_with(&[(ASKED_AT, Some(&core.now().millis().to_string()))]);
            let then = ReturnUrl::parse(&format!("{AUTHORIZE_PATH}?{query}")).ok_or(refusal)?;
            Ok(Step::SignIn { then, again: false })
        }
        Err(Error::Refused(refusal)) => {
            if let Some(user) = user {
                let event = user.event(Action::Authorize).org(&service.org).detail(&service.slug);
                refusals::refuse(core, &event, refusal.clone()).await;
            }
            let description = refusal.message().to_string().replace(['`', '"'], "");
            Ok(back_to_service(
                core,
                request,
                &[("error", refusal.oauth_code("access_denied")), ("error_description", &description)],
            ))
        }
        other => other,
    }
}

async fn answer_request(
    core: &Core,
    client: &RequestInfo,
    request: &Parameters,
    service: &Service,
    user: Option<&User>,
) -> Result<Step> {
    let (wanted, params) = read_request(request, service)?;
    let prompts = request.get("prompt").unwrap_or_default();
    let has_prompt = |prompt| request.has_prompt(prompt);
    if has_prompt("none") && spelling::words(prompts).count() > 1 {
        return Err(Refusal::malformed(base::messages::none_and_more("prompt")).into());
    }
    let max_age = request.get("max_age").map(str::parse::<u64>).transpose();
    let max_age = max_age.map_err(|_| Refusal::malformed(base::messages::not_seconds("max_age")))?;
    let first_asked_at = request.get(ASKED_AT).and_then(|millis| millis.parse().ok()).map(Timestamp::from_millis);
    let asked_at = first_asked_at.unwrap_or(core.now()).min(core.now());
    let (hinted, millis) = (hinted_user(request)?, asked_at.millis().to_string());
    let changes = [("id_token_hint", None), (HINTED, hinted.as_deref()), (ASKED_AT, Some(millis.as_str()))];
    let then = format!("{AUTHORIZE_PATH}?{}", request.query_with(&changes));
    let then = || ReturnUrl::parse(&then).ok_or(Refusal::malformed(base::messages::too_long()));

    let is_another = |user: &User| hinted.as_ref().is_some_and(|id| id != user.account().id.as_str());
    let is_fresh = |user: &&User| {
        let is_too_old = max_age.is_some_and(|max| max == 0 || user.signed_in_for().as_secs() > max);
        let has_signed_in_since = first_asked_at.is_some() && user.authenticated_at() >= asked_at;
        has_signed_in_since || !(is_too_old || is_another(user) || has_prompt("login") || has_prompt("select_account"))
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
    let (entitlements, scope) = (service.authorize_user(core.read(), user.account()).await?, request.scope());
    let is_demanded = has_prompt("consent") && first_asked_at.is_none();
    if is_demanded
        || grants::needs_consent(core, user, service, &entitlements, &scope, has_prompt("consent").then_some(asked_at))
            .await?
    {
        return if has_prompt("none") {
            Err(Refusal::ConsentRequired.into())
        } else {
            Ok(Step::Consent { then: then()? })
        };
    }

    if wanted == Wanted::Nothing {
        return Ok(Step::Leave(params.redirect_uri));
    }
    let new = NewGrant { service, scope: &scope, host: None, params: serde_json::to_string(&params)? };
    if wanted == Wanted::Code {
        let (_, code) = grants::commit_grant(core, user, new).await?;
        return Ok(back_to_service(core, request, &[("code", code.expose())]));
    }
    let (mut tx, _) = sessions::add_to_account(core, user).await?;
    let (id, _, event) = grants::add_grant(core, &mut tx, user, &new).await?;
    tx.audit(&event).await?;
    let tokens = issuing::issue_for_grant(core, tx, client, &id, Issue::default()).await?;
    let refresh_token = tokens.refresh_token.unwrap_or_default();
    Ok(back_to_service(core, request, &[("access_token", &tokens.access_token), ("refresh_token", &refresh_token)]))
}

fn back_to_service(core: &Core, request: &Parameters, answer: &[(&str, &str)]) -> Step {
    let mut pairs = answer.to_vec();
    pairs.extend(request.get("state").map(|state| ("state", state)));
    pairs.push(("iss", core.settings.public_url.as_str()));
    Step::Leave(with_query(request.get("redirect_uri").unwrap_or_default(), &pairs))
}

/// The signature is not checked: a hint only narrows who gets a code, and must still do so once its key is retired.
fn hinted_user(request: &Parameters) -> Result<Option<String>, Refusal> {
    let Some(token) = request.get("id_token_hint") else { return Ok(request.get(HINTED).map(str::to_owned)) };
    let claims = jsonwebtoken::dangerous::insecure_decode_claims::<serde_json::Value>(token).unwrap_or_default();
    let id = claims["sub"].as_str().filter(|id| !id.is_empty());
    Ok(Some(id.ok_or(Refusal::malformed(base::messages::not_an_id_token("id_token_hint")))?.to_owned()))
}

/// The checks that need no user.
fn read_request(request: &Parameters, service: &Service) -> Result<(Wanted, CodeParams), Refusal> {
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
        return Err(Refusal::malformed(base::messages::bad_response_mode("response_mode")));
    }
    let is_hash =
        |text: &str| text.len() == 43 && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    match (request.get("code_challenge"), request.get("code_challenge_method")) {
        (Some(challenge), Some("S256")) if is_hash(challenge) => {}
        (None, None) if !service.settings.public || wanted != Wanted::Code => {}
        _ => {
            return Err(Refusal::malformed(base::messages::bad_pkce()));
        }
    }
    let owned = |name| request.get(name).map(str::to_owned);
    let redirect_uri = request.require("redirect_uri")?.to_owned();
    Ok((
        wanted,
        CodeParams {
            redirect_uri,
            challenge: owned("code_challenge"),
            nonce: owned("nonce"),
            bound_key: owned("dpop_jkt"),
        },
    ))
}
