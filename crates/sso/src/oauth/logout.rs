//! A service asking for its user to be signed out.

use base::{Result, ids::SessionId};
use identity::{Core, tokens};
use macros::use_case;
use rules::{
    addresses::{self, with_query},
    parameters::Parameters,
};
use serde::Deserialize;
use store::services::Service;

#[derive(Clone)]
pub struct Logout {
    pub service_name: Option<String>,
    /// Where to go afterwards, if the service has registered it.
    pub then: Option<String>,
    /// The same request without its hint, which may be too long to pass through a page.
    pub query: String,
    /// The session that the service has shown itself to be signed in to. Any other asks its user first.
    pub session_id: Option<SessionId>,
}

#[derive(Deserialize)]
struct Hint {
    iss: String,
    /// Only ID tokens have it.
    azp: String,
    sid: String,
}

/// Refuses nothing, or a user who thinks that they have signed out would still be signed in.
///
/// The ID token may have expired. One that cannot be verified counts as absent, as after a new signing key.
#[use_case]
pub async fn read_logout(core: &Core, request: &Parameters) -> Result<Logout> {
    let hint = request.get("id_token_hint").and_then(|token| tokens::signed_claims::<Hint>(core, token));
    let hint = hint.filter(|hint| hint.iss == core.settings.public_url.as_str());
    let (client_id, grant_id) = match (request.get("client_id"), &hint) {
        // They contradict each other, so neither counts.
        (Some(named), Some(hint)) if named != hint.azp => ("", ""),
        (_, Some(hint)) => (hint.azp.as_str(), hint.sid.as_str()),
        (named, None) => (named.filter(|named| !named.contains('\0')).unwrap_or_default(), ""),
    };
    let service = store::services::by_client_id(core.read(), &client_id.into()).await?;
    let client_id = service.as_ref().map(|service| service.client_id.as_str());

    let asked = request.get("post_logout_redirect_uri");
    let uri = asked.filter(|uri| service.as_ref().is_some_and(|service| returns_to(service, uri)));
    if asked.is_some() && uri.is_none() {
        tracing::warn!(
            client_id,
            "a sign-out does not return to its post_logout_redirect_uri, which is not registered"
        );
    }
    let state = uri.and(request.get("state"));
    let checked = [("client_id", client_id), ("post_logout_redirect_uri", uri), ("state", state)];
    Ok(Logout {
        then: uri.map(|uri| with_query(uri, state.map(|state| ("state", state)).as_slice())),
        query: Parameters::default().query_with(&checked),
        session_id: store::grants::by_id(core.read(), &grant_id.into()).await?.map(|grant| grant.session_id),
        service_name: service.map(|service| service.settings.name),
    })
}

fn returns_to(service: &Service, uri: &str) -> bool {
    let mut registered = service.settings.post_logout_redirect_uris.iter();
    service.redirects_to(uri) || registered.any(|registered| addresses::matches(registered, uri))
}
