//! A client giving up a token (RFC 7009).

use base::{Error, Refusal, Result, request::RequestInfo, secrets::Hash};
use identity::{
    Core, sessions,
    tokens::{self, Bearer},
};
use macros::use_case;
use rules::parameters::Parameters;
use store::{Actor, Lock, audit::Action, cascade, grants::Which};

use super::clients::{self, OauthClient};

/// Either token of a grant ends all of it. One that is unknown, or another client's, changes nothing.
#[use_case]
pub async fn revoke_token(
    core: &Core,
    client: &RequestInfo,
    authorization: Option<&str>,
    request: &Parameters,
) -> Result<()> {
    let caller = clients::authenticate_client(core, client, authorization, request).await?;
    let token = request.require("token")?;
    tokens::learn_key_of(core, token).await?;
    let bearer = tokens::verify_access_token(core, token).ok().map(|(bearer, _)| bearer);
    let OauthClient::Service(service) = caller else {
        return revoke_session_token(core, client, bearer, token).await;
    };
    let id = match bearer {
        Some(Bearer::Client { client_id, .. }) if client_id == service.client_id => {
            return Err(Refusal::UnrevocableToken.into());
        }
        Some(Bearer::Grant { id, .. }) => Some(id),
        _ => store::grants::refresh_token(core.read(), &Hash::of(token), &service.client_id).await?.map(|(id, _)| id),
    };
    let grant = store::grants::by_id(core.read(), &id.unwrap_or_default()).await?;
    let Some(grant) = grant.filter(|grant| grant.client_id == service.client_id) else { return Ok(()) };
    let mut tx = core.begin(&Actor::Anonymous).await?;
    tx.lock(Lock::User(&grant.user_id)).await?;
    cascade::end_grants(&mut tx, Which::One(&grant.id)).await?;
    tx.commit(Action::EndGrant.from(client).target(&grant.user_id).org(&service.org).detail(&service.slug)).await
}

async fn revoke_session_token(core: &Core, client: &RequestInfo, bearer: Option<Bearer>, token: &str) -> Result<()> {
    let id = match bearer {
        Some(Bearer::Session(id)) => Some(id),
        _ => store::sessions::refresh_token(core.read(), &Hash::of(token), core.now()).await?.map(|row| row.session_id),
    };
    match sessions::sign_out(core, client, &id.unwrap_or_default()).await {
        Err(Error::Refused(Refusal::SessionEnded)) => Ok(()),
        other => other,
    }
}
