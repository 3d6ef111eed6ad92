//! Where a sign-in leads.

use base::Result;
use macros::use_case;
use rules::{addresses::with_query, return_url::ReturnUrl};
use store::services::Service;

use crate::Core;

pub const AUTHORIZE_PATH: &str = "/oauth/authorize";

/// The local address that signs a user in, and then sends them to one of a service's redirect URIs.
pub fn return_to_service(service: &Service, redirect_uri: &str, with_tokens: bool) -> ReturnUrl {
    let wanted = if with_tokens && service.settings.token_redirect { "token_redirect" } else { "none" };
    let pairs = [("response_type", wanted), ("client_id", &service.client_id), ("redirect_uri", redirect_uri)];
    ReturnUrl::or_home(Some(&with_query(AUTHORIZE_PATH, &pairs)))
}

/// A local path as it is, a service's redirect URI by way of the authorization endpoint, or else the home page.
#[use_case]
pub async fn resolve(core: &Core, asked: Option<&str>) -> Result<ReturnUrl> {
    if let Some((uri, url)) = asked.and_then(|uri| Some((uri, url::Url::parse(uri).ok()?))) {
        let services = store::services::at_origin(core.read(), &url.origin().ascii_serialization()).await?;
        if let Some(service) = services.iter().find(|service| service.redirects_to(uri)) {
            return Ok(return_to_service(service, uri, false));
        }
    }
    Ok(ReturnUrl::or_home(asked))
}
