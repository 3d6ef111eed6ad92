//! The token endpoint.

use base::{Refusal, Result, request::RequestInfo, secrets::Hash};
use identity::{Core, refusals, sessions, tokens};
use macros::use_case;
use rules::{
    dpop::{self, Proof},
    parameters::Parameters,
};
use store::{
    Actor, Housekeeping, Lock,
    audit::Action,
    cascade,
    grants::{Grant, Which},
    services::{GrantType, Service},
};

use super::{
    authorize::CodeParams,
    client_credentials,
    clients::{self, OauthClient},
    device,
    issuing::{self, Issue, TokenResponse},
};
use crate::grants;

const VERIFIER_CHARS: std::ops::RangeInclusive<usize> = 43..=128;

#[use_case]
pub async fn token(
    core: &Core,
    client: &RequestInfo,
    authorization: Option<&str>,
    request: &Parameters,
) -> Result<TokenResponse> {
    request.check_readable()?;
    let asked = request.require("grant_type")?;
    let (grant_type, _) =
        GrantType::ALL.into_iter().find(|(_, name)| *name == asked).ok_or(Refusal::UnsupportedGrantType)?;
    if grant_type == GrantType::ClientCredentials {
        return client_credentials::issue_for_client(core, client, authorization, request).await;
    }
    let caller = clients::authenticate_client(core, client, authorization, request).await?;
    if let OauthClient::Service(service) = &caller {
        service.check_may_use(grant_type)?;
    }
    let proof = identity::dpop::read_proof(core, client, None)?;
    match (grant_type, &caller) {
        (_, OauthClient::BuiltIn) if proof.is_some() => {
            Err(Refusal::malformed(base::messages::cli_with_proof()).into())
        }
        (GrantType::DeviceCode, _) => {
            device::poll_device(core, client, &caller, request.require("device_code")?, proof).await
        }
        (GrantType::RefreshToken, OauthClient::BuiltIn) => {
            Ok(sessions::refresh(core, client, request.require("refresh_token")?).await?.into())
        }
        (GrantType::ClientCredentials, _) | (_, OauthClient::BuiltIn) => Err(Refusal::GrantTypeNotAllowed.into()),
        (GrantType::AuthorizationCode, OauthClient::Service(service)) => {
            trade_code(core, client, service, request, proof).await
        }
        (GrantType::RefreshToken, OauthClient::Service(service)) => {
            refresh_grant(core, client, service, request, proof).await
        }
    }
}

/// A try with the wrong verifier or redirect URI spends the code all the same.
async fn trade_code(
    core: &Core,
    client: &RequestInfo,
    service: &Service,
    request: &Parameters,
    proof: Option<Proof>,
) -> Result<TokenResponse> {
    let (code, redirect_uri) = (request.require("code")?, request.require("redirect_uri")?);
    let (tx, grant) = grants::spend_grant_code(core, client, code, |grant| {
        grant.client_id == service.client_id && grant.host.is_none()
    })
    .await?;
    let params: CodeParams = serde_json::from_str(&grant.code_terms)?;
    // A verifier for a code that had no challenge is refused too: someone has stripped the challenge.
    let verifier = request.get("code_verifier");
    let refusal = if params.redirect_uri != redirect_uri {
        Refusal::CodeOfAnotherRedirect
    } else if verifier.map(dpop::hash) != params.challenge
        || verifier.is_some_and(|text| !VERIFIER_CHARS.contains(&text.len()))
    {
        Refusal::WrongVerifier
    } else if params.bound_key.is_some() && params.bound_key.as_ref() != proof.as_ref().map(|proof| &proof.thumbprint) {
        Refusal::ProofOfAnotherKey
    } else {
        let grant_type = Some(GrantType::AuthorizationCode);
        let issue = Issue { grant_type, proof, nonce: params.nonce, ..Issue::default() };
        return issuing::issue_for_grant(core, tx, client, &grant.id, issue).await;
    };
    tx.commit(Housekeeping::SpendOnce).await?;
    Err(refusals::refuse(core, &Action::IssueTokens.from(client).target(&grant.user_id).org(&service.org), refusal)
        .await)
}

async fn refresh_grant(
    core: &Core,
    client: &RequestInfo,
    service: &Service,
    request: &Parameters,
    proof: Option<Proof>,
) -> Result<TokenResponse> {
    let token = request.require("refresh_token")?;
    let Some((id, spent_at)) = store::grants::refresh_token(core.read(), &Hash::of(token), &service.client_id).await?
    else {
        return Err(refusals::refuse(
            core,
            &Action::IssueTokens.from(client).org(&service.org),
            Refusal::UnknownRefreshToken,
        )
        .await);
    };
    let grant = store::grants::by_id(core.read(), &id).await?.ok_or(Refusal::GrantEnded)?;
    if spent_at.is_some() && service.settings.public {
        end_if_key_differs(core, client, &grant, proof.as_ref()).await?;
    }
    let not_before = store::revocations::latest_not_before(core.read(), &id).await?;
    tokens::wait_until_not_before(core, not_before).await;
    let (grant_type, scope) = (
        Some(GrantType::RefreshToken),
        request.get("scope").map(|asked| rules::scopes::at_refresh(asked, &grant.scope)),
    );
    let mut tx = core.begin(&Actor::Anonymous).await?;
    tx.lock(Lock::User(&grant.user_id)).await?;
    issuing::issue_for_grant(
        core,
        tx,
        client,
        &id,
        Issue { grant_type, proof, nonce: None, replacing: Some(token), scope, not_before },
    )
    .await
}

/// For a spent refresh token. A thief who has bound the grant to their own key would otherwise keep it for good,
/// since its holder's return would be refused for the key before it could count as reuse.
async fn end_if_key_differs(core: &Core, client: &RequestInfo, grant: &Grant, proof: Option<&Proof>) -> Result<()> {
    if grant.bound_key.as_ref() == proof.map(|proof| &proof.thumbprint) {
        return Ok(());
    }
    let mut tx = core.begin(&Actor::Anonymous).await?;
    store::users::lock(&mut tx, &grant.user_id).await?;
    cascade::end_grants(&mut tx, Which::One(&grant.id)).await?;
    Err(tx.refuse(&Action::IssueTokens.from(client).target(&grant.user_id), Refusal::RefreshTokenReused).await)
}
