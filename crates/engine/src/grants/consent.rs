//! The user's side: which service is asking, agreeing to it, and taking that back.

use rules::{return_url::ReturnUrl, scopes};
use serde::Serialize;

use super::{Which, queries};
use crate::{
    Engine, Refusal, Result,
    access::User,
    audit::Action,
    clock::Timestamp,
    forward_auth::{self, Target},
    oauth::{self, Parameters},
    orgs::{self, Organization},
    services::{self, Service, Standing},
};

/// The service that a sign-in is on its way to.
#[derive(Clone)]
pub struct Asking {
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

impl Engine {
    /// Reads a return URL that leads back to an authorization request.
    pub async fn asking(&self, return_url: &ReturnUrl) -> Result<Option<Asking>> {
        let (path, query) = return_url.without_fragment().split_once('?').unwrap_or_default();
        let parameters = Parameters::from_form(query.as_bytes());
        let (service, scope, address) = match path {
            oauth::AUTHORIZE_PATH => {
                let (client_id, uri) =
                    (parameters.get("client_id"), parameters.get("redirect_uri").unwrap_or_default());
                let service = services::queries::by_client_id(self.read(), client_id.unwrap_or_default()).await?;
                (service.filter(|service| service.redirects_to(uri)), parameters.scope(), uri)
            }
            forward_auth::AUTHORIZE_PATH => {
                let address = parameters.get("rd").unwrap_or_default();
                let Ok(target) = Target::parse(address, &self.settings.public_url) else { return Ok(None) };
                (target.service(self.read()).await?, forward_auth::SCOPE.to_owned(), address)
            }
            _ => return Ok(None),
        };
        let (Some(service), Ok(url)) = (service, url::Url::parse(address)) else { return Ok(None) };
        Ok(orgs::queries::by_slug(self.read(), &service.org).await?.map(|org| Asking {
            destination: url.host_str().filter(|_| url.scheme().starts_with("http")).unwrap_or(url.scheme()).to_owned(),
            login_hint: parameters.get("login_hint").map(str::to_owned),
            service,
            org,
            scope,
        }))
    }

    /// Whether the user has to be asked. With `since`, they must have agreed at that time or later.
    pub(crate) async fn needs_consent(
        &self,
        user: &User,
        service: &Service,
        standing: &Standing,
        scope: &str,
        since: Option<Timestamp>,
    ) -> Result<bool> {
        if standing.is_member && !service.settings.require_consent && since.is_none() {
            return Ok(false);
        }
        let given = queries::consent(self.read(), &user.account.id, &service.client_id).await?;
        Ok(given.is_none_or(|(granted, at)| !scopes::covers(&granted, scope) || since.is_some_and(|since| at < since)))
    }

    pub async fn give_consent(&self, user: &User, Asking { service, scope, .. }: &Asking) -> Result<()> {
        let (mut tx, account) = self.add_to_account(user).await?;
        service.admit(tx.read(), &account).await?;
        let (earlier, _) = queries::consent(tx.read(), &account.id, &service.client_id).await?.unzip();
        let scope = scopes::normalise(&format!("{} {scope}", earlier.unwrap_or_default()));
        queries::save_consent(&mut tx, &account.id, &service.client_id, &scope).await?;
        tx.commit_as(Action::GiveConsent.by(user).target(&service.client_id).org(&service.org).detail(scope)).await
    }

    pub async fn connected_services(&self, user: &User) -> Result<Vec<Connected>> {
        let connected = |service: Service| Connected {
            client_id: service.client_id,
            name: service.settings.name,
            org: service.org,
        };
        Ok(services::queries::connected_to(self.read(), &user.account.id, self.now())
            .await?
            .into_iter()
            .map(connected)
            .collect())
    }

    /// Signs the user out of one service on every device, and forgets their consent.
    pub async fn disconnect_service(&self, user: &User, client_id: &str) -> Result<()> {
        let connected = self.connected_services(user).await?.into_iter().find(|service| service.client_id == client_id);
        let Connected { org, .. } = connected.ok_or(Refusal::NoSuchService)?;
        let (mut tx, account) = self.change_account(user).await?;
        queries::end(&mut tx, Which::OfUserAt { user_id: &account.id, client_id }).await?;
        oauth::withdraw_approvals(&mut tx, &account.id, client_id).await?;
        queries::delete_consent(&mut tx, &account.id, client_id).await?;
        tx.commit_as(Action::EndGrant.by(user).target(client_id).org(&org)).await
    }
}
