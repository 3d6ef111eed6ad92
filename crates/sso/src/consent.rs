//! The user's side: which service is asking, agreeing to it, and taking that back.

use base::{Refusal, Result, ids::ClientId};
use identity::{Core, access::User, return_urls::AUTHORIZE_PATH, sessions};
use macros::use_case;
use rules::{parameters::Parameters, return_url::ReturnUrl, scopes};
use serde::Serialize;
use store::{audit::Action, cascade, grants::Which, orgs::Organization, services::Service};

use crate::forward_auth::{self, SCOPE, Target};

/// The service that a sign-in is on its way to.
#[derive(Clone)]
pub struct ConsentRequest {
    pub service: Service,
    pub org: Organization,
    pub scope: String,
    /// The host or application that the user will be sent to.
    pub destination: String,
    pub login_hint: Option<String>,
}

#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
pub struct Connected {
    pub client_id: String,
    pub name: String,
    pub org: String,
}

/// Reads a return URL that leads back to an authorization request.
#[use_case]
pub async fn request(core: &Core, return_url: &ReturnUrl) -> Result<Option<ConsentRequest>> {
    let (path, query) = return_url.without_fragment().split_once('?').unwrap_or_default();
    let parameters = Parameters::from_form(query.as_bytes());
    let (service, scope, address) = match path {
        AUTHORIZE_PATH => {
            let (client_id, uri) = (parameters.get("client_id"), parameters.get("redirect_uri").unwrap_or_default());
            let service = store::services::by_client_id(core.read(), &client_id.unwrap_or_default().into()).await?;
            (service.filter(|service| service.redirects_to(uri)), parameters.scope(), uri)
        }
        forward_auth::AUTHORIZE_PATH => {
            let address = parameters.get("rd").unwrap_or_default();
            let Ok(target) = Target::parse(address, &core.settings.public_url) else { return Ok(None) };
            (target.service(core.read()).await?, SCOPE.to_owned(), address)
        }
        _ => return Ok(None),
    };
    let (Some(service), Ok(url)) = (service, url::Url::parse(address)) else { return Ok(None) };
    Ok(store::orgs::by_slug(core.read(), &service.org).await?.map(|org| ConsentRequest {
        destination: url.host_str().filter(|_| url.scheme().starts_with("http")).unwrap_or(url.scheme()).to_owned(),
        login_hint: parameters.get("login_hint").map(str::to_owned),
        service,
        org,
        scope,
    }))
}

#[use_case]
pub async fn give_consent(
    core: &Core,
    user: &User,
    ConsentRequest { service, scope, .. }: &ConsentRequest,
) -> Result<()> {
    let (mut tx, account) = sessions::add_to_account(core, user).await?;
    service.authorize_user(tx.read(), &account).await?;
    let (earlier, _) = store::grants::consent(tx.read(), &account.id, &service.client_id).await?.unzip();
    let scope = scopes::normalise(&format!("{} {scope}", earlier.unwrap_or_default()));
    store::grants::save_consent(&mut tx, &account.id, &service.client_id, &scope).await?;
    tx.commit(user.event(Action::GiveConsent).target(&service.client_id).org(&service.org).detail(scope)).await
}

#[use_case]
pub async fn connected_services(core: &Core, user: &User) -> Result<Vec<Connected>> {
    let connected = |service: Service| Connected {
        client_id: service.client_id.into(),
        name: service.settings.name,
        org: service.org,
    };
    Ok(store::services::connected_to(core.read(), &user.account().id, core.now())
        .await?
        .into_iter()
        .map(connected)
        .collect())
}

/// Signs the user out of one service on every device, and forgets their consent.
#[use_case]
pub async fn disconnect_service(core: &Core, user: &User, client_id: &ClientId) -> Result<()> {
    let connected =
        connected_services(core, user).await?.into_iter().find(|service| service.client_id == client_id.as_str());
    let Connected { org, .. } = connected.ok_or(Refusal::NoSuchService)?;
    let (mut tx, account) = sessions::change_account(core, user).await?;
    cascade::end_grants(&mut tx, Which::OfUserAt { user_id: &account.id, client_id }).await?;
    store::device_codes::withdraw_approvals(&mut tx, &account.id, client_id).await?;
    store::grants::delete_consent(&mut tx, &account.id, client_id).await?;
    tx.commit(user.event(Action::EndGrant).target(client_id).org(&org)).await
}
