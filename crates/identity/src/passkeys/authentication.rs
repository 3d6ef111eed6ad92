//! Proving who one is with a passkey.

use base::{Error, InField, Refusal, Result, ids::UserId};
use macros::use_case;
use rules::{
    names::{self, SignInName},
    sign_in::AuthMethod,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use store::{Actor, Tx, audit::Event, passkeys::PasskeyRow, users::Account};
use webauthn_rs::{
    fake::{FakePasskeyDistribution, WebauthnFakeCredentialGenerator},
    prelude::{CredentialID, PublicKeyCredential, Uuid},
};
use webauthn_rs_core::proto::AuthenticationState;

use super::challenges::{self, Challenge, Opened};
use crate::{Core, refusals, relying_party};

const CEREMONY: &str = "authenticate";

/// A browser's answer to a challenge.
#[derive(Clone, Copy)]
pub struct Assertion<'a> {
    pub challenge_id: &'a str,
    pub credential: &'a Value,
}

#[derive(Serialize, Deserialize)]
struct Authentication {
    state: AuthenticationState,
    /// The name as asked for, and not its user, so that the sealed length tells nothing.
    name: Option<String>,
}

/// Without a name, any discoverable passkey can answer.
#[use_case]
pub async fn begin_authentication(core: &Core, name: Option<&str>) -> Result<Challenge> {
    let name = names::non_blank(name).map(SignInName::parse).transpose().in_field("username")?;
    let allow = match &name {
        Some(name) => credential_ids_for(core, name).await?,
        None => Vec::new(),
    };
    let (options, state) = super::relying_party(core)?.begin_authentication(allow)?;
    let name = name.map(|name| name.key().to_owned());
    challenges::seal_challenge(core, CEREMONY, Authentication { state, name }, options)
}

/// A name without passkeys gets made-up ids, the same each time.
async fn credential_ids_for(core: &Core, name: &SignInName) -> Result<Vec<CredentialID>> {
    let account = store::users::by_name(core.read(), name.key()).await?;
    let user_id = &account.as_ref().map(|account| account.id.clone()).unwrap_or_default();
    let mut ids = super::credential_ids(core.read(), user_id).await?;

    let seed = core.key.hash("made-up passkeys", "");
    let generator =
        WebauthnFakeCredentialGenerator::<FakePasskeyDistribution>::new(seed.as_bytes()).map_err(Error::internal)?;
    let mut input = name.key().as_bytes().to_vec();
    while ids.is_empty() {
        ids = generator.generate(&input).map_err(Error::internal)?;
        input.push(0);
    }
    Ok(ids)
}

/// Verifies and spends an assertion, and gives a transaction that holds its account.
pub(crate) async fn check_assertion(
    core: &Core,
    assertion: Assertion<'_>,
    expected_user: Option<&UserId>,
    event: Event,
) -> Result<(Tx, Account, AuthMethod)> {
    let answer: PublicKeyCredential = relying_party::read(assertion.credential)?;
    let passkey = store::passkeys::by_credential_id(core.read(), &answer.raw_id).await?;
    // Naming another user's passkey must not put that user into the caller's part of the log.
    let event = match expected_user.or(passkey.as_ref().map(|passkey| &passkey.user_id)) {
        Some(user_id) => event.target(user_id),
        None => event,
    };
    let outcome = spend_assertion(core, assertion.challenge_id, &answer, passkey, expected_user).await;
    refusals::auditing(core, &event, outcome).await
}

async fn spend_assertion(
    core: &Core,
    challenge_id: &str,
    answer: &PublicKeyCredential,
    passkey: Option<PasskeyRow>,
    expected_user: Option<&UserId>,
) -> Result<(Tx, Account, AuthMethod)> {
    let relying_party = super::relying_party(core)?;
    let opened: Opened<Authentication> = challenges::open_challenge(core, CEREMONY, challenge_id).await?;
    // First, or its own answer would tell a real passkey from a made-up one.
    relying_party.check_origin(&answer.response.client_data_json)?;
    let passkey = passkey.ok_or(Refusal::UnknownPasskey)?;
    let verified = relying_party.finish_authentication(answer, &opened.state.state, &passkey.credential()?)?;
    check_holder(core, &passkey.user_id, answer, opened.state.name.as_deref(), expected_user).await?;

    let mut tx = core.begin(&Actor::Anonymous).await?;
    let account = store::users::lock(&mut tx, &passkey.user_id).await?;
    opened.into_ticket().spend(&mut tx).await?;
    // Since it was read, the passkey was removed or another use moved its counter.
    if !store::passkeys::record_use(&mut tx, &passkey, &verified.credential).await? {
        return Err(Refusal::BadAssertion("the passkey changed during the sign-in".to_owned()).into());
    }
    Ok((tx, account, AuthMethod::Passkey { verified: verified.is_both_factors }))
}

/// Every claim about whose passkey this is must name the same user.
async fn check_holder(
    core: &Core,
    holder_id: &UserId,
    answer: &PublicKeyCredential,
    named: Option<&str>,
    expected_user: Option<&UserId>,
) -> Result<()> {
    let handle_fits = answer
        .get_user_unique_id()
        .filter(|handle| !handle.is_empty())
        .is_none_or(|handle| Uuid::from_slice(handle).is_ok_and(|id| id.to_string() == holder_id.as_str()));
    let name_fits = match named {
        Some(name) => store::users::by_name(core.read(), name).await?.is_some_and(|named| named.id == *holder_id),
        None => true,
    };
    if handle_fits && name_fits && expected_user.is_none_or(|id| id == holder_id) {
        Ok(())
    } else {
        Err(Refusal::PasskeyOfAnotherUser.into())
    }
}
