//! Signing a person in through their browser (RFC 8628), so that a passkey or a provider works too.

use std::time::Duration;

use rules::wire::{CLI_CLIENT_ID, DEVICE_CODE_GRANT, DeviceOffer, Identity};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::time::Instant;

use crate::{
    Device, Error, ErrorCode, ServerUrl, clock,
    http::{Api, printable},
    refresh::Tokens,
    store::{AccessToken, Credential, Holder, Rotating},
};

/// A sign-in that is waiting for its person to approve it.
pub struct PendingSignIn<'a> {
    device: &'a Device,
    api: Api,
    offer: DeviceOffer,
    expires_at: Instant,
}

impl Device {
    /// Asks for a code to show. Once it is approved, all is as after [`Self::sign_in`].
    pub async fn begin_sign_in(&self, server: &ServerUrl) -> Result<PendingSignIn<'_>, Error> {
        let api = self.api(server)?;
        self.check_unpaired(server).await?;
        let offer: DeviceOffer =
            api.call(api.post("/auth/device/code", &json!({ "client_id": CLI_CLIENT_ID }))).await?;
        let expires_at = Instant::now() + Duration::from_secs(offer.expires_in.min(86_400));
        Ok(PendingSignIn { device: self, api, offer, expires_at })
    }
}

impl PendingSignIn<'_> {
    /// The code to show, such as `BCDF-GHJK`.
    pub fn user_code(&self) -> String {
        printable(&self.offer.user_code)
    }

    /// The page on which a person enters the code.
    pub fn verification_uri(&self) -> String {
        printable(&self.offer.verification_uri)
    }

    /// That page, with the code filled in.
    pub fn verification_uri_complete(&self) -> String {
        printable(&self.offer.verification_uri_complete)
    }

    /// How much longer the code can be approved.
    pub fn time_left(&self) -> Duration {
        self.expires_at.saturating_duration_since(Instant::now())
    }

    /// Polls until the person decides or the code expires, through any outage in between. Gives their username.
    pub async fn wait(&self) -> Result<String, Error> {
        let api = &self.api;
        let poll = json!({ "grant_type": DEVICE_CODE_GRANT, "client_id": CLI_CLIENT_ID, "device_code": self.offer.device_code });
        let mut interval = Duration::from_secs(self.offer.interval.clamp(1, 60));
        loop {
            tokio::time::sleep(interval).await;
            let answer = async { api.read::<Value>(api.exchange(api.post("/auth/token", &poll)).await?).await }
                .await
                .unwrap_or_default();
            match (Tokens::deserialize(&answer), answer["error"].as_str(), answer["error_description"].as_str()) {
                (Ok(tokens), ..) => return self.keep(tokens).await,
                (_, Some("slow_down"), _) => interval += Duration::from_secs(5),
                (_, Some("access_denied" | "expired_token" | "invalid_grant"), Some(message)) => {
                    return Err(Error::Refused { code: ErrorCode::Forbidden, sentence: printable(message) });
                }
                _ if self.time_left().is_zero() => return Err(api.unreachable("the code expired without an answer")),
                _ => {}
            }
        }
    }

    async fn keep(&self, Tokens { access_token, refresh_token, expires_in }: Tokens) -> Result<String, Error> {
        let Identity::User { id, username, email, .. } =
            self.api.call(self.api.get("/api/v1/me").bearer_auth(&access_token)).await?
        else {
            return Err(self.api.unreachable("its token is not a person's"));
        };
        let username = printable(&username.or(email).unwrap_or_default());
        let rotating = Some(Rotating { first: refresh_token.clone(), refresh_token });
        let holder = Holder::Person { id, username, is_provisioned: false, rotating };
        self.device
            .keep_person(
                &self.api.server,
                Credential { access: AccessToken::new(access_token, expires_in, clock::now()), holder },
            )
            .await
    }
}
