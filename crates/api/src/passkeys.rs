use axum::{Json, extract::Path};
use doorward_http::RequestContext;
use identity::{
    passkeys::{self, Assertion, Challenge, Passkey},
    sessions::Tokens,
    sign_in,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    JsonResponse, Routes, SUCCESS, Success,
    extract::Body,
    sign_in::{either, tokens},
};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(begin_passkey_registration))
        .routes(routes!(finish_passkey_registration))
        .routes(routes!(begin_passkey_sign_in))
        .routes(routes!(finish_passkey_sign_in))
        .routes(routes!(list_passkeys))
        .routes(routes!(rename_passkey, remove_passkey))
}

#[derive(Deserialize, ToSchema)]
struct NewPasskey {
    name: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct RegistrationBegun {
    #[serde(flatten)]
    challenge: Challenge,
    /// In a recovery, the passkeys that finishing removes, unless it says otherwise.
    #[serde(skip_serializing_if = "Option::is_none")]
    old_passkeys: Option<Vec<Passkey>>,
}

/// The options for making a passkey. Needs a recent sign-in.
#[utoipa::path(post, path = "/auth/passkeys/register/start", request_body = NewPasskey, responses((status = 200, body = RegistrationBegun)))]
async fn begin_passkey_registration(
    ctx: RequestContext,
    Body(body): Body<NewPasskey>,
) -> JsonResponse<RegistrationBegun> {
    let session = ctx.session().await?;
    let caller = session.can_add_credential()?;
    let challenge = passkeys::begin_registration(&ctx.engine, &caller, body.name.as_deref()).await?;
    let old_passkeys = Some(passkeys::old_passkeys(&ctx.engine, &caller).await?).filter(|old| !old.is_empty());
    Ok(Json(RegistrationBegun { challenge, old_passkeys }))
}

#[derive(Deserialize, ToSchema)]
#[schema(as = RegistrationAnswer)]
struct RegistrationResponse {
    challenge_id: String,
    /// The browser's `PublicKeyCredential`, as JSON.
    #[schema(value_type = Object)]
    credential: Value,
    /// In a recovery, the ids of the old passkeys to remove. If it is left out, all are.
    remove_passkeys: Option<Vec<String>>,
}

#[derive(Deserialize, ToSchema)]
#[schema(as = ChallengeAnswer)]
struct ChallengeResponse {
    challenge_id: String,
    /// The browser's `PublicKeyCredential`, as JSON.
    #[schema(value_type = Object)]
    credential: Value,
}

#[derive(Serialize, ToSchema)]
struct PasskeyAdded {
    success: bool,
    passkey_id: String,
    /// Issued with the first passkey of an account that has no password.
    #[serde(skip_serializing_if = "Option::is_none")]
    backup_codes: Option<Vec<String>>,
}

/// Stores the new passkey.
#[utoipa::path(post, path = "/auth/passkeys/register/finish", request_body = RegistrationResponse, responses((status = 200, body = PasskeyAdded)))]
async fn finish_passkey_registration(
    ctx: RequestContext,
    Body(body): Body<RegistrationResponse>,
) -> JsonResponse<PasskeyAdded> {
    let session = ctx.session().await?;
    let caller = session.can_add_credential()?;
    let lost = body.remove_passkeys.as_deref();
    let added = passkeys::finish_registration(&ctx.engine, &caller, &body.challenge_id, &body.credential, lost).await?;
    ctx.sign_in_if_admitted(added.admission).await?;
    Ok(Json(PasskeyAdded { success: true, passkey_id: added.id, backup_codes: added.backup_codes }))
}

#[derive(Deserialize, ToSchema)]
struct PasskeyHolder {
    email: Option<String>,
    username: Option<String>,
}

/// The options for signing in. Without a name, any discoverable passkey can answer.
#[utoipa::path(post, path = "/auth/passkeys/authenticate/start", security(()), request_body = PasskeyHolder, responses((status = 200, body = Challenge)))]
async fn begin_passkey_sign_in(ctx: RequestContext, Body(body): Body<PasskeyHolder>) -> JsonResponse<Challenge> {
    Ok(Json(passkeys::begin_authentication(&ctx.engine, either(&body.email, &body.username)).await?))
}

#[derive(Serialize, ToSchema)]
struct PasskeySignIn {
    #[serde(flatten)]
    tokens: Tokens,
    /// The access token again.
    token: String,
    user_id: String,
    /// The value of the `device_token` cookie. Null while a second factor is due.
    device_trust_token: Option<String>,
}

/// Signs in by passkey.
#[utoipa::path(post, path = "/auth/passkeys/authenticate/finish", security(()), request_body = ChallengeResponse, responses((status = 200, body = PasskeySignIn)))]
async fn finish_passkey_sign_in(
    ctx: RequestContext,
    Body(body): Body<ChallengeResponse>,
) -> JsonResponse<PasskeySignIn> {
    let assertion = Assertion { challenge_id: &body.challenge_id, credential: &body.credential };
    let admission = sign_in::with_passkey(&ctx.engine, &ctx.client, assertion).await?;
    let tokens = tokens(&ctx, &admission).await?;
    Ok(Json(PasskeySignIn {
        token: tokens.access_token.clone(),
        tokens,
        user_id: admission.account.id.into(),
        device_trust_token: admission.device_token.map(|token| token.expose().to_owned()),
    }))
}

#[derive(Serialize, ToSchema)]
struct Passkeys {
    passkeys: Vec<Passkey>,
}

/// The caller's passkeys.
#[utoipa::path(get, path = "/api/passkeys/list", responses((status = 200, body = Passkeys)))]
async fn list_passkeys(ctx: RequestContext) -> JsonResponse<Passkeys> {
    Ok(Json(Passkeys { passkeys: passkeys::list(&ctx.engine, &ctx.user().await?).await? }))
}

#[derive(Deserialize, ToSchema)]
struct Rename {
    name: String,
}

/// Renames a passkey.
#[utoipa::path(patch, path = "/api/passkeys/{id}", params(("id" = String, Path)), request_body = Rename, responses((status = 200, body = Success)))]
async fn rename_passkey(
    ctx: RequestContext,
    Path(id): Path<String>,
    Body(body): Body<Rename>,
) -> JsonResponse<Success> {
    passkeys::rename(&ctx.engine, &ctx.user().await?, &id, &body.name).await?;
    Ok(SUCCESS)
}

/// Removes a passkey, unless it is the last way to sign in. Needs a recent sign-in.
#[utoipa::path(delete, path = "/api/passkeys/{id}", params(("id" = String, Path)), responses((status = 200, body = Success)))]
async fn remove_passkey(ctx: RequestContext, Path(id): Path<String>) -> JsonResponse<Success> {
    passkeys::remove(&ctx.engine, &ctx.user().await?.recently_authenticated()?, &id).await?;
    Ok(SUCCESS)
}
