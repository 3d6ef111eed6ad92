//! The WebAuthn ceremonies, and where this server departs from the library's defaults.

use std::time::Duration;

use base::{Error, Refusal, Result, clock::minutes, ids::UserId};
use serde::de::DeserializeOwned;
use serde_json::Value;
use webauthn_rs::prelude::{
    Credential, CredentialID, PublicKeyCredential, RegisterPublicKeyCredential, SecurityKeyRegistration, Uuid,
    Webauthn, WebauthnBuilder, WebauthnError,
};
use webauthn_rs_core::{
    WebauthnCore,
    proto::{
        AllowCredentials, AuthenticationState, PublicKeyCredentialDescriptor, ResidentKeyRequirement,
        UserVerificationPolicy,
    },
};

use crate::settings::Settings;

pub(crate) const CHALLENGE_LIFETIME: Duration = minutes(5);
const FLAGS_OFFSET: usize = 32;
const BACKUP_ELIGIBLE_FLAG: u8 = 1 << 3;

pub struct RelyingParty {
    registration: Webauthn,
    /// The high-level API has no discoverable sign-in that merely prefers user verification.
    authentication: WebauthnCore,
    origin: url::Origin,
}

impl RelyingParty {
    pub fn new(settings: &Settings) -> Option<Self> {
        let (url, name) = (settings.public_url.url(), &settings.instance_name);
        let id = url.domain()?;
        Some(Self {
            registration: WebauthnBuilder::new(id, url).ok()?.rp_name(name).timeout(CHALLENGE_LIFETIME).build().ok()?,
            authentication: WebauthnCore::new_unsafe_experts_only(
                name,
                id,
                vec![url.clone()],
                CHALLENGE_LIFETIME,
                None,
                None,
            ),
            origin: url.origin(),
        })
    }

    /// The library never reads `topOrigin`, and reads `crossOrigin` only at registration.
    pub(crate) fn check_origin(&self, client_data: &[u8]) -> Result<(), Refusal> {
        let data: Value = serde_json::from_slice(client_data).unwrap_or_default();
        let origin = data["origin"].as_str().and_then(|text| url::Url::parse(text).ok());
        let is_framed = data["crossOrigin"] == true || !data["topOrigin"].is_null();
        if is_framed || origin.is_some_and(|url| url.origin() != self.origin) {
            return Err(Refusal::PasskeyWrongOrigin);
        }
        Ok(())
    }

    /// Uses the library's security-key ceremony, the one that prefers user verification without
    /// requiring it, and then asks for a discoverable credential on any kind of authenticator.
    pub(crate) fn begin_registration(
        &self,
        holder: &Holder<'_>,
        exclude: Vec<CredentialID>,
    ) -> Result<(Value, SecurityKeyRegistration)> {
        let handle = Uuid::parse_str(holder.id).map_err(Error::internal)?;
        let (challenge, state) = self
            .registration
            .start_securitykey_registration(handle, holder.name, holder.display_name, None, None, None)
            .map_err(Error::internal)?;

        let mut options = challenge.public_key;
        options.hints = None;
        // Its credProtect level contradicts "preferred", and Chromium then refuses to prompt.
        options.extensions = None;
        if let Some(selection) = &mut options.authenticator_selection {
            selection.resident_key = Some(ResidentKeyRequirement::Preferred);
        }
        let describe = |id| PublicKeyCredentialDescriptor { type_: "public-key".to_owned(), id, transports: None };
        options.exclude_credentials = Some(exclude.into_iter().map(describe).collect());
        Ok((serde_json::to_value(options)?, state))
    }

    pub(crate) fn finish_registration(
        &self,
        credential: &Value,
        state: &SecurityKeyRegistration,
    ) -> Result<Credential> {
        let credential: RegisterPublicKeyCredential = read(credential)?;
        self.check_origin(&credential.response.client_data_json)?;
        match self.registration.finish_securitykey_registration(&credential, state) {
            Ok(key) => Ok(key.into()),
            Err(other) => Err(Refusal::PasskeyNotAccepted(other.to_string()).into()),
        }
    }

    /// With no ids to allow, the browser offers every passkey that it has for this host.
    pub(crate) fn begin_authentication(&self, allow: Vec<CredentialID>) -> Result<(Value, AuthenticationState)> {
        let (challenge, state) = self
            .authentication
            .new_challenge_authenticate_builder(Vec::new(), Some(UserVerificationPolicy::Preferred))
            .and_then(|builder| self.authentication.generate_challenge_authenticate(builder))
            .map_err(Error::internal)?;

        let mut options = challenge.public_key;
        // Without transports, real and made-up ids look alike.
        let describe = |id| AllowCredentials { type_: "public-key".to_owned(), id, transports: None };
        options.allow_credentials = allow.into_iter().map(describe).collect();
        Ok((serde_json::to_value(options)?, state))
    }

    pub(crate) fn finish_authentication(
        &self,
        assertion: &PublicKeyCredential,
        state: &AuthenticationState,
        stored: &Credential,
    ) -> Result<Verified, Refusal> {
        let flags = assertion.response.authenticator_data.get(FLAGS_OFFSET).copied().unwrap_or(0);
        let expected = Credential {
            // Passkey managers do turn this on later. The signature covers it, and no rule relies on it.
            backup_eligible: flags & BACKUP_ELIGIBLE_FLAG != 0,
            // An assertion without verification is one factor, where the library would refuse it.
            user_verified: false,
            ..stored.clone()
        };
        let result = self.authentication.authenticate_single_credential(assertion, state, &expected).map_err(
            |error| match error {
                WebauthnError::CredentialPossibleCompromise => Refusal::PossibleClone,
                other => Refusal::BadAssertion(other.to_string()),
            },
        )?;
        Ok(Verified {
            // A key that had no PIN when it was registered may have been given one by a thief.
            is_both_factors: result.user_verified() && stored.user_verified,
            credential: Credential {
                counter: result.counter(),
                backup_eligible: result.backup_eligible(),
                backup_state: result.backup_state(),
                ..stored.clone()
            },
        })
    }
}

/// The account that a passkey is made for.
pub(crate) struct Holder<'a> {
    pub id: &'a UserId,
    pub name: &'a str,
    pub display_name: &'a str,
}

/// A good assertion.
pub(crate) struct Verified {
    /// The credential with its new counter and flags.
    pub credential: Credential,
    pub is_both_factors: bool,
}

/// Reads the JSON form of a browser's `PublicKeyCredential`.
pub(crate) fn read<T: DeserializeOwned>(credential: &Value) -> Result<T> {
    T::deserialize(credential)
        .map_err(|error| Refusal::malformed(base::messages::not_a_credential("credential", error.to_string())).into())
}
